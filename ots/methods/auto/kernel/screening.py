"""Visits every set of a few openings, and rules most out without an LP.

Any multipliers u on the monitored limits bound a topology's cost from below, by the least value of
cost − Σ u·(flow − limit) over the outputs' ranges. Those of a similar topology usually suffice.
Opening one more line lowers that bound by at most its big-M times the price of an angle inserted
in it, whatever else opens. That rules out whole families of sets at once.
"""

from typing import NamedTuple

import numpy as np

from ots.compiler import compiled, entry_point, inlined
from ots.methods.auto.kernel import certificate, simplex, state
from ots.methods.auto.kernel.openings import Grid, Opened, add_limits, new_opened, open_next
from ots.methods.auto.kernel.search import EXHAUSTED, FOUND, PAUSED
from ots.methods.auto.kernel.state import PIVOTS, Problem, Tableau
from ots.problem.instance import Floats, Ints

ROUNDING = 1e-9
"""More than `certificate.py` gives away, since here the rows carry the errors of their updates."""
FARKAS_LEAD = 1e4
"""A proof of infeasibility is scaled to so many times the cutoff. It then serves as a bound."""
ROW_WORK, CELL_WORK = 2e-3, 5e-5
"""Adding a row to another counts as this much work, and each of its numbers as this much more."""
DEPTH, FLOOR, FIRST, LAST, FOUND_DEPTH = range(5)


class Walk(NamedTuple):
    """A depth-first walk over the sets that add switches, in rising order, to a fixed few."""

    place: Ints
    """The DEPTH of the set at hand, and the FLOOR of fixed ones. The next switch runs from FIRST to
    before LAST. The set that was found last is the first FOUND_DEPTH of `found`."""
    found: Ints
    output: Floats
    """By hour, the dispatch of the last LP."""
    bound: Floats
    """By depth, what the set at hand is known to cost."""
    gain: Floats
    """By depth and switch, the most that it and the switches after it can take off that bound."""
    support: Ints
    """The limits that have multipliers, by proof and hour. Each switch keeps a proof, and then each
    depth."""
    weight: Floats
    support_size: Ints
    total: Floats
    """Room for a sum of rows."""
    greatest: Floats
    """Room for the greatest gains."""
    work: Floats


def new_walk(grid: Grid, most: int) -> tuple[Opened, Walk]:
    (hours, blocks), switches = grid.linear.shape, len(grid.price)
    proofs = switches + most + 1, hours, blocks + 1
    return new_opened(most), Walk(
        place=np.zeros(FOUND_DEPTH + 1, dtype=np.int64),
        found=np.zeros(most, dtype=np.int64),
        output=np.zeros((hours, blocks)),
        bound=np.zeros(most + 1),
        gain=np.zeros((most + 1, switches)),
        support=np.zeros(proofs, dtype=np.int64),
        weight=np.zeros(proofs),
        support_size=np.zeros(proofs[:2], dtype=np.int64),
        total=np.zeros(max(blocks + 1, switches)),
        greatest=np.zeros(most + 1),
        work=np.zeros(1),
    )


