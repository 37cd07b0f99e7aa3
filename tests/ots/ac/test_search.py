"""The AC search against IPOPT on every topology, and against the published costs."""

from dataclasses import replace
from itertools import combinations
from math import inf

import numpy as np
import pandas as pd
import pytest

from ots import solve
from ots.ac import search
from ots.ac.opf import AcOpf
from ots.ac.screening import Screen
from ots.problem import rules
from tests.paths import INPUTS
from tests.pipeline.formats.ac import ac_cost, ac_grid

PLAIN = INPUTS / "plain.m"


def every_cost(instance):
    opf, costs = AcOpf(instance, lambda: inf), {}
    lines = np.flatnonzero(instance.switchable).tolist()
    for opened in (s for size in range(instance.max_open + 1) for s in combinations(lines, size)):
        closed = ~np.isin(np.arange(len(instance.switchable)), opened)
        allowed = all(rule.holds(closed) for rule in rules.user_rules(instance))
        if (
            allowed
            and not rules.splits_an_island(instance, closed)
            and (point := opf.solve(closed))
        ):
            costs[opened] = point.cost
    return costs


def assert_best(instance, costs):
    solution = solve(instance)
    assert solution.verified and solution.status in ("feasible", "optimal")
    assert solution.best.cost == pytest.approx(min(costs.values()), rel=3e-5)
    assert solution.lower_bound <= min(costs.values())
    return solution


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("plain", {"max_open": 1}),
        ("plain", {"max_open": 2, "open_cost": 150}),
        ("plain", {"max_open": 2, "two_lines": True}),
        ("cost_piecewise", {"max_open": 2}),
        ("phase_shift", {"max_open": 2, "load_factor": 0.9}),
    ],
)
def test_a_small_budget_gets_the_best_topology(name, options):
    instance = ac_grid(INPUTS / f"{name}.m", **options).instance
    assert_best(instance, every_cost(instance))


def test_kicks_and_annealing_reach_it_too_and_do_so_again(monkeypatch):
    for name in ("MOST_ENUMERATED", "FEW_OPENINGS"):
        monkeypatch.setattr(search, name, 0)
    instance = ac_grid(PLAIN, max_open=3).instance
    costs = every_cost(instance)
    first, second = assert_best(instance, costs), assert_best(instance, costs)
    assert first.best.cost == second.best.cost


def test_a_network_with_no_point_as_built_is_switched_to_one():
    instance = ac_grid(PLAIN, max_open=2).instance
    rating = np.where(np.arange(9) == 2, 0.05, 2 * instance.ac.rating)  # too weak to stay closed
    instance = replace(instance, ac=replace(instance.ac, rating=rating))
    instance = replace(
        instance, generators=replace(instance.generators, p_min=np.array([2.0, 0, 0]))
    )
    costs = every_cost(instance)
    assert () not in costs and assert_best(instance, costs).as_built is None


def test_our_interior_point_method_agrees_with_ipopt():
    instance = ac_grid(INPUTS / "cost_quadratic.m", max_open=1).instance
    screen = Screen(instance)
    start = screen.solve(instance.as_built, None)
    for opened, cost in every_cost(instance).items():
        trial = screen.solve(~np.isin(np.arange(9), opened), start)
        assert trial.balanced and trial.cost == pytest.approx(cost, rel=1e-5)


@pytest.mark.slow
def test_with_nothing_open_the_costs_are_the_published_ones(reference):
    published = pd.read_csv(reference / "ac" / "published.csv")
    for name, cost in zip(published.case, published.closed_cost, strict=True):
        if int(name[4:].partition("_")[0]) <= 300:  # `python -m benchmarks ac` has the rest
            assert ac_cost(reference / "ac" / f"{name}.m") == pytest.approx(cost, rel=1e-4), name


@pytest.mark.slow
@pytest.mark.parametrize(("name", "budget"), [("case5_pjm", 2), ("case30_ieee", 1)])
def test_published_cases_match_enumeration(reference, name, budget):
    instance = ac_grid(reference / "ac" / f"{name}.m", max_open=budget).instance
    assert_best(instance, every_cost(instance))
