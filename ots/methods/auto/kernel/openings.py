"""Flows after a few openings, as combinations of the flows with every line closed.

Opening the lines S is the same as inserting in them the angles that cancel their flows. With R the
response of flows to inserted angles, f becomes f − R[·,S] R[S,S]⁻¹ f[S] (Ruiz et al., Section III).
An outage is one more such line. So no topology needs shift factors of its own.
"""

from typing import NamedTuple

import numpy as np

from ots.compiler import compiled, inlined
from ots.problem.instance import Floats, Ints

SMALLEST_SHARE = 1e-7
"""If less of a line's own response is left, the flows without it cannot be computed reliably."""


class Grid(NamedTuple):
    """Lines are numbered by position. The switches come first, and each island's balance last."""

    response: Floats
    """R, which is symmetric."""
    cycles: Ints
    """A hash of the cycles through each line. Lines form a cut if their hashes cancel."""
    flows: Floats
    """By hour and line: the flow's slope in each block's output, and then its constant."""
    p_min: Floats
    """By hour and block. The blocks with a quadratic cost come first."""
    p_max: Floats
    linear: Floats
    quadratic: Floats
    price: Floats
    """What opening each switch costs."""
    swing: Floats
    """The greatest angle across each open switch: with no line lost, and after any outage."""
    outage: Ints
    """For each monitored limit: the lost line or −1, the line, and its range of flows."""
    line: Ints
    low: Floats
    high: Floats


class Opened(NamedTuple):
    """A stack of open lines. At depth d, the first d of `path` are open."""

    path: Ints
    cycles: Ints
    """Their hashes, each reduced by those before it."""
    inverse: Floats
    """By depth, R[S,S]⁻¹."""
    angle: Floats
    """Room for the angles that cancel some flows in the open lines."""
    pending: Floats
    """Those flows, while a sum of rows is under way."""
    unreliable: Ints
    """Counts the topologies whose flows were nearly undetermined."""


def new_opened(most: int) -> Opened:
    path, cycles, count = (np.zeros(size, dtype=np.int64) for size in (most, most, 1))
    angle, pending = np.zeros((2, most))
    return Opened(path, cycles, np.zeros((most + 1, most, most)), angle, pending, count)


@inlined
def _cycles_left(grid: Grid, opened: Opened, depth: int, line: int) -> int:
    """Zero if the line is open already, or has become a bridge."""
    left = grid.cycles[line]
    for level in range(depth):
        taken = opened.cycles[level]
        left ^= taken if left & taken & -taken else 0
    return left


@inlined
def _own_response(grid: Grid, opened: Opened, depth: int, line: int) -> float:
    """R[line, line] with the lines open, or 0 if unreliable. Fills `angle` for this line."""
    own = grid.response[line, line]
    for i in range(depth):
        angle = 0.0
        for j in range(depth):
            angle += opened.inverse[depth, i, j] * grid.response[opened.path[j], line]
        opened.angle[i] = angle
        own -= angle * grid.response[opened.path[i], line]
    if abs(own) > SMALLEST_SHARE * abs(grid.response[line, line]):
        return own
    opened.unreliable[0] += 1
    return 0.0


@inlined
def own_response(grid: Grid, opened: Opened, depth: int, line: int) -> float:
    """The same, and 0 for a line that cannot open."""
    if not _cycles_left(grid, opened, depth, line):
        return 0.0
    return _own_response(grid, opened, depth, line)


@inlined
def open_next(grid: Grid, opened: Opened, depth: int) -> bool:
    """Open `path[depth]` as well, by bordering the inverse. False if that splits an island."""
    line, inverse, angle = opened.path[depth], opened.inverse, opened.angle
    opened.cycles[depth] = _cycles_left(grid, opened, depth, line)
    own = _own_response(grid, opened, depth, line) if opened.cycles[depth] else 0.0
    if own == 0.0:
        return False
    scale, angle[depth] = 1 / own, -1.0
    for i in range(depth + 1):
        for j in range(depth + 1):
            before = inverse[depth, i, j] if i < depth and j < depth else 0.0
            inverse[depth + 1, i, j] = before + scale * angle[i] * angle[j]
    return True


@inlined
def _outage_share(grid: Grid, opened: Opened, depth: int, outage: int, line: int) -> float:
    """How much of the lost line's flow leaves `line`. A bridge or an open line moves nothing."""
    if outage < 0 or _cycles_left(grid, opened, depth, outage) == 0:
        return 0.0
    own, mutual = _own_response(grid, opened, depth, outage), grid.response[outage, line]
    for i in range(depth):
        mutual -= opened.angle[i] * grid.response[opened.path[i], line]
    return mutual / own if own else 0.0


@inlined
def _add(total: Floats, row: Floats, times: float) -> None:
    for j in range(len(total)):
        total[j] += times * row[j]


@compiled
def add_limits(
    grid: Grid,
    opened: Opened,
    depth: int,
    limits: Ints,
    weights: Floats,
    rows: Floats,
    total: Floats,
) -> None:
    """Add to `total` these multiples of the monitored flows' `rows`."""
    path, pending, response = opened.path, opened.pending, grid.response
    for i in range(depth):
        pending[i] = 0.0
    for k in range(len(limits)):
        outage, line, times = grid.outage[limits[k]], grid.line[limits[k]], weights[k]
        share = _outage_share(grid, opened, depth, outage, line)
        _add(total, rows[line], times)
        if share:
            _add(total, rows[outage], -times * share)
        for i in range(depth):
            pending[i] += times * (response[path[i], line] - share * response[path[i], outage])
    for i in range(depth):
        angle = 0.0
        for j in range(depth):
            angle += opened.inverse[depth, i, j] * pending[j]
        _add(total, rows[path[i]], -angle)
