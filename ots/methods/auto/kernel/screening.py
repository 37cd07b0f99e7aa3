"""Visits every topology within a budget of openings, and rules most out without an LP.

Opening a line is a rank-one change of the shift factors. The multipliers that ruled out one
topology give a valid bound for any other (see `certificate.py`), and usually a sufficient one.
"""

from typing import NamedTuple

import numpy as np

from ots.methods.auto.kernel import certificate, clauses, simplex
from ots.methods.auto.kernel.search import EXHAUSTED, FOUND, PAUSED
from ots.methods.auto.kernel.state import (
    CLOSED,
    CUTOFF,
    NEXT_RESTART,
    OPEN,
    PIVOTS,
    Problem,
    Tableau,
    compiled,
    entry_point,
    inlined,
)
from ots.problem.instance import Floats, Ints

SINGULAR = 3
"""An outcome beside those of `search`: the next topology's flows cannot be computed reliably."""
SMALLEST_SHARE = 1e-7
"""Of a transfer between a line's ends, at least this much must take other paths."""
ROUNDING = 1e-9
VISIT, UPDATE = 0.03, 1.0
"""The work of one screening and of one rank-one change, in pivots."""


class Walk(NamedTuple):
    """A depth-first walk over the sets of switches. Level d holds the first d of them open."""

    path: Ints
    """How many are open in the topology at hand, then their positions, ascending."""
    switch: Ints
    """The switch at each position."""
    flow: Ints
    """Its flow's row."""
    price: Floats
    """What opening it costs."""
    rows: Floats
    """By level, the problem's rows with their constants as a last column."""
    by_slack: Floats
    """By level and position, how the slack moves each quantity."""
    cycles: Ints
    """By level and position, a hash of the cycles through the line. It is zero for a bridge."""
    low: Floats
    """The quantities' ranges while all lines are closed."""
    high: Floats
    support: Ints
    """Rows (count, quantities...) of kept multipliers: one for each position, then each level."""
    weight: Floats
    """Their values."""
    total: Floats


@entry_point
def screen(problem: Problem, lp: Tableau, walk: Walk, cutoff: float, pivots: float) -> int:
    """Go on for about this many pivots. If FOUND, `lp` holds a topology that may pass the cutoff.

    `problem` is the DC-OPF alone. Its rows are overwritten with those of each topology solved.
    """
    path, end = walk.path, lp.limits[PIVOTS] + pivots
    for level in range(1, path[0]):
        _descend(walk, level)
    while path[0] > 0 and lp.limits[PIVOTS] < end:
        depth = path[0]
        position = path[depth]
        lp.limits[PIVOTS] += VISIT
        if walk.cycles[depth - 1, position] == 0:  # this splits an island, whatever else opens
            _skip(walk)
            continue
        if abs(walk.by_slack[depth - 1, position, walk.flow[position]]) < SMALLEST_SHARE:
            return SINGULAR
        most = cutoff
        for level in range(1, depth + 1):
            most -= walk.price[path[level]]
        proof, found = len(walk.flow) + depth - 1, False  # first, that of the topology above
        if not _rules_out(problem, walk, proof, most):
            proof = position
            if not _rules_out(problem, walk, proof, most):
                found = _solve(problem, lp, walk) and not _rules_out(problem, walk, proof, most)
        if depth < len(walk.rows) and position + 1 < len(walk.flow):
            _descend(walk, depth)
            _copy_multipliers(walk, proof, len(walk.flow) + depth)
            lp.limits[PIVOTS] += UPDATE
            path[0], path[depth + 1] = depth + 1, position + 1
        else:
            _skip(walk)
        if found:
            return FOUND
    return PAUSED if path[0] else EXHAUSTED


@inlined
def _skip(walk: Walk) -> None:
    """Go to the next set that does not contain the one at hand."""
    path = walk.path
    while path[0] > 0 and path[path[0]] + 1 == len(walk.flow):
        path[0] -= 1
    if path[0] > 0:
        path[path[0]] += 1


@inlined
def _open_in_rows(walk: Walk, level: int, target: Floats) -> None:
    """The rows of `level`: the slack takes the value that cancels the line's flow."""
    position = walk.path[level]
    f, rows, moves = walk.flow[position], walk.rows[level - 1], walk.by_slack[level - 1, position]
    for i in range(len(rows)):
        share = moves[i] / moves[f]
        for j in range(target.shape[1]):
            target[i, j] = rows[i, j] - share * rows[f, j]


@compiled
def _descend(walk: Walk, level: int) -> None:
    _open_in_rows(walk, level, walk.rows[level])
    position, before, after = walk.path[level], walk.by_slack[level - 1], walk.by_slack[level]
    f, cycles = walk.flow[position], walk.cycles[level - 1]
    lowest_bit = cycles[position] & -cycles[position]
    for later in range(position + 1, len(walk.flow)):
        share = before[later, f] / before[position, f]
        for i in range(before.shape[1]):
            after[later, i] = before[later, i] - share * before[position, i]
        shared = cycles[position] if cycles[later] & lowest_bit else 0
        walk.cycles[level, later] = cycles[later] ^ shared


