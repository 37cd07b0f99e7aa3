"""The long annealing and the regional bound, against plain enumeration."""

import os

import numpy as np
import pytest

from ots import Settings, solve
from ots.methods.auto import regions, relaxation, schedule, wanderer
from ots.methods.auto.screen import Screen
from ots.run import Run
from tests.oracle import KINDS, assert_optimal, feasible_topologies, random_instance, with_outages

SEEDS = range(1, 1 + int(os.environ.get("OTS_TEST_SEEDS", 2)))
SECURED = ["all", "quadratic", "shifts", "negative", "parallel", "priced", "unrated"]
each_secured = pytest.mark.parametrize(("kind", "seed"), [(k, s) for k in SECURED for s in SEEDS])


def from_the_dearest(instance):
    run = Run(instance, Settings(), None, None)
    topologies = feasible_topologies(instance)
    run.offer(topologies[-1][1])
    return run, topologies


def assert_annealing_prices_truly(instance):
    """Each annealing's best has the cost that it claims, and one of them is the optimum."""
    run, topologies = from_the_dearest(instance)
    costs = {closed.tobytes(): cost for cost, closed, *_ in topologies}
    screen = Screen(run)
    walker = wanderer.Wanderer(screen, np.random.default_rng(0))
    for _ in range(3 * (len(topologies) > 1)):
        goal = walker._goal(0.0, np.inf)
        list(walker._anneal(goal, (0.3, 1.0), 1e-3))
        claimed = goal.lowest[0] * screen.cost_unit + screen.constant
        assert claimed == pytest.approx(costs[walker._topology(goal).tobytes()], rel=1e-4)
        run.offer(walker._topology(goal))
    assert run.cost == pytest.approx(topologies[0][0], rel=1e-4)


@pytest.mark.parametrize("kind", [k for k in KINDS if k not in ("candidates", "two lines")])
def test_annealing_finds_the_optimum(kind):
    drawn = (random_instance(kind, seed) for seed in (1, 0, 4))
    assert_annealing_prices_truly(next(filter(feasible_topologies, drawn)))


@each_secured
def test_annealing_finds_the_optimum_under_outages(kind, seed):
    assert_annealing_prices_truly(with_outages(kind, seed))


@each_secured
@pytest.mark.parametrize("lengths", [(2, 3), regions.CYCLE_LENGTHS])
def test_the_regional_bound_never_passes_the_optimum(kind, seed, lengths, monkeypatch):
    monkeypatch.setattr(regions, "CYCLE_LENGTHS", lengths)
    monkeypatch.setattr(regions, "passes_best", lambda *_: False)
    run, topologies = from_the_dearest(with_outages(kind, seed))
    bounds = regions.Regions(run)
    while not (bounds.done or run.proved):
        bounds.step()
    assert -np.inf < run._bound <= topologies[0][0] * (1 + 1e-6)


def test_regions_alone_prove_a_small_network_on_which_the_voltage_law_costs():
    run, topologies = from_the_dearest(with_outages("shifts", 0))
    assert run.opf.transport_bound() < 0.99 * topologies[0][0]
    bounds = regions.Regions(run)
    while not (bounds.done or run.proved):
        bounds.step()
    assert run.lower_bound == pytest.approx(topologies[0][0], rel=regions.MILP_GAP)


@pytest.mark.parametrize("kind", SECURED[:5])
@pytest.mark.parametrize(("largest", "threads"), [(0, 1), (0, 2), (relaxation.LARGEST_TABLEAU, 1)])
def test_they_share_a_solve_with_or_without_the_proof(kind, largest, threads, monkeypatch):
    monkeypatch.setattr(relaxation, "LARGEST_TABLEAU", largest)
    for name in ("WANDERING_DELAY", "REGIONS_DELAY", "INTERIM_DELAY"):
        monkeypatch.setattr(schedule, name, -1)
    monkeypatch.setattr(schedule, "THREADS_DELAY", 0)
    instance = with_outages(kind, 0)
    assert_optimal(instance, solve(instance, Settings(threads=threads)))
