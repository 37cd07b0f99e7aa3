"""Compiles each part of the kernel when it is first needed, or loads it from numba's cache.

numba compiles for the types alone, so each entry point is called on a problem with no switch.
"""

from functools import cache
from typing import Any

import numpy as np

from ots import compiler
from ots.methods.auto.kernel import (
    annealing,
    bounding,
    flips,
    openings,
    screening,
    search,
    wandering,
)
from ots.methods.auto.kernel.clauses import new_trail
from ots.methods.auto.kernel.set_bounds import new_walk
from ots.methods.auto.kernel.state import Problem, Tableau, new_tableau

_VECTOR, _MATRIX = np.zeros(2), np.ones((2, 1))
_NONE, _TABLE = np.zeros(0, np.int64), np.zeros((0, 4), np.int64)


@cache
def load_branching() -> None:
    compiler.load("the search", search.search, _call_search, _call_tightening_and_annealing)


@cache
def load_screening() -> None:
    compiler.load("the screening", screening.screen, _call_screening)


@cache
def load_wandering() -> None:
    compiler.load("the annealing", wandering.wander, _call_wandering)


def _no_switch() -> tuple[Problem, Tableau]:
    rules = [_TABLE.astype(np.int32), _NONE, _NONE]
    arrays: list[Any] = [_MATRIX, *[_VECTOR] * 3, *[_NONE] * 7, _VECTOR[:0], _MATRIX, *rules]
    problem = Problem(*arrays)
    return problem, new_tableau(problem)


def _call_search() -> None:
    search.search(*_no_switch(), new_trail(0, 1), 0.0)


def _call_tightening_and_annealing() -> None:
    problem, lp = _no_switch()
    search.relaxation_bound(problem, lp)
    bounding.tighten(problem, lp, _TABLE)
    annealing.anneal(problem, lp, new_tableau(problem), _NONE, _TABLE, _VECTOR, 0.0, 0.0)


def _call_screening() -> None:
    limits = [_NONE, _NONE, _VECTOR, _VECTOR]
    arrays: list[Any] = [_MATRIX, _NONE, np.zeros((1, 1, 1)), *[_MATRIX] * 4, _VECTOR, _MATRIX]
    grid = openings.Grid(*arrays, *limits)
    screening.screen(*_no_switch(), grid, *new_walk(grid, 0), 0, 0.0, 0.0)


def _call_wandering() -> None:
    (problem, lp), nothing = _no_switch(), np.zeros(0, dtype=bool)
    arrays: list[Any] = [nothing, _MATRIX, _MATRIX[:0], *[_VECTOR] * 4, _NONE, np.zeros((3, 1))]
    net = flips.Topology(*arrays)
    flips.flip_each(net, _NONE)
    goal = wandering.Goal(_VECTOR[:0], 0, 0.0, nothing, _VECTOR)
    wandering.wander(problem, lp, net, wandering.new_limits(problem), goal, _TABLE, _VECTOR)
