"""PowerModels' switches, against the same network with its buses joined in the file."""

from dataclasses import astuple

import pytest

from pipeline import load_case, solve
from pipeline.formats.export import export_case
from pipeline.solving.ac_check import ac_check
from tests.paths import INPUTS
from tests.pipeline.formats.ac import ac_cost

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")

# The reference bus's generator, a load and a line each move behind a switch. Of the last two
# switches, one is open and one is out of service.
SPLIT = """
mpc.bus(7:9, :) = mpc.bus([1 3 3], :);
mpc.bus(7:9, 1) = [7; 8; 9];
mpc.bus(1, 2) = 1;
mpc.bus([3 9], 3:4) = 0;
mpc.gen(1, 1) = 7;
mpc.branch(6, 1) = 9;
mpc.switch = [7 1 0 0 1 0 1; 3 9 0 0 1 0 1; 8 9 0 0 1 0 1; 1 5 0 0 0 0 1; 1 6 0 0 1 0 0];
"""


@pytest.fixture
def files(tmp_path):
    text = (INPUTS / "plain.m").read_text() + "mpc.bus(3, 4) = 25; mpc.gen(1, 6) = 1.04;"
    (tmp_path / "joined.m").write_text(text)
    (tmp_path / "split.m").write_text(text + SPLIT)
    return tmp_path / "split.m", tmp_path / "joined.m"


def test_a_closed_switch_joins_its_buses(files):
    split, joined = (solve(file, method="SO") for file in files)
    assert (split.status, split.open_branches) == ("optimal", joined.open_branches)
    assert (split.cost, split.closed_cost) == pytest.approx((joined.cost, joined.closed_cost))
    assert load_case(files[0]).warnings == ()


def test_in_ac_too(files):
    assert ac_cost(files[0]) == pytest.approx(ac_cost(files[1]))
    dispatch = solve(files[1], switchable="none").dispatch
    split, joined = (astuple(ac_check(load_case(file), dispatch, file)) for file in files)
    assert split[0] and split == pytest.approx(joined)


@pytest.mark.parametrize("name", ["out.m", "out.json"])
def test_in_an_export_too(files, name):
    export_case(load_case(files[0]), out := files[0].with_name(name), files[0])
    assert ac_cost(out) == pytest.approx(ac_cost(files[1]))
