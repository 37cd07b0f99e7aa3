"""The checks that every format shares."""

from dataclasses import replace
from math import inf, nan

import pytest

from ots.errors import InputError
from pipeline.formats.common.case_checks import checked
from pipeline.records.case import BRANCH_COLUMNS, BUS_COLUMNS, GENERATOR_COLUMNS, Case, table


def case_with(buses=(), branches=(), generators=()):
    bus = {"bus": [1, 2], "load_mw": [0, 5]}
    line = {"branch": [1], "from_bus": [1], "to_bus": [2], "reactance": [0.1], "rating_mw": [9]}
    unit = {"generator": [1, 2], "bus": [1, 2], "p_min_mw": [0, 0], "p_max_mw": [9, inf]}
    return Case(
        "small",
        100.0,
        table(BUS_COLUMNS, bus | dict(buses)),
        table(BRANCH_COLUMNS, line | dict(branches)),
        table(GENERATOR_COLUMNS, unit | {"cost_linear": [1, 2]} | dict(generators)),
    )


def curve(mw, cost):
    return {"curve_mw": [(), mw], "curve_cost": [(), cost], "cost_linear": [1, 0]}


@pytest.mark.parametrize(
    ("name", "columns", "message"),
    [
        ("buses", {"bus": [2, 2]}, "bus 2 is a duplicate"),
        ("buses", {"load_mw": [0, inf]}, "bus 2 has a load of inf"),
        ("buses", {"merged_into": [None, 7]}, "bus 2 connects to unknown bus 7"),
        ("buses", {"in_service": [False, False]}, "the case has no bus in service"),
        ("buses", {"in_service": [True, False]}, "branch 1 is in service at bus 2"),
        ("branches", {"to_bus": [3], "element": ["line {0}"]}, r"line \{0\} connects to unknown"),
        ("branches", {"reactance": [nan]}, "branch 1 has a reactance of nan"),
        ("branches", {"tap": [-1]}, "branch 1 has a tap ratio of -1"),
        ("branches", {"rating_mw": [-5]}, "branch 1 has a negative rating"),
        ("branches", {"emergency_mw": [-5]}, "branch 1 has a negative emergency"),
        ("branches", {"angle_min_deg": [5], "angle_max_deg": [4]}, "branch 1 .* 5, above .* 4"),
        ("branches", {"build_cost": [inf]}, "branch 1 has a build cost of inf"),
        ("generators", {"p_min_mw": [10, 0]}, "generator 1 .* 10, above its greatest of 9"),
        ("generators", {"p_min_mw": [0, inf]}, "generator 2 has a least output of inf"),
        ("generators", {"p_max_mw": [9, nan]}, "generator 2 has a greatest output of nan"),
        ("generators", {"source_bus": [None, 8]}, "generator 2 connects to unknown bus 8"),
        ("generators", {"cost_quadratic": [0, -1]}, "generator 2 has a concave cost"),
        ("generators", curve((0, 1, 2, 3), (0, 9, 17, 1e9)), "generator 2 .* from 9 to 8 at 1 MW"),
        ("generators", curve((0, 0), (0, 1)), "generator 2 .* do not increase"),
        ("generators", curve((0, 1), (0, nan)), "generator 2 .* not a finite number"),
        ("generators", curve((0,), (0,)), "generator 2 .* two whole points"),
    ],
)
def test_faults_name_their_row(name, columns, message):
    with pytest.raises(InputError, match=f"^net.json: {message}"):
        checked(case_with(**{name: columns}), "net.json")


def test_the_base_power_is_positive():
    with pytest.raises(InputError, match="base power"):
        checked(replace(case_with(), base_mva=0.0), "case.m")


@pytest.mark.parametrize(
    "changes",
    [
        {"branches": {"reactance": [0]}},
        {"branches": {"reactance": [-0.1]}},
        {"branches": {"reactance": [nan], "in_service": [False]}},
        {"generators": curve((0, 3, 6, 9), (0, 33.3333, 66.6667, 100))},
        {"generators": {"cost_linear": [1, 1], "cost_quadratic": [0.1, 0.1]}},
    ],
)
def test_what_passes(changes):
    assert checked(case_with(**changes), "case.m").warnings == ()


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"branches": {"rating_mw": [inf]}}, "can save nothing"),
        ({"branches": {"rating_mw": [inf], "angle_max_deg": [30]}}, "only angle limits"),
        ({"generators": {"cost_linear": [3, 3]}}, "one price"),
        ({"generators": curve((0, 4), (7, 11))}, "one price"),
        ({"generators": {"in_service": [False, False]}}, "No generator"),
    ],
)
def test_warnings_are_given_once(changes, warning):
    (only,) = checked(checked(case_with(**changes), "case.m"), "case.m").warnings
    assert warning in only