@entry_point
def screen(
    problem: Problem,
    lp: Tableau,
    grid: Grid,
    opened: Opened,
    walk: Walk,
    most: int,
    cutoff: float,
    work: float,
) -> int:
    """Go on for about this much work, with at most `most` lines open. If FOUND, the set
    `walk.found` may cost less than `cutoff`. `problem` and `lp` are room for one hour's DC-OPF."""
    place, path, switches, end = walk.place, opened.path, len(grid.price), walk.work[0] + work
    floor = place[FLOOR]
    while walk.work[0] < end:
        depth = place[DEPTH]
        if depth < floor:
            return EXHAUSTED
        if depth > floor:
            last = place[LAST] if depth == floor + 1 else switches
            switch, spare = path[depth - 1], walk.bound[depth - 1] - cutoff
            while switch < last and walk.gain[depth - 1, switch] < spare:
                switch += 1
            path[depth - 1] = switch
            if switch >= last:
                place[DEPTH] = depth - 1 if depth > floor + 1 else -1
                path[max(depth - 2, floor)] += 1
                continue
        whole = True
        for level in range(depth - 1 if depth > floor else 0, depth):
            whole = whole and open_next(grid, opened, level)
        if not whole:
            if depth == floor:
                return EXHAUSTED
            path[depth - 1] += 1
            continue
        own = path[depth - 1] if depth > floor else switches + depth
        bound, proof = -np.inf, own
        if depth > floor and depth + 1 >= most:  # higher up, the best multipliers pay for an LP
            for known in (switches + depth - 1, own):
                if not bound > cutoff:
                    bound, proof = _bound(grid, opened, walk, depth, known), known
        if not bound > cutoff:
            for hour in range(len(grid.linear)):
                _solve(problem, lp, grid, opened, walk, depth, own, hour, cutoff)
            bound, proof = _bound(grid, opened, walk, depth, own), own
        is_found = not bound > cutoff and (depth > floor or place[FIRST] == 0)
        if is_found:
            place[FOUND_DEPTH] = depth
            for level in range(depth):
                walk.found[level] = path[level]
        if depth < most:
            first = path[depth - 1] + 1 if depth > floor else place[FIRST]
            _keep_proof(walk, proof, switches + depth)
            _gains(grid, opened, walk, depth, first, most - depth)
            place[DEPTH], path[depth], walk.bound[depth] = depth + 1, first, bound
        elif depth > floor:
            path[depth - 1] += 1
        else:
            place[DEPTH] = -1
        if is_found:
            return FOUND
    return PAUSED


@inlined
def _count_work(walk: Walk, rows: int, length: int) -> None:
    walk.work[0] += rows * (ROW_WORK + CELL_WORK * length)


@compiled
def _bound(grid: Grid, opened: Opened, walk: Walk, depth: int, proof: int) -> float:
    """What these multipliers prove that the set at hand costs."""
    (hours, blocks), curved = grid.linear.shape, grid.quadratic.shape[1]
    least, size, total = 0.0, 1.0, walk.total[: blocks + 1]
    for level in range(depth):
        least += grid.price[opened.path[level]]
    for hour in range(hours):
        count = walk.support_size[proof, hour]
        limits, weights = walk.support[proof, hour, :count], walk.weight[proof, hour, :count]
        for k in range(count):
            term = weights[k] * (grid.low[limits[k]] if weights[k] > 0 else grid.high[limits[k]])
            least, size = least + term, size + abs(term) + abs(weights[k])
        for j in range(blocks + 1):
            total[j] = 0.0
        add_limits(grid, opened, depth, limits, weights, grid.flows[hour], 0, total)
        least -= float(total[blocks])
        low, high, linear = grid.p_min[hour], grid.p_max[hour], grid.linear[hour]
        for j in range(curved):
            slope, curvature = linear[j] - total[j], grid.quadratic[hour, j]
            p = -slope / (2 * curvature) if curvature > 0 else -np.inf if slope > 0 else np.inf
            p = min(max(p, low[j]), high[j])
            least += p * (slope + curvature * p)
        low, high, linear, paid = low[curved:], high[curved:], linear[curved:], total[curved:]
        for j in range(blocks - curved):
            slope = linear[j] - paid[j]
            least += slope * (low[j] if slope > 0 else high[j])
        _count_work(walk, count + depth + 6, blocks)
    return least - ROUNDING * (size + abs(least))


