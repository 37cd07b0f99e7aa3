"""Simulated annealing that holds no line's slack, so that a move is a DC-OPF on a few limits.

It is about four times as quick as `annealing.py` with every line switchable, and handles N-1.
"""

from typing import NamedTuple

import numpy as np

from ots.compiler import compiled, entry_point, inlined
from ots.methods.auto.kernel import flips, simplex, state
from ots.methods.auto.kernel.flips import NO_LINE, Topology
from ots.methods.auto.kernel.state import Problem, Tableau
from ots.problem.instance import Floats, Ints, Mask

SOLVES, FLIPS = range(2)
WIDEST = 1e4  # per-unit, in place of no limit, since the simplex method needs finite ranges
SAFE_PIVOT = 1e-4  # a warm start takes no smaller one, and leaves that limit to the simplex method


class Limits(NamedTuple):
    """The limits that the LP holds. A new one replaces that which has not bound for longest."""

    outage: Ints
    line: Ints
    last_bound: Ints
    basis: Mask
    """For each of the LP's quantities, whether it stood at a bound in the last move taken."""
    tally: Ints
    """The counts of SOLVES and FLIPS."""


class Goal(NamedTuple):
    price: Floats
    """What each switch adds to the cost while it is open."""
    budget: int
    ceiling: float
    """Only a topology whose dispatch costs no more can be the best."""
    best: Mask
    lowest: Floats
    """One number: the cost of `best`, with its prices."""


def new_limits(problem: Problem) -> Limits:
    m, n = problem.rows.shape
    outage, line = np.full((2, m - n - 1), NO_LINE)
    tally = np.zeros(FLIPS + 1, dtype=np.int64)
    return Limits(outage, line, np.zeros_like(line), np.zeros(m, dtype=bool), tally)


@entry_point
def wander(
    problem: Problem,
    lp: Tableau,
    net: Topology,
    limits: Limits,
    goal: Goal,
    moves: Ints,
    allowances: Floats,
) -> None:
    """A move (switch, pick) flips the switch, and is kept if the cost rises by less than its
    allowance. An opening first closes the open switch number |pick| if that is positive, or if
    the budget is spent."""
    if not _solve(problem, lp, net, limits, NO_LINE, np.inf):
        return
    cost, paid, count = _with_every_limit(problem, lp, net, limits, np.inf), 0.0, 0
    for line in range(len(goal.price)):
        if not net.closed[line]:
            paid, count = paid + goal.price[line], count + 1
    for k in range(len(moves) if cost < np.inf else 0):
        (line, pick), first = moves[k], NO_LINE
        change = 1 if net.closed[line] else -1
        extra = change * goal.price[line]
        if change > 0 and count > 0 and (pick > 0 or count >= goal.budget):
            first = _open_switch(net, abs(pick) % count)
            change, extra = 0, extra - goal.price[first]
            _flip(net, limits, first)
        now = _try(problem, lp, net, limits, line, cost + allowances[k] - extra)
        if now < np.inf:
            cost, paid, count = now, paid + extra, count + change
            if cost + paid < goal.lowest[0] and cost <= goal.ceiling:
                goal.lowest[0] = cost + paid
                for i in range(len(goal.best)):
                    goal.best[i] = net.closed[i]
        elif first != NO_LINE:
            _flip(net, limits, first)


@inlined
def _open_switch(net: Topology, number: int) -> int:
    line = -1
    while number >= 0:
        line += 1
        number -= not net.closed[line]
    return line


@inlined
def _flip(net: Topology, limits: Limits, line: int) -> None:
    flips.flip(net, line)
    limits.tally[FLIPS] += 1


@compiled
def _try(
    problem: Problem, lp: Tableau, net: Topology, limits: Limits, line: int, most: float
) -> float:
    """Flip the line, and return the cost. If that is above `most`, leave it and return infinity."""
    if flips.is_bridge(net, line) or not _solve(problem, lp, net, limits, line, most):
        return np.inf
    _flip(net, limits, line)
    cost = _with_every_limit(problem, lp, net, limits, most)
    if cost == np.inf:
        _flip(net, limits, line)
    return cost


@compiled
def _with_every_limit(
    problem: Problem, lp: Tableau, net: Topology, limits: Limits, most: float
) -> float:
    """Solve again until the dispatch breaks no limit. Returns its cost, or infinity."""
    for _ in range(4 * len(limits.line)):  # more limits may bind than there is room for
        for i in range(len(limits.basis)):
            limits.basis[i] = False
        for j in range(len(lp.row)):
            i, k, _, _, _ = state.get_form(lp.slots, j)
            limits.basis[i] |= i == k
        outage, line = flips.worst_overload(net, lp.value)
        if line == NO_LINE:
            return lp.value[len(lp.low) - 1]
        oldest = 0
        for place in range(len(limits.line)):
            if limits.last_bound[place] < limits.last_bound[oldest]:
                oldest = place
        limits.outage[oldest], limits.line[oldest] = outage, line
        limits.last_bound[oldest] = limits.tally[SOLVES]
        if not _solve(problem, lp, net, limits, NO_LINE, most):
            break
    return np.inf


@compiled
def _solve(
    problem: Problem, lp: Tableau, net: Topology, limits: Limits, flipped: int, most: float
) -> bool:
    """The DC-OPF on the limits held, as if a line were flipped. Does it cost at most `most`?"""
    m, n = problem.rows.shape
    for place in range(len(limits.line)):
        _write_limit(problem, n + place, net, flipped, limits.outage[place], limits.line[place])
    lp.limits[state.NEXT_RESTART], lp.limits[state.CUTOFF] = 0.0, most
    simplex.restart_if_due(problem, lp)
    for i in range(n, m - 1):
        if limits.basis[i]:
            _enter(lp, limits.basis, i)
    outcome = simplex.solve(problem, lp, True)
    limits.tally[SOLVES] += 1
    for j in range(n):
        place = int(lp.slots[j, 0]) - n
        if 0 <= place < len(limits.line):
            limits.last_bound[place] = limits.tally[SOLVES]
    return outcome == simplex.OPTIMAL


@inlined
def _write_limit(
    problem: Problem, i: int, net: Topology, flipped: int, outage: int, line: int
) -> None:
    blocks = net.flows.shape[1] - 1
    row, low, high = net.room[1, : blocks + 1], -WIDEST, WIDEST
    holds = line != NO_LINE and flips.flow_row(net, flipped, outage, line, row)
    for j in range(blocks):
        problem.rows[i, j] = row[j] if holds else 0.0
    problem.constant[i] = row[blocks] if holds else 0.0
    if holds and outage == NO_LINE:
        low, high = net.low[line], net.high[line]
    elif holds:
        high = 0.0 if outage == line else net.emergency[line]
        low = -high
    problem.low[i], problem.high[i] = max(low, -WIDEST), min(high, WIDEST)


@inlined
def _enter(lp: Tableau, basis: Mask, i: int) -> None:
    """The warm start: a limit that bound before takes the slot of an output that was free."""
    simplex.choose_bound(lp, i, 1.0)
    slot, largest = -1, SAFE_PIVOT
    for j in range(len(lp.row)):
        if lp.slots[j, 0] == j and not basis[j] and abs(lp.row[j]) > largest:
            slot, largest = j, abs(lp.row[j])
    if slot >= 0:
        simplex.pivot(lp, slot)
