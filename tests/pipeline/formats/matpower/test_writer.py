"""Exports read back as the same model, and keep what an AC power flow needs."""

from dataclasses import replace
from math import inf

import numpy as np
import pandas as pd
import pytest
from pypower.api import case30, ppoption, runpf
from scipy.io import loadmat, savemat

from ots.errors import InputError
from pipeline.formats.export import export_case
from pipeline.formats.matpower.writer import case_tables
from pipeline.formats.sources import load_case
from pipeline.records.case import BRANCH_COLUMNS, BUS_COLUMNS, GENERATOR_COLUMNS, Case, table
from pipeline.records.scenario import with_loads
from tests.paths import INPUTS

PLAIN = INPUTS / "plain.m"
MODELS = [path for path in sorted(INPUTS.glob("*.m")) if not path.name.startswith(("sy", "sa"))]
EXTRAS = """
mpc.dcline = [1 5 1 0 0 0 0 1 1 -49 40 0 0 0 0 1 0.04; 2 3 0 0 0 0 0 1 1 5 Inf 0 0 0 0 0 0];
mpc.dclinecost = [2 0 0 2 7 0 0 0; 1 0 0 2 0 0 10 30];
mpc.branch(1:3, [8 12 13]) = [1e10 -Inf 0; 90 -10 400; 0 -360 20];
"""


def assert_same(read, case):
    assert read.base_mva == case.base_mva
    for name in ("buses", "branches", "generators"):
        pd.testing.assert_frame_equal(getattr(read, name), getattr(case, name), rtol=1e-14, atol=0)


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_round_trip(path, tmp_path):
    case = load_case(path)
    for name, original in (("out.m", None), ("out.mat", path)):
        export_case(case, tmp_path / name, original)
        assert_same(load_case(tmp_path / name), case)


@pytest.mark.parametrize("name", ["1 odd-name.m", "out.mat"])
@pytest.mark.parametrize("keep", [False, True])
def test_round_trip_of_dc_lines_limits_and_names(name, keep, tmp_path):
    original = tmp_path / "in.m"
    original.write_text(PLAIN.read_text() + EXTRAS)
    case = load_case(original)
    names = ["O'Hare'}; x = 1; %", "Zürich 東京", "=1+1", "", '"...', "a\nb"]
    named = replace(case, name="x\nerror", buses=case.buses.assign(name=names))
    export_case(named, tmp_path / name, original if keep else None)
    expected = replace(case, buses=case.buses.assign(name=[*names[:-1], "a b"]))
    assert_same(load_case(tmp_path / name), expected)


def test_candidates_keep_their_rows(tmp_path):
    original = tmp_path / "in.m"
    rows = "1 6 0 0.2 0.03 80 0 0 0 0 1 -30 30 500; 2 6 0 0.2 0.04 80 0 0 0 0 1 -30 30 500"
    original.write_text(f"{PLAIN.read_text()}mpc.ne_branch = [{rows}];")
    case = load_case(original)
    built = case.branches.assign(build_cost=case.branches.build_cost.mask(lambda c: c.index == 10))
    branch = case_tables(replace(case, branches=built), original)["branch"]
    assert branch[9:, [0, 4, 10]].tolist() == [[1, 0.03, 0], [2, 0.04, 1]]


def test_bus_zero_merged_buses_and_infinite_limits(tmp_path):
    buses = {"bus": [0, 1, 2, 3], "load_mw": [0, 10, 5, 1], "merged_into": [None, None, 1, None]}
    branches = {"branch": [1], "element": ["line 0"], "from_bus": [0], "to_bus": [2]}
    units = {"generator": [1, 2], "bus": [0, 3], "p_min_mw": [-inf, 0], "p_max_mw": [inf, 9]}
    costs = {"cost_constant": [0, 4], "curve_mw": [(), (0, 9)], "curve_cost": [(), (0, 18)]}
    case = Case(
        "net",
        1.0,
        table(BUS_COLUMNS, buses),
        table(BRANCH_COLUMNS, branches | {"reactance": [0.1]}),
        table(GENERATOR_COLUMNS, units | costs),
    )
    export_case(case, tmp_path / "out.m")
    read = load_case(tmp_path / "out.m")
    assert read.buses[["bus", "load_mw"]].to_numpy().tolist() == [[4, 0], [1, 15], [2, 0], [3, 1]]
    line = read.branches.iloc[0]
    assert (line.from_bus, line.to_bus, line["name"], line.rating_mw) == (4, 1, "line 0", inf)
    assert (read.generators.p_min_mw[0], read.generators.curve_cost[1]) == (-inf, (4, 22))
    assert case_tables(case)["bus"][:, 1].tolist() == [3, 1, 4, 3]


def test_the_ac_power_flow_is_that_of_the_original_with_the_same_changes(tmp_path):
    original = tmp_path / "case30.mat"
    savemat(original, {"mpc": case30()})
    case = load_case(original)
    switched = replace(
        case,
        buses=with_loads(case.buses, case.buses.load_mw.to_numpy() * 0.9),
        branches=case.branches.assign(in_service=case.branches.branch != 6),
    )
    export_case(switched, tmp_path / "out.mat", original)
    expected = case30()
    expected["bus"][:, 2:4] *= 0.9
    expected["branch"][5, 10] = 0
    exported = loadmat(tmp_path / "out.mat", simplify_cells=True)["mpc"]
    quiet = ppoption(VERBOSE=0, OUT_ALL=0)
    (ours, converged), (theirs, _) = runpf(exported, quiet), runpf(expected, quiet)
    assert converged
    for name in ("bus", "gen", "branch"):
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-8)


def test_refusals(tmp_path):
    case = load_case(PLAIN)
    with pytest.raises(InputError, match=r"must end in one of \.m, \.mat"):
        export_case(case, tmp_path / "out.txt")
    with pytest.raises(InputError, match="cannot write"):
        export_case(case, tmp_path / "missing" / "out.m")
    with pytest.raises(InputError, match="not the network"):
        export_case(case, tmp_path / "out.m", INPUTS / "two_islands.m")
    export_case(case, tmp_path / "out.m")
    with pytest.raises(InputError, match="was read from"):
        export_case(case, tmp_path / "out.m", tmp_path / "out.m")


def test_bus_types_follow_moved_generators():
    case = load_case(PLAIN)
    moved = replace(case, generators=case.generators.assign(bus=[3, 5, 6]))
    assert case_tables(moved, PLAIN)["bus"][:, 1].tolist() == [1, 1, 3, 1, 2, 2]


@pytest.mark.parametrize(
    "edit",
    [
        "mpc.gen = mpc.gen([3 2 1], :); mpc.gencost = mpc.gencost([3 2 1], :);",
        "mpc.bus(3, 3:4) = [1 50];",
        "mpc.bus(4, 2) = 4;",
        "mpc.branch(1, 5) = 0.5;",
        "mpc.gencost = [];",
    ],
)
def test_a_source_changed_since_it_was_read_is_refused(edit, tmp_path):
    original = tmp_path / "in.m"
    original.write_text(PLAIN.read_text())
    case = load_case(original)
    moved = replace(case, generators=case.generators.assign(bus=[3, 5, 6]))
    original.write_text(PLAIN.read_text() + edit)
    with pytest.raises(InputError, match=r"in\.m: the file has changed since case in was read"):
        export_case(moved, tmp_path / "out.m", original)
    assert not (tmp_path / "out.m").exists()
    original.write_text(PLAIN.read_text() + "% A comment changes no table.")
    export_case(moved, tmp_path / "out.m", original)
    assert_same(load_case(tmp_path / "out.m").as_first_stored(), moved.as_first_stored())
