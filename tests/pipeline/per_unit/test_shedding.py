from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog

from pipeline import load_case, solve
from pipeline.options import SolveOptions
from pipeline.report import write_report
from pipeline.scenarios.draws import derive_one
from pipeline.solving.verify_stored import recheck
from pipeline.store import Store
from pipeline.store.verifying import sweep_faults
from tests.paths import INPUTS
from tests.pipeline.small_cases import small_case
from tests.pipeline.stores import sweep

PLAIN = load_case(INPUTS / "plain.m")


def cost_with_shedding(factor, price, opened):
    """The DC-OPF of plain.m in shift factors, with SciPy. Infinite if `opened` splits it."""
    lines, units = PLAIN.branches.drop(list(opened)), PLAIN.generators
    ends = np.eye(6)[lines.from_bus - 1] - np.eye(6)[lines.to_bus - 1]
    if np.linalg.matrix_rank(ends) < 5:
        return np.inf
    weighted = ends / lines.reactance.to_numpy()[:, None]
    factors, load = weighted @ np.linalg.pinv(ends.T @ weighted), factor * PLAIN.buses.load_mw
    flow = factors @ np.hstack([np.eye(6)[:, units.bus - 1], np.eye(6)])
    return linprog(
        [*units.cost_linear, *[price] * 6],
        np.vstack([flow, -flow]),
        np.append(lines.rating_mw + factors @ load, lines.rating_mw - factors @ load),
        np.ones((1, 9)),
        [load.sum()],
        [(0, most) for most in (*units.p_max_mw, *load)],
    ).fun


@pytest.mark.parametrize(("factor", "price"), [(1.6, 1000), (1.0, 40)])
def test_every_method_finds_the_optimum_of_enumeration(factor, price):
    topologies = [opened for count in range(3) for opened in combinations(range(9), count)]
    costs = [cost_with_shedding(factor, price, opened) for opened in topologies]
    assert min(costs) < 0.999 * costs[0]
    ways = [{"method": m} for m in ("auto", "SO", "TR-H(2)", "SR-N", "MoreCycles", "conservative")]
    ways += [{"method": "SO", "formulation": name} for name in ("cycle", "shift-factor")]
    for way in [*ways, {"method": "fisher", "angle_limit": 90}]:
        result = solve(PLAIN, load_factor=factor, shed_cost=price, max_open=2, gap=0, **way)
        assert (result.status, result.verified) == ("optimal", True)
        assert (result.cost, result.closed_cost) == pytest.approx((min(costs), costs[0]))
        assert result.dispatch.p_mw.sum() + result.shed_mw == pytest.approx(330 * factor)
        assert result.closed_shed_mw > 0


def test_switching_relieves_an_overload():
    case = small_case([0, 0, 120], [(1, 2, 110), (2, 3, 110), (1, 3, 60)], [(1, 0, 500)])
    result = solve(case, shed_cost=1000)
    assert (result.open_branches, result.shed_buses, result.curtailed_buses) == ([3], [3], [])
    assert (result.closed_shed_mw, result.shed_mw) == pytest.approx((30, 10))
    assert result.cost == pytest.approx(110 * 10 + 10 * 1000)


@pytest.mark.parametrize(
    ("loads", "units", "relief", "p_mw"),
    [
        ([0, 100], [(1, 90, 90), (2, 0, 100)], (1, 1, 0, 20), [70, 30]),  # a fixed output
        ([-90, 100], [(2, 0, 100)], (1, None, 0, 20), [30]),  # a negative load
        ([0, 0], [(1, 0, 100), (2, -95, -80)], (2, 2, 10, 0), [70, -70]),  # a load as a unit
    ],
)
def test_every_kind_of_forced_injection_gives_way(loads, units, relief, p_mw):
    case, options = small_case(loads, [(1, 2, 70)], units), {"shed_cost": 500, "method": "SO"}
    result = solve(case, **options)
    [row] = result.shedding.astype(object).where(result.shedding.notna(), None).itertuples()
    assert (row.bus, row.generator) == relief[:2]
    assert (row.shed_mw, row.curtailed_mw) == pytest.approx(relief[2:])
    assert (result.shed_mw, result.curtailed_mw) == pytest.approx(relief[2:])
    assert list(result.dispatch.p_mw) == pytest.approx(p_mw)
    [scenario] = derive_one(case, SolveOptions(**options))
    assert recheck(case, scenario, result) == []
    assert recheck(case, scenario, replace(result, shedding=result.shedding[:0]))
    assert recheck(case, scenario, replace(result, shed_mw=result.shed_mw + 1))


def test_shedding_and_causes_reach_the_store_and_the_report(tmp_path):
    store = Store(tmp_path)
    overloaded = {"load_factor": 3, "demand_spread": 0, "instances": 1}
    sweep(store, "s/refused", **overloaded)
    sweep(store, "s/shed", shed_cost=1000, **overloaded)
    refused, shed = store.table("results").itertuples()
    assert "990 MW exceeds the generators' capacity of 850 MW" in refused.message
    assert shed.shed_cost == 1000 and shed.shed_mw >= 140
    assert store.table("shedding").shed_mw.sum() == pytest.approx(shed.shed_mw)
    assert not list(sweep_faults(store, "s/shed", recheck))
    page = write_report("s", store=store).read_text(encoding="utf-8")
    assert "capacity of 850 MW" in page and f"MW at bus {shed.shed_buses[0]}" in page
