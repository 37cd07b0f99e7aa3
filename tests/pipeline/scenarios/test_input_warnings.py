"""No part of the input is dropped in silence."""

import warnings

import pytest

from pipeline import solve
from tests.paths import INPUTS


def solved(folder, statements, demands=None):
    (folder / "case.m").write_text((INPUTS / "plain.m").read_text() + statements)
    (folder / "demands.csv").write_text(demands or "")
    options = {"demands": str(folder / "demands.csv")} if demands else {}
    with warnings.catch_warnings(record=True, action="always") as said:
        result = solve(folder / "case.m", switchable="none", **options)
    return result, [str(each.message) for each in said if each.category is UserWarning]


@pytest.mark.parametrize(
    ("demands", "expected"),
    [
        (None, ["Bus 6 is out of service, so 20 MW of the case's load is left out"]),
        ("3,4\n50,50\n", ["Bus 6 is out of service, so 20 MW"]),
        ("3,6\n50,0\n50,31.5\n", ["at bus 6, which is out of service. It is left out: up to 31.5"]),
        ("3,6\n50,0\n", []),
    ],
)
def test_demand_at_a_bus_out_of_service(demands, expected, tmp_path):
    _, said = solved(tmp_path, "mpc.bus(6, 2) = 4;", demands)
    for part, warning in zip(expected, said, strict=True):
        assert part in warning


def test_an_infeasible_result_names_what_was_left_out(tmp_path):
    result, _ = solved(tmp_path, "mpc.bus(3, 3) = 900; mpc.storage = [3 1]; mpc.busdc = [1 1];")
    assert result.status == "infeasible"
    assert "storage (storage); a DC grid (busdc)" in result.message
