"""Visits every topology within a budget of openings, and rules most out without an LP.

Opening a line is a rank-one change of the shift factors. The multipliers that ruled out one
topology give a valid bound for any other (see `certificate.py`), and usually a sufficient one.
"""

from typing import NamedTuple

import numpy as np

from ots.compiler import compiled, entry_point
from ots.methods.auto.kernel import certificate, clauses, simplex, state
from ots.methods.auto.kernel.search import EXHAUSTED, FOUND, PAUSED
from ots.methods.auto.kernel.state import CLOSED, OPEN, PIVOTS, Problem, Tableau
from ots.problem.instance import Floats, Ints

SINGULAR = 3
"""An outcome beside those of `search`: the next topology's flows cannot be computed reliably."""
SMALLEST_SHARE = 1e-7
"""Of a transfer between a line's ends, at least this much must take other paths."""
ROUNDING = 1e-9
"""More than `certificate.py` gives away, since here the rows carry the errors of their updates."""
VISIT, UPDATE, SET_UP = 0.03, 1.0, 3.0
"""The work of one screening, of one rank-one change and of setting up an LP, in pivots."""
DEPTH = 0


class Walk(NamedTuple):
    """A depth-first walk over the sets of switches. Level d holds the first d of them open."""

    path: Ints
    """The DEPTH of the topology at hand, then the position that each level opens, ascending."""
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
    """The quantities that have multipliers, in proofs kept for each position, then each level."""
    support_size: Ints
    weight: Floats
    """The multipliers."""
    total: Floats
    """Room for their sum of the rows."""


@entry_point
def screen(problem: Problem, lp: Tableau, walk: Walk, cutoff: float, pivots: float) -> int:
    """Go on for about this many pivots. If FOUND, `lp` holds a topology that may pass the cutoff.

    `problem` is the DC-OPF alone. Its rows are overwritten with those of each topology solved.
    """
    path, end = walk.path, lp.limits[PIVOTS] + pivots
    for level in range(1, path[DEPTH]):
        _descend(walk, level)
    while path[DEPTH] > 0 and lp.limits[PIVOTS] < end:
        depth = path[DEPTH]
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
        if depth < len(walk.by_slack) and position + 1 < len(walk.flow):
            _descend(walk, depth)
            _copy_multipliers(walk, proof, len(walk.flow) + depth)
            lp.limits[PIVOTS] += UPDATE
            path[DEPTH], path[depth + 1] = depth + 1, position + 1
        else:
            _skip(walk)
        if found:
            return FOUND
    return PAUSED if path[DEPTH] else EXHAUSTED


@compiled
def _skip(walk: Walk) -> None:
    """Go to the next set that does not contain the one at hand."""
    path = walk.path
    while path[DEPTH] > 0 and path[path[DEPTH]] + 1 == len(walk.flow):
        path[DEPTH] -= 1
    if path[DEPTH] > 0:
        path[path[DEPTH]] += 1


@compiled
def _open_in_rows(walk: Walk, level: int) -> None:
    """The rows of `level`: the slack takes the value that cancels the line's flow."""
    position, above, rows = walk.path[level], level - 1, walk.rows
    f, (_, quantities, columns) = walk.flow[position], rows.shape
    for i in range(quantities):
        share = walk.by_slack[above, position, i] / walk.by_slack[above, position, f]
        for j in range(columns):
            rows[level, i, j] = rows[above, i, j] - share * rows[above, f, j]


@compiled
def _descend(walk: Walk, level: int) -> None:
    _open_in_rows(walk, level)
    position, above, moves = walk.path[level], level - 1, walk.by_slack
    f, cycles = walk.flow[position], walk.cycles[above, position]
    lowest_bit = cycles & -cycles
    for later in range(position + 1, len(walk.flow)):
        share = moves[above, later, f] / moves[above, position, f]
        for i in range(len(walk.low)):
            moves[level, later, i] = moves[above, later, i] - share * moves[above, position, i]
        own = walk.cycles[above, later]
        walk.cycles[level, later] = own ^ cycles if own & lowest_bit else own


