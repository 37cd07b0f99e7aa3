"""What a proof, which is any multipliers u on the monitored limits, says of a set of openings.

It bounds the set's cost from below, by the least value of cost − Σ u·(flow − limit) over the
outputs' ranges. Opening one more line lowers that bound by at most its big-M times the price of an
angle inserted in it, whatever else opens. That rules out whole families of sets at once.
"""

from typing import NamedTuple

import numpy as np

from ots.compiler import compiled, inlined
from ots.methods.auto.kernel import openings
from ots.methods.auto.kernel.openings import Grid, Opened, add_limits, new_opened
from ots.problem.instance import Floats, Ints

ROUNDING = 1e-9
"""More than `certificate.py` gives away, since here the rows carry the errors of their updates."""
ROW_WORK, CELL_WORK = 2e-3, 5e-5
"""Adding a row to another counts as this much work, and each of its numbers as this much more."""
DEPTH, FLOOR, FIRST, LAST, FOUND_DEPTH = range(5)
VISITED = -np.inf
"""The gain of a switch whose sets have had their turn."""


class Walk(NamedTuple):
    """A depth-first walk over the sets that add switches to a fixed few."""

    place: Ints
    """The DEPTH of the set at hand, and the FLOOR of fixed ones. The first switch that a set
    adds lies from FIRST to before LAST. The set found last is the first FOUND_DEPTH of `found`."""
    found: Ints
    output: Floats
    """By hour, the dispatch of the last LP."""
    bound: Floats
    """By depth, what the set at hand is known to cost."""
    gain: Floats
    """By depth and switch, the most that opening it can take off that bound, or VISITED."""
    support: Ints
    """The limits that have multipliers, by proof and hour. Each switch keeps a proof, and then each
    depth."""
    weight: Floats
    support_size: Ints
    paid: Floats
    """By hour, the rows of the last proof in sum, less its limits. The last row is spare room."""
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
        paid=np.zeros((hours + 1, blocks + 1)),
        total=np.zeros(max(blocks + 1, switches)),
        greatest=np.zeros(most + 1),
        work=np.zeros(1),
    )


@inlined
def count_work(walk: Walk, rows: int, length: int) -> None:
    walk.work[0] += rows * (ROW_WORK + CELL_WORK * length)


@compiled
def bound(grid: Grid, opened: Opened, walk: Walk, depth: int, proof: int) -> float:
    """What these multipliers prove that the set at hand costs."""
    (hours, blocks), least = grid.linear.shape, _price(grid, opened, depth)
    for hour in range(hours):
        count, paid, size = walk.support_size[proof, hour], walk.paid[hour], 0.0
        limits, weights = walk.support[proof, hour, :count], walk.weight[proof, hour, :count]
        for j in range(blocks + 1):
            paid[j] = 0.0
        add_limits(grid, opened, depth, limits, weights, grid.flows[hour], paid)
        for k in range(count):
            term = weights[k] * (grid.low[limits[k]] if weights[k] > 0 else grid.high[limits[k]])
            paid[blocks], size = paid[blocks] - term, size + abs(term) + abs(weights[k])
        paid[blocks] += ROUNDING * size
        least += _least_cost(grid, hour, paid)
        count_work(walk, count + depth + 6, blocks)
    return least


@inlined
def _price(grid: Grid, opened: Opened, depth: int) -> float:
    total = 0.0
    for level in range(depth):
        total += grid.price[opened.path[level]]
    return total


@inlined
def _least_cost(grid: Grid, hour: int, paid: Floats) -> float:
    """The least of the hour's cost less this row, over the outputs' ranges."""
    blocks, curved = grid.linear.shape[1], grid.quadratic.shape[1]
    low, high, linear = grid.p_min[hour], grid.p_max[hour], grid.linear[hour]
    least = -float(paid[blocks])
    for j in range(curved):
        slope, curvature = linear[j] - paid[j], grid.quadratic[hour, j]
        p = -slope / (2 * curvature) if curvature > 0 else -np.inf if slope > 0 else np.inf
        p = min(max(p, low[j]), high[j])
        least += p * (slope + curvature * p)
    low, high, linear, paid = low[curved:], high[curved:], linear[curved:], paid[curved:]
    for j in range(blocks - curved):
        slope = linear[j] - paid[j]
        least += slope * (low[j] if slope > 0 else high[j])
    return least - ROUNDING * (1 + abs(least))


@compiled
def fill_gains(grid: Grid, opened: Opened, walk: Walk, depth: int) -> None:
    """Fill `walk.gain` at this depth, from the depth's own proof."""
    gain, proof = walk.gain[depth], len(grid.price) + depth
    total, above, first = walk.total[: len(gain)], walk.gain[depth - 1], walk.place[FIRST]
    at_floor = depth == walk.place[FLOOR]
    for k in range(len(gain)):
        visited = k < first if at_floor else above[k] == VISITED
        gain[k] = VISITED if visited else -grid.price[k]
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
            add_limits(grid, opened, depth, limits, weights, grid.response, total)
            swing = grid.swing[0 if state < 0 else 1]
            for k in range(len(gain)):
                gain[k] += abs(total[k]) * swing[k]
            count_work(walk, end - start + depth + 4, len(gain))
            start = end


@compiled
def rule_out_last(grid: Grid, opened: Opened, walk: Walk, depth: int, cutoff: float) -> None:
    """Apply the proof of the last `bound` and `fill_gains` to each set with one more opening.

    With one hour and no outage in it, such a set adds just one row: the angle that opens the line,
    at the price in `walk.total`. Most of all sets end here.
    """
    proof = len(grid.price) + depth
    count = walk.support_size[proof, 0]
    if len(grid.linear) > 1 or not count or grid.outage[walk.support[proof, 0, count - 1]] >= 0:
        return
    gain, paid, row, flows = walk.gain[depth], walk.paid[0], walk.paid[1], grid.flows[0]
    spare, price = walk.bound[depth] - cutoff, _price(grid, opened, depth)
    for k in range(walk.place[LAST] if depth == walk.place[FLOOR] else len(gain)):
        if gain[k] < spare or gain[k] == VISITED:
            continue
        own = openings.own_response(grid, opened, depth, k)
        if own:
            times = walk.total[k] / own
            for j in range(len(row)):
                row[j] = paid[j] - times * flows[k, j]
            for i in range(depth):
                line, share = opened.path[i], times * opened.angle[i]
                for j in range(len(row)):
                    row[j] += share * flows[line, j]
            if _least_cost(grid, 0, row) + price + grid.price[k] > cutoff:
                gain[k] = VISITED
            count_work(walk, depth + 3, len(row))


@inlined
def keep_proof(walk: Walk, source: int, target: int) -> None:
    for hour in range(walk.support.shape[1]):
        walk.support_size[target, hour] = walk.support_size[source, hour]
        for k in range(walk.support_size[source, hour]):
            walk.support[target, hour, k] = walk.support[source, hour, k]
            walk.weight[target, hour, k] = walk.weight[source, hour, k]
