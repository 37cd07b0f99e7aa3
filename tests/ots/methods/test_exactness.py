"""Every method, formulation and cut option against plain enumeration."""

import os
from dataclasses import replace

import numpy as np
import pytest

from ots import Method, Settings, solve
from ots.bounds.paths import starting_bounds
from ots.methods.auto import enumeration, prover, relaxation, schedule
from tests.oracle import (
    KINDS,
    assert_bounds_hold,
    assert_optimal,
    feasible_topologies,
    random_instance,
)

SEEDS = range(int(os.environ.get("OTS_TEST_SEEDS", 3)))
WAYS = [
    {"method": "SO"},
    {"method": "SR-N(2)"},
    {"method": "SR-H(1)"},
    {"method": "TO-N(1)"},
    {"method": "TO-H(2)"},
    {"method": "TR-N(2)"},
    {"method": "TR-H(4)"},
    {"method": "conservative"},
    {"method": "BasicCycles"},
    {"method": "MoreCycles", "formulation": "cycle"},
    {"method": "TR-H(1)", "cuts": "more"},
    {"method": "TR-H(1)", "formulation": "cycle"},
    {"method": "SO", "formulation": "shift-factor", "cuts": "basic"},
    {"method": "TR-H(2)", "formulation": "shift-factor"},
    {"method": "SO", "write_out": True},
    {"method": "SO", "solver": "scip"},
    {"method": "SO", "solver": "appsi_highs"},  # through Pyomo's older kind of interface
    {"method": "auto"},
    {"method": "auto", "formulation": "angle"},
]

each_instance = pytest.mark.parametrize(("kind", "seed"), [(k, s) for k in KINDS for s in SEEDS])


@each_instance
def test_every_way_finds_the_optimum_and_no_bound_cuts_it_off(kind, seed, monkeypatch):
    instance = random_instance(kind, seed)
    topologies = feasible_topologies(instance)

    def check(way):
        solution = solve(instance, Settings(**way | {"method": Method.parse(way["method"])}))
        try:
            assert_optimal(instance, solution)
            for bounds in solution.rounds if topologies else ():
                assert_bounds_hold(instance, bounds, topologies[0])
        except AssertionError as error:
            error.add_note(f"with {way}")
            raise

    for way in WAYS:
        if way.get("formulation") != "cycle" or kind != "outages":
            check(way)
    for topology in topologies:
        assert_bounds_hold(instance, starting_bounds(instance), topology)

    # Annealing alone solves such small instances. Without it the proof must find the optimum,
    # here with lazy limits, a split after every few pivots, and hardly any room for clauses.
    monkeypatch.setattr(relaxation, "MOVES", 0)
    monkeypatch.setattr(relaxation, "MONITOR_ALL_UP_TO", 0)
    check({"method": "auto"})
    monkeypatch.setattr(enumeration, "applies", lambda _: False)
    monkeypatch.setattr(schedule, "UNBUDGETED_DELAY", 0)
    for name, value in {
        "STEP": 2,
        "PIVOTS_A_SWITCH": 0,
        "PIVOTS_WITHOUT_PATHS": 0,
        "PIVOTS_IF_WANTED": 0,
        "CLAUSES": 2,
        "CLAUSES_WITHOUT_PATHS": 2,
    }.items():
        monkeypatch.setattr(prover, name, value)
    check({"method": "auto"})
    monkeypatch.setattr(schedule, "THREADS_DELAY", 0)
    check({"method": "auto", "threads": 3})
    monkeypatch.setattr(relaxation, "LARGEST_TABLEAU", 0)
    check({"method": "auto"})


def test_the_instances_cover_the_hard_kinds():
    seen = set()
    for kind in ("tight", "angle limits"):
        for seed in range(3):
            instance = random_instance(kind, seed)
            allowed = [closed.all() for _, closed, *_ in feasible_topologies(instance)]
            seen.add("infeasible" if not allowed else "ordinary" if any(allowed) else "must open")
    assert seen == {"infeasible", "must open", "ordinary"}


@pytest.mark.parametrize("kind", ["all", "shifts", "quadratic"])
def test_the_bilinear_model_on_scip(kind):
    instance = random_instance(kind, 0)
    assert_optimal(instance, solve(instance, Settings(Method("bilinear"), solver="scip")))


def test_fishers_box_is_exact_when_wide_and_dearer_when_narrow():
    instance, settings = random_instance("all", 0), Settings(Method("fisher"))
    assert_optimal(instance, solve(replace(instance, angle_limit=1.0), settings))
    optimum, _, _, angle = feasible_topologies(instance)[0]
    narrow = solve(replace(instance, angle_limit=0.35 * np.ptp(angle)), settings)
    assert (narrow.status, narrow.verified) == ("optimal", True)
    assert narrow.best.cost > optimum * 1.001
