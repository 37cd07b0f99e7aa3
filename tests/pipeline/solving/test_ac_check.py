from dataclasses import astuple, replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pypower.api import case30, case118, case300, ppoption, runpf
from pypower.idx_brch import BR_B, BR_STATUS, PF, PT, QF, QT, RATE_A, SHIFT, TAP
from pypower.idx_bus import PD, QD, VM
from pypower.idx_gen import PG
from scipy.io import savemat

import pipeline
from pipeline import load_case, solve
from pipeline.records.scenario import with_loads
from pipeline.solving.ac_check import AcCheck, ac_check
from tests.pipeline.formats.pandapower import nets as nets

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower", "ignore:::pypower")


def scenario(case, factor, opened, **branches):
    closed = case.branches.in_service & (case.branches.branch != opened)
    return replace(
        case,
        buses=with_loads(case.buses, case.buses.load_mw.to_numpy() * factor),
        branches=case.branches.assign(in_service=closed, **branches),
    )


def dispatch_of(case):
    return pipeline.solve(case, switchable="none").dispatch


def with_an_odd_transformer():
    ppc = case30()
    ppc["branch"][0, [TAP, SHIFT, BR_B, RATE_A]] = 0.97, 2.0, 0.3, 15
    return ppc


@pytest.mark.parametrize(
    ("make", "factor", "opened"),
    [(case30, 0.9, 6), (with_an_odd_transformer, 0.9, 6), (case118, 1.1, 30), (case300, 1, 50)],
)
def test_a_matpower_case_agrees_with_pypower(tmp_path, make, factor, opened):
    ppc = make()
    savemat(tmp_path / "case.mat", {"mpc": ppc})
    case = scenario(load_case(tmp_path / "case.mat"), factor, opened)
    ppc["gen"] = ppc["gen"].astype(float)
    ppc["gen"][:, PG] *= factor * 1.002
    dispatch = pd.DataFrame({"generator": case.generators.generator, "p_mw": ppc["gen"][:, PG]})
    ppc["bus"][:, PD : QD + 1] *= factor
    ppc["branch"][opened - 1, BR_STATUS] = 0
    solved, converged = runpf(ppc, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    branch, voltage = solved["branch"], solved["bus"][:, VM]
    loading = np.hypot(branch[:, [PF, PT]], branch[:, [QF, QT]]).max(axis=1) / branch[:, RATE_A]
    expected = (True, 100 * loading.max(), voltage.min(), voltage.max())
    found = ac_check(case, dispatch[::-1], tmp_path / "case.mat")
    assert astuple(found) == pytest.approx(expected, rel=1e-6)


def test_a_net_agrees_with_the_same_changes_made_by_hand():
    additions = nets.transformers, nets.storage, nets.controllable_loads, nets.second_grid
    case = scenario(load_case(nets.ring(*additions)), 1.1, 5)
    dispatch = dispatch_of(case)
    mw = dispatch.set_index("element").p_mw
    net = nets.ring(*additions)
    net.line.at[4, "in_service"] = False
    net.load.loc[:2, "scaling"] *= 1.1
    net.load.at[3, "p_mw"], net.storage.at[1, "p_mw"] = -mw["load 3"], -mw["storage 1"]
    net.gen.at[5, "p_mw"] = mw["gen 5"]
    net.ext_grid.at[1, "in_service"] = False
    pp.create_gen(net, 30, mw["ext_grid 1"])
    pp.runpp(net, numba=False)
    line = net.res_line
    mva = np.maximum(
        np.hypot(line.p_from_mw, line.q_from_mvar), np.hypot(line.p_to_mw, line.q_to_mvar)
    )
    loading = (mva / (net.line.max_i_ka * 110 * np.sqrt(3))).max()
    expected = (True, 100 * loading, net.res_bus.vm_pu.min(), net.res_bus.vm_pu.max())
    assert astuple(ac_check(case, dispatch, nets.ring(*additions))) == pytest.approx(expected)


@pytest.mark.parametrize("own_net", [True, False])
def test_with_every_element_the_binding_limit_shows(own_net):
    net = nets.ring(*nets.ADDITIONS)
    case = load_case(net)
    check = ac_check(case, dispatch_of(case), net if own_net else case)
    assert 95 < check.worst_loading_pct < 140
    assert 0.9 < check.vm_min_pu < check.vm_max_pu < 1.1


def test_no_rating_gives_no_loading():
    net = nets.ring()
    case = scenario(load_case(net), 1, 0, rating_mw=np.inf)
    check = ac_check(case, dispatch_of(case), net)
    assert check.converged
    assert check.worst_loading_pct is None


def test_a_voltage_collapse_is_reported():
    net = nets.ring()
    case = load_case(net)
    assert ac_check(scenario(case, 100, 0), dispatch_of(case), net) == AcCheck(converged=False)


@pytest.mark.parametrize("case", ["pandapower:case14", "matpower:case14"])
def test_generators_that_move_to_one_bus_hold_one_voltage(case):
    result = solve(case, move_generators=True, seed=3, ac_check=True, switchable="none")
    assert result.dispatch.bus.duplicated().any() and result.ac_converged_after
