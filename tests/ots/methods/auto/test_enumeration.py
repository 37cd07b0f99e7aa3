"""Screening, with its bounds, plans and alternatives, against plain enumeration."""

import os
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ots import InputError, Method, Settings, solve
from ots.methods.auto import enumeration, schedule, screen
from ots.problem import graph
from ots.run import Run
from tests.oracle import (
    KINDS,
    assert_optimal,
    feasible_topologies,
    random_instance,
    with_later_hours,
)

SEEDS = range(int(os.environ.get("OTS_TEST_SEEDS", 2)))
SCREENED = [kind for kind in KINDS if kind not in ("candidates", "budget")]
each_instance = pytest.mark.parametrize(("kind", "seed"), [(k, s) for k in SCREENED for s in SEEDS])


@cache
def budgeted(kind, seed):
    instance = random_instance(kind, seed, more_buses=2)
    meshed = ~graph.bridges(instance.network, instance.as_built)
    outages = instance.outages[meshed[instance.outages]]
    return replace(instance, max_open=3, switchable=instance.switchable & meshed, outages=outages)


def survivors(instance, cutoff):
    """The topologies that the kernel cannot show to cost `cutoff` or more."""
    run, found = Run(instance, Settings(), None, None), set()
    run.offer(instance.as_built)
    sets = enumeration.Enumeration(screen.Screen(run))
    sets._batches = iter([sets._every_set(sets.budget, lambda: cutoff)])
    sets.offer = lambda positions: found.add(sets.screen.topology(positions).tobytes())
    walker = enumeration.Walker(sets)
    while not sets.done:
        walker.step()
    return found


@each_instance
def test_the_bounds_rule_out_the_dearer_topologies_and_no_other(kind, seed, monkeypatch):
    monkeypatch.setattr(enumeration, "WITH_BIG_MS", 1)
    monkeypatch.setattr(enumeration, "FEW_SETS", 10)
    instance = budgeted(kind, seed)
    costs = {closed.tobytes(): cost for cost, closed, *_ in feasible_topologies(instance)}
    for cost in np.quantile(list(costs.values()) or [100], [0, 0.1, 0.5, 1]):
        found = survivors(instance, cost * 1.001)
        assert found >= {key for key, own in costs.items() if own < cost * 1.0009}
        if kind not in ("angle limits", "two lines"):  # the kernel relaxes those
            assert found <= {key for key, own in costs.items() if own < cost * 1.0011}


@each_instance
@pytest.mark.parametrize("threads", [1, 3])
def test_greedy_steps_and_swaps_lead_to_the_optimum(kind, seed, threads, monkeypatch):
    for name, value in {"FEW_SETS": 5, "MANY_SETS": 100, "STEP": 0.01}.items():
        monkeypatch.setattr(enumeration, name, value)
    monkeypatch.setattr(schedule, "THREADS_DELAY", 0)
    solution = solve(budgeted(kind, seed), Settings(threads=threads))
    assert_optimal(budgeted(kind, seed), solution)


@pytest.mark.parametrize("seed", range(6))
def test_few_openings_and_their_price_bound_any_number(seed, monkeypatch):
    monkeypatch.setattr(enumeration, "MOST_SETS", 40)
    instance = random_instance("priced", seed)
    instance = replace(instance, change_cost=instance.switchable * (1.0 + seed))
    run = Run(instance, Settings(), None, None)
    run.offer(instance.as_built)
    run.raise_bound(unpriced := run.opf.transport_bound())
    schedule.complete(schedule.Search(run, may_branch=False))
    optimum = min([np.inf, *(cost for cost, *_ in feasible_topologies(instance))])
    assert min(unpriced + 1 + seed, optimum * 0.9999) <= run.lower_bound <= optimum + 1e-9


@pytest.mark.parametrize("limit", ["MOST_LINES", "MOST_COLUMNS"])
def test_screening_a_part_of_a_network_proves_nothing(limit, monkeypatch):
    for name, value in {limit: 1, "FEWER_SWITCHES": 1, "FEWER_LINES": 3, "FEWER_BLOCKS": 1}.items():
        monkeypatch.setattr(screen, name, value)
    for seed in SEEDS:
        assert_optimal(budgeted("all", seed), solve(budgeted("all", seed)))


@pytest.mark.parametrize("kind", ["all", "quadratic", "outages", "unrated", "candidates", "priced"])
@pytest.mark.parametrize(("seed", "budget"), [(0, 2), (1, None), (3, 3)])
def test_a_plan_for_three_hours(kind, seed, budget, monkeypatch):
    plan = with_later_hours(replace(random_instance(kind, seed), max_open=budget), 2, seed)
    assert_optimal(plan, solve(plan))
    monkeypatch.setattr(enumeration, "applies", lambda _: False)
    assert_optimal(plan, solve(plan))


@each_instance
def test_alternatives_are_the_cheapest_with_no_needless_opening(kind, seed):
    instance = budgeted(kind, seed)
    topologies = feasible_topologies(instance)
    costs = {closed.tobytes(): cost for cost, closed, *_ in topologies}
    lines, nothing = np.arange(instance.network.n_lines), instance.as_built.tobytes()
    wanted = [
        cost
        for cost, closed, *_ in topologies
        if cost <= costs.get(nothing, np.inf)
        and all(
            costs.get((closed | (lines == line)).tobytes(), np.inf) > cost * (1 + 1e-6)
            for line in lines[~closed]
        )
    ][:4]
    solution = solve(instance, Settings(alternatives=4))
    assert_optimal(instance, solution)
    assert [costs[p.closed.tobytes()] for p in solution.alternatives] == pytest.approx(wanted, 1e-4)
    assert len({p.closed.tobytes() for p in solution.alternatives}) == len(wanted)


def test_alternatives_are_refused_where_nothing_could_rank_them():
    for instance, settings, cause in [
        (random_instance("all", 0), {}, "--max-open"),
        (replace(random_instance("candidates", 0), max_open=1), {}, "candidate lines"),
        (budgeted("all", 0), {"method": Method("SO")}, "auto"),
    ]:
        with pytest.raises(InputError, match=cause):
            solve(instance, Settings(alternatives=2, **settings))
