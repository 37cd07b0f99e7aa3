"""Numbers that no solver can take are refused by place, or read as no limit."""

import pytest

from pipeline import InputError, load_case, solve
from tests.paths import INPUTS


def edited(statements, folder):
    (folder / "big.m").write_text((INPUTS / "plain.m").read_text() + statements)
    return folder / "big.m"


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ("mpc.bus(3, 3) = 1e15;", "bus 3 has a load of 1e.15, too large"),
        ("mpc.bus(3, 5) = -1e30;", "bus 3 has a shunt"),
        ("mpc.gencost(3, 5) = 1e30;", "generator 3 has a linear cost"),
        ("mpc.gencost(3, 4:7) = [3 1e12 1 0];", "generator 3 has a quadratic cost"),
        ("mpc.gencost(3, 1:8) = [1 0 0 2 0 0 1 1e30];", "generator 3 .* a slope of 1e.30"),
        ("mpc.gen(3, 9:10) = 1e30;", "generator 3 has a least output of 1e.30"),
        ("mpc.branch(3, 4) = 1e15;", "branch 3 has a reactance"),
        ("mpc.branch(3, 10) = 1e12;", "branch 3 has a shift"),
        ("mpc.ne_branch = [1 6 0 .2 0 80 0 0 0 0 1 -30 30 1e20];", "ne_branch 1 has a build cost"),
    ],
)
def test_refused(statements, message, tmp_path):
    with pytest.raises(InputError, match=rf"big\.m, line \d+: {message}"):
        load_case(edited(statements, tmp_path))


@pytest.mark.parametrize(
    ("statements", "size"),
    [
        ("mpc.gen(3, 9) = {0}; mpc.gencost(3, 4:7) = [3 0.1 1 0];", "1e9"),
        ("mpc.gen(3, 9:10) = [{0} -{0}]; mpc.gencost(3, 4:7) = [3 0.1 1 0];", "1e30"),
    ],
)
def test_read_as_unlimited(statements, size, tmp_path):
    large, infinite = (
        solve(edited(statements.format(limit), tmp_path), method="SO") for limit in (size, "Inf")
    )
    assert (large.status, large.cost) == ("optimal", infinite.cost)


def test_in_a_demand_table(tmp_path):
    (tmp_path / "big.csv").write_text("3,4\n5,1e25\n")
    with pytest.raises(InputError, match="line 2, bus 4: '1e25' is too large"):
        solve(INPUTS / "plain.m", demands=str(tmp_path / "big.csv"))