@compiled
def _gains(grid: Grid, opened: Opened, walk: Walk, depth: int, first: int, more: int) -> None:
    """Fill `walk.gain` from the switch `first` on, for sets with up to `more` further openings."""
    gain, proof = walk.gain[depth, first:], len(grid.price) + depth
    total, price = walk.total[: len(gain)], grid.price[first:]
    for k in range(len(gain)):
        gain[k] = -price[k]
    for hour in range(len(grid.linear)):
        support, weight, start = walk.support[proof, hour], walk.weight[proof, hour], 0
        count = walk.support_size[proof, hour]
        for end in range(1, count + 1):
            # Limits of one state stand together. They share the angle across each open line.
            state = grid.outage[support[start]]
            if end < count and grid.outage[support[end]] == state:
                continue
            for k in range(len(gain)):
                total[k] = 0.0
            limits, weights = support[start:end], weight[start:end]
            add_limits(grid, opened, depth, limits, weights, grid.response, first, total)
            swing = grid.swing[0 if state < 0 else 1, first:]
            for k in range(len(gain)):
                gain[k] += abs(total[k]) * swing[k]
            _count_work(walk, end - start + depth + 4, len(gain))
            start = end
    greatest, others = walk.greatest, 0.0
    for rank in range(more):
        greatest[rank] = 0.0
    for k in range(len(gain) - 1 if more > 1 else -1, -1, -1):
        entering, gain[k] = gain[k], gain[k] + others
        others = 0.0
        for rank in range(more - 1):
            greatest[rank], entering = max(greatest[rank], entering), min(greatest[rank], entering)
            others += greatest[rank]


@compiled
def _solve(
    problem: Problem,
    lp: Tableau,
    grid: Grid,
    opened: Opened,
    walk: Walk,
    depth: int,
    proof: int,
    hour: int,
    cutoff: float,
) -> None:
    """Solve one hour's DC-OPF on the monitored limits, and keep its multipliers as this proof."""
    (m, n), blocks = problem.rows.shape, grid.linear.shape[1]
    support, weight, total = walk.support[proof, hour], walk.weight[proof, hour], walk.total
    for j in range(blocks):
        problem.low[j], problem.high[j] = grid.p_min[hour, j], grid.p_max[hour, j]
        problem.rows[m - 1, j] = grid.linear[hour, j]
    for j in range(n - blocks):
        problem.curvature[j] = grid.quadratic[hour, j]
    for limit in range(len(grid.line)):
        support[0], weight[0] = limit, 1.0
        for j in range(blocks + 1):
            total[j] = 0.0
        row = total[: blocks + 1]
        add_limits(grid, opened, depth, support[:1], weight[:1], grid.flows[hour], 0, row)
        for j in range(blocks):
            problem.rows[n + limit, j] = total[j]
        problem.constant[n + limit] = total[blocks]
        problem.low[n + limit], problem.high[n + limit] = grid.low[limit], grid.high[limit]
    # Optimal multipliers serve more topologies than those that only just pass the cutoff.
    lp.limits[state.NEXT_RESTART], lp.limits[state.CUTOFF], lp.limits[PIVOTS] = 0.0, np.inf, 0.0
    simplex.restart_if_due(problem, lp)
    feasible = simplex.solve(problem, lp, True) != simplex.INFEASIBLE
    if feasible:
        simplex.choose_bound(lp, m - 1, -1.0)
    short = max(simplex.shortfall(lp, state.get_form(lp.entering, 0)), simplex.FEASIBILITY)
    scale = 1.0 if feasible else FARKAS_LEAD * (1 + abs(cutoff)) / short
    certificate.multipliers(problem, lp)
    count = 0
    for limit in range(len(grid.line)):
        u = lp.weight[n + limit]
        end = grid.low[limit] if u > 0 else grid.high[limit]
        if u and count < len(support) and abs(end) < np.inf:
            k, count = count, count + 1
            while k > 0 and grid.outage[support[k - 1]] > grid.outage[limit]:  # sorted by state
                support[k], weight[k] = support[k - 1], weight[k - 1]
                k -= 1
            support[k], weight[k] = limit, scale * u
    walk.support_size[proof, hour] = count
    for j in range(blocks):
        walk.output[hour, j] = lp.value[j]
    _count_work(walk, (m - n) * (depth + 4 + int(lp.limits[PIVOTS])) + 8 * n, n)


@inlined
def _keep_proof(walk: Walk, source: int, target: int) -> None:
    for hour in range(walk.support.shape[1]):
        walk.support_size[target, hour] = walk.support_size[source, hour]
        for k in range(walk.support_size[source, hour]):
            walk.support[target, hour, k] = walk.support[source, hour, k]
            walk.weight[target, hour, k] = walk.weight[source, hour, k]