@compiled
def _is_open(walk: Walk, quantity: int) -> bool:
    count = 0
    for level in range(1, walk.path[DEPTH] + 1):
        count += walk.flow[walk.path[level]] == quantity
    return count > 0


@compiled
def _rules_out(problem: Problem, walk: Walk, proof: int, most: float) -> bool:
    """Do these multipliers prove that the topology at hand costs more than `most`?"""
    level, n = walk.path[DEPTH] - 1, len(walk.total) - 1
    position, total, cost = walk.path[level + 1], walk.total, len(walk.low) - 1
    f, least, size, moved = walk.flow[position], 0.0, 1.0, 0.0
    for j in range(n + 1):
        total[j] = 0.0
    for k in range(walk.support_size[proof]):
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
    (m, n), path, depth = problem.rows.shape, walk.path, walk.path[DEPTH]
    for switch in range(len(lp.status)):
        lp.status[switch] = CLOSED
    for level in range(1, depth + 1):
        lp.status[walk.switch[path[level]]] = OPEN
    if not clauses.obeys_rules(problem, lp):
        return False
    _open_in_rows(walk, depth)
    for i in range(m):
        for j in range(n):
            problem.rows[i, j] = walk.rows[depth, i, j]
        problem.constant[i] = walk.rows[depth, i, n]
        problem.low[i], problem.high[i] = walk.low[i], walk.high[i]
    for level in range(1, depth + 1):  # an open line's flow is 0, which its limits may exclude
        problem.low[walk.flow[path[level]]], problem.high[walk.flow[path[level]]] = -1.0, 1.0
    # Optimal multipliers serve more topologies than those that only just pass the cutoff.
    lp.limits[state.NEXT_RESTART], lp.limits[state.CUTOFF] = 0.0, walk.high[m - 1]
    lp.limits[PIVOTS] += SET_UP
    simplex.restart_if_due(problem, lp)
    if simplex.solve(problem, lp, True) != simplex.INFEASIBLE:
        simplex.choose_bound(lp, m - 1, -1.0)
    certificate.multipliers(problem, lp)
    proof, count = path[depth], 0
    for i in range(n, m):
        if lp.weight[i] != 0.0:
            walk.support[proof, count], walk.weight[proof, count] = i, lp.weight[i]
            count += 1
    walk.support_size[proof] = count
    return True


@compiled
def _copy_multipliers(walk: Walk, source: int, target: int) -> None:
    walk.support_size[target] = walk.support_size[source]
    for k in range(walk.support_size[source]):
        walk.support[target, k] = walk.support[source, k]
        walk.weight[target, k] = walk.weight[source, k]


def first_path(budget: int) -> Ints:
    return np.array([1] + [0] * budget)


def new_walk(whole: Problem, order: Ints, cycles: Ints, path: Ints) -> tuple[Problem, Walk]:
    """The DC-OPF within a switching problem that has no outages, and a walk in this order."""
    f, v = whole.flow[order], whole.slack[order]
    n, free, count, budget = whole.slack[0], whole.rows.shape[1], len(order), len(path) - 1
    # The budget's own row stands just before the cost.
    kept = np.r_[:n, free : len(whole.low) - 2, -1]
    rows = np.column_stack([whole.rows[kept, :n], whole.constant[kept]])
    problem = whole._replace(
        rows=rows[:, :n].copy(),
        constant=whole.constant[kept],
        low=whole.low[kept],
        high=whole.high[kept],
        switch=whole.switch[:0],
        first_pair=np.zeros_like(whole.first_pair),
        openness=np.full(count, -1),
    )
    return problem, Walk(
        path=path,
        switch=order,
        flow=f - free + n,
        price=whole.rows[-1, whole.openness[order]],
        rows=np.repeat(rows[None], budget + 1, axis=0),
        by_slack=np.ascontiguousarray(np.repeat(whole.rows[kept][:, v].T[None], budget, axis=0)),
        cycles=np.repeat(cycles[None, order], budget, axis=0),
        low=whole.low[kept],
        high=whole.high[kept],
        support=np.zeros((count + budget, len(kept)), dtype=np.int64),
        support_size=np.zeros(count + budget, dtype=np.int64),
        weight=np.zeros((count + budget, len(kept))),
        total=np.zeros(n + 1),
    )
