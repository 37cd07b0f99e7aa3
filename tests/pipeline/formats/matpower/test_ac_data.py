"""A MATPOWER case's AC data against PYPOWER's matrices, power flow and OPF."""

import numpy as np
import pytest
from pypower.api import case9, case300, ext2int, makeYbus, ppoption, runopf, runpf, totcost
from scipy.io import savemat

from pipeline import InputError, load_case, solve
from pipeline.options import SolveOptions
from pipeline.scenarios.input_warnings import input_warnings
from tests.paths import INPUTS
from tests.pipeline.formats.ac import ac_cost, ac_grid, admittance_mva

pytestmark = pytest.mark.filterwarnings("ignore:::pypower")

QUIET = ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_COSTTOL=1e-8, PDIPM_GRADTOL=1e-8, PDIPM_COMPTOL=1e-8)
REACTIVE_ROWS = "mpc.gencost(4:6, :) = mpc.gencost;"


def saved(ppc, folder):
    savemat(folder / "case.mat", {"mpc": ppc})
    return folder / "case.mat"


def edited(statements, folder):
    (folder / "edited.m").write_text((INPUTS / "plain.m").read_text() + statements)
    return load_case(folder / "edited.m")


def test_the_admittances_and_loads_are_those_of_pypower(tmp_path):
    ppc = case300()
    ppc["branch"][0, 9] = 4.0
    grid, inner = ac_grid(saved(ppc, tmp_path)), ext2int(ppc)
    theirs = makeYbus(100, inner["bus"], inner["branch"])[0].toarray() * 100
    np.testing.assert_allclose(admittance_mva(grid), theirs, atol=1e-8)
    solved = runpf(ppc, QUIET)[0]
    voltage = solved["bus"][:, 7] * np.exp(1j * np.radians(solved["bus"][:, 8]))
    drawn = voltage * (admittance_mva(grid) @ voltage).conj() + grid.instance.ac.load * grid.base_mw
    np.subtract.at(drawn, grid.node[grid.units.bus], solved["gen"][:, 1:3] @ [1, 1j])
    np.testing.assert_allclose(drawn, 0, atol=1e-4)


def dispatchable_loads(ppc):
    loads = np.zeros((2, 21))
    loads[:, [0, 3, 4, 5, 7, 9]] = [5, 0, -45, 1, 1, -60], [7, 30, 0, 1, 1, -40]
    ppc["gen"] = np.vstack([ppc["gen"], loads])
    ppc["gencost"] = np.vstack([ppc["gencost"], [[2, 0, 0, 3, 0.1, 38, 0]] * 2])


def reactive_polynomials(ppc):
    rows = [[2, 0, 0, 3, 0.2, 1, 7], [2, 0, 0, 3, 0.05, -3, 0], [2, 0, 0, 3, 0.3, 0, 0]]
    ppc["gencost"] = np.vstack([ppc["gencost"], rows])


def reactive_curves(ppc):
    rows = [[1, 0, 0, 3, -300, 900, knee, 5, 300, 1500] for knee in (0, -20, 10)]
    ppc["gencost"] = np.vstack([np.pad(ppc["gencost"], ((0, 0), (0, 3))), rows])


def test_dispatchable_loads_cost_what_runopf_finds(tmp_path):
    ppc = case9()
    dispatchable_loads(ppc)
    assert ac_cost(saved(ppc, tmp_path)) == pytest.approx(runopf(ppc, QUIET)["f"], rel=1e-6)


@pytest.mark.parametrize("change", [reactive_polynomials, reactive_curves])
def test_reactive_costs_are_counted_and_minimised(change, tmp_path):
    """runopf fails on a second block of costs, so it is given our reactive outputs instead."""
    ppc = case9()
    change(ppc)
    ours = solve(saved(ppc, tmp_path), model="ac", switchable="none")

    def total(mvar):
        fixed = case9()
        fixed["gen"] = fixed["gen"].astype(float)
        fixed["gen"][:, 3:5] = mvar[:, None] + [1e-7, -1e-7]
        solved = runopf(fixed, QUIET)
        assert solved["success"]
        return solved["f"] + totcost(ppc["gencost"][3:], mvar).sum()

    best = ours.dispatch.q_mvar.to_numpy()
    assert ours.cost == pytest.approx(total(best), rel=1e-6)
    for step in (-1, 1):
        assert total(best + step * np.array([2, -2, 0])) > ours.cost


def test_a_dc_line_has_reactive_limits_at_both_ends(tmp_path):
    grid = ac_grid(edited("mpc.dcline = [1 5 1 0 0 0 0 1 1 0 40 -1 2 -3 4 0 0];", tmp_path))
    blocks = grid.instance.ac.reactive
    limits = np.array([blocks.p_min, blocks.p_max]).T[3:] * grid.base_mw
    buses = grid.node.index[blocks.injection.toarray().argmax(axis=0)[3:]]
    assert dict(zip(buses, limits.tolist(), strict=True)) == {1: [-1, 2], 5: [-3, 4]}


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ("mpc.bus(3, 4) = NaN;", "bus 3 has a reactive load of nan"),
        ("mpc.bus(2, 13) = 1.2;", "bus 2 has a least voltage of 1.2, above"),
        ("mpc.bus(:, 12:13) = 0;", "bus 1 has a greatest voltage of 0"),
        ("mpc.branch(4, 5) = NaN;", "branch 4 has a charging of nan"),
        ("mpc.branch(4, 3:4) = 0;", "branch 4 has no impedance"),
        ("mpc.gen(2, 4:5) = [-5 5];", "generator 2 has a least reactive output of 5, above"),
        (REACTIVE_ROWS + "mpc.gencost(5, 4:7) = [3 -1 0 0];", "generator 2 has a concave reactive"),
        (REACTIVE_ROWS + "mpc.gencost(5, 4:8) = [4 1 0 0 0];", "row 5 of gencost, .* degree 3"),
        (
            REACTIVE_ROWS + "mpc.gencost(6, 1:10) = [1 0 0 3 0 0 5 9 10 10];",
            "generator 3 has a piecewise-linear reactive cost that is not convex.* at 5 Mvar",
        ),
        (REACTIVE_ROWS + "mpc.gen(2, [4 9 10]) = [0 0 -9];", "generator 2 has both a fixed power"),
    ],
)
def test_bad_ac_data_stops_only_the_ac_model(statements, message, tmp_path):
    case = edited(statements, tmp_path)
    with pytest.raises(InputError, match=f"edited, under --model ac: .*{message}"):
        ac_grid(case)


@pytest.mark.parametrize(
    ("statements", "warning"),
    [
        ("mpc.gen(2, 11:16) = [0 150 -200 200 -90 90];", "capability curve of generator 2"),
        ("mpc.gen(3, 9:10) = [0 -9];", "Generator 3 is a dispatchable load with two"),
    ],
)
def test_ac_warnings_are_for_the_ac_model_alone(statements, warning, tmp_path):
    case = edited(statements, tmp_path)
    assert input_warnings(case, SolveOptions()) == ()
    (only,) = input_warnings(case, SolveOptions(model="ac"))
    assert warning in only