@inlined
def _is_open(walk: Walk, quantity: int) -> bool:
    count = 0
    for level in range(1, walk.path[0] + 1):
        count += walk.flow[walk.path[level]] == quantity
    return count > 0


@inlined
def _rules_out(problem: Problem, walk: Walk, proof: int, most: float) -> bool:
    """Do these multipliers prove that the topology at hand costs more than `most`?"""
    level, n = walk.path[0] - 1, len(walk.total) - 1
    position, total, cost = walk.path[level + 1], walk.total, len(walk.low) - 1
    f, least, size, moved = walk.flow[position], 0.0, 1.0, 0.0
    for j in range(n + 1):
        total[j] = 0.0
    for k in range(1, walk.support[proof, 0] + 1):
        i, u = walk.support[proof, k], walk.weight[proof, k]
        if not _is_open(walk, i):
            term = u * (walk.low[i] if u > 0 else most if i == cost else walk.high[i])
            least, size = least + term, size + abs(term)
            moved += u * walk.by_slack[level, position, i]
            for j in range(n + 1):
                total[j] -= u * walk.rows[level, i, j]
    moved /= walk.by_slack[level, position, f]
    for j in range(n + 1):
        total[j] += moved * walk.rows[level, f, j]
    least += total[n] + certificate.least_over_curves(problem, total)[0]
    for j in range(n):
        least += min(total[j] * walk.low[j], total[j] * walk.high[j])
    return least > ROUNDING * (size + abs(total[n]))


@compiled
def _solve(problem: Problem, lp: Tableau, walk: Walk) -> bool:
    """Solve the topology at hand, and keep its multipliers. False if it breaks a rule."""
    (m, n), path = problem.rows.shape, walk.path
    for switch in range(len(lp.status)):
        lp.status[switch] = CLOSED
    for level in range(1, path[0] + 1):
        lp.status[walk.switch[path[level]]] = OPEN
    if not clauses.obeys_rules(problem, lp):
        return False
    level, position = path[0] - 1, path[path[0]]
    f, moves = walk.flow[position], walk.by_slack[level, position]
    _open_in_rows(walk, path[0], problem.rows)
    for i in range(m):
        problem.constant[i] = walk.rows[level, i, n] - moves[i] / moves[f] * walk.rows[level, f, n]
        problem.low[i], problem.high[i] = walk.low[i], walk.high[i]
    for level in range(1, path[0] + 1):
        problem.low[walk.flow[path[level]]], problem.high[walk.flow[path[level]]] = -1.0, 1.0
    # Optimal multipliers serve more topologies than those that only just pass the cutoff.
    lp.limits[NEXT_RESTART], lp.limits[CUTOFF] = 0.0, walk.high[m - 1]
    lp.limits[PIVOTS] += 3 * UPDATE
    simplex.restart_if_due(problem, lp)
    if simplex.solve(problem, lp, True) != simplex.INFEASIBLE:
        simplex.choose_bound(lp, m - 1, -1.0)
    certificate.multipliers(problem, lp)
    count = 0
    for i in range(n, m):
        if lp.weight[i] != 0.0:
            count += 1
            walk.support[position, count], walk.weight[position, count] = i, lp.weight[i]
    walk.support[position, 0] = count
    return True


@inlined
def _copy_multipliers(walk: Walk, source: int, target: int) -> None:
    for k in range(walk.support[source, 0] + 1):
        walk.support[target, k] = walk.support[source, k]
        walk.weight[target, k] = walk.weight[source, k]


def first_path(budget: int) -> Ints:
    return np.array([1] + [0] * budget)


def new_walk(whole: Problem, order: Ints, cycles: Ints, path: Ints) -> tuple[Problem, Walk]:
    """The DC-OPF within a switching problem that has no outages, and a walk in this order."""
    f, v, _ = whole.pairs[order].T
    n, free, count, budget = whole.pairs[0, 1], whole.rows.shape[1], len(order), len(path) - 1
    # The budget's own row stands just before the cost.
    kept = np.r_[:n, free : len(whole.low) - 2, -1]
    rows = np.column_stack([whole.rows[kept, :n], whole.constant[kept]])
    problem = whole._replace(
        rows=rows[:, :n].copy(),
        constant=whole.constant[kept],
        low=whole.low[kept],
        high=whole.high[kept],
        pairs=whole.pairs[:0],
        first_pair=np.zeros_like(whole.first_pair),
        openness=np.full(count, -1),
    )
    return problem, Walk(
        path=path,
        switch=order,
        flow=f - free + n,
        price=whole.rows[-1, whole.openness[order]],
        rows=np.repeat(rows[None], budget, axis=0),
        by_slack=np.ascontiguousarray(np.repeat(whole.rows[kept][:, v].T[None], budget, axis=0)),
        cycles=np.repeat(cycles[None, order], budget, axis=0),
        low=whole.low[kept],
        high=whole.high[kept],
        support=np.zeros((count + budget, len(kept) + 1), dtype=np.int64),
        weight=np.zeros((count + budget, len(kept) + 1)),
        total=np.zeros(n + 1),
    )
