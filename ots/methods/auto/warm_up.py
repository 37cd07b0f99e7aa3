"""Compiles the kernel, or loads it from numba's cache, before any solve's clock starts."""

from functools import cache
from typing import Any

import numpy as np

from ots import compiler
from ots.methods.auto.kernel import annealing, bounding, openings, screening, search
from ots.methods.auto.kernel.clauses import new_trail
from ots.methods.auto.kernel.state import Problem, new_tableau


@cache
def load_kernel() -> None:
    compiler.load("the search", search.search, _call_each_entry_point)


def _call_each_entry_point() -> None:
    """On a problem with no switch: numba compiles for the types alone."""
    vector, none, table = np.zeros(2), np.zeros(0, np.int64), np.zeros((0, 4), np.int64)
    matrix, cube, rule = np.ones((2, 1)), np.zeros((1, 1, 1)), table.astype(np.int32)
    arrays: list[Any] = [matrix, *[vector] * 3, *[none] * 7, vector[:0], matrix, rule, none, none]
    problem = Problem(*arrays)
    lp = new_tableau(problem)
    search.relaxation_bound(problem, lp)
    search.search(problem, lp, new_trail(0, 1), 0.0)
    bounding.tighten(problem, lp, table)
    annealing.anneal(problem, lp, new_tableau(problem), none, table, vector, 0.0, 0.0)
    arrays = [matrix, none, cube, *[matrix] * 4, vector, matrix, none, none, vector, vector]
    grid = openings.Grid(*arrays)
    screening.screen(problem, lp, grid, *screening.new_walk(grid, 0), 0, 0.0, 0.0)
