"""Decisions on a trail, and the clauses learned from dead ends, as in a SAT solver.

A literal is 2 · switch + status. A clause says that at least one of its literals holds.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ots.methods.auto.kernel import simplex
from ots.methods.auto.kernel.state import UNDECIDED, Problem, Tableau, compiled, inlined
from ots.problem.instance import Floats, Ints

ASSIGNED, PROPAGATED, LEVEL, CLAUSES, CONFLICTS, LAST_RESTART, NODES = range(7)
_DECISION = -1


class Trail(NamedTuple):
    tally: Ints
    """The counts named above."""
    order: Ints
    """The switches in the order they got a status."""
    level: Ints
    """How many decisions stood when each got it."""
    reason: NDArray[np.int32]
    """Rows (count, switches...): the statuses that forced each. The last row is for a conflict."""
    clause: NDArray[np.int32]
    """Rows (count, literals...). The first two literals are watched."""
    watch: Ints
    """For each literal, a linked list of 2 · clause + position, through `link`."""
    link: Ints
    last_use: Ints
    seen: Ints
    learned: Ints
    gain: Floats
    activity: Floats
    """How much each switch has contributed to recent conflicts."""
    sensitivity: Floats
    """How strongly each switch has moved the limits that recently bound."""


def new_trail(switches: int, capacity: int) -> Trail:
    def whole(*shape: int, fill: int = 0) -> Ints:
        return np.full(shape, fill, dtype=np.int64)

    return Trail(
        tally=whole(7),
        order=whole(switches),
        level=whole(switches),
        reason=np.zeros((switches + 1, switches + 1), dtype=np.int32),
        clause=np.zeros((capacity, switches + 1), dtype=np.int32),
        watch=whole(2 * switches, fill=-1),
        link=whole(capacity, 2),
        last_use=whole(capacity),
        seen=whole(switches),
        learned=whole(switches + 2),
        gain=np.zeros(switches),
        activity=np.zeros(switches),
        sensitivity=np.zeros(switches),
    )


@inlined
def fails(lp: Tableau, literal: int) -> bool:
    return lp.status[literal >> 1] == 1 - (literal & 1)


@compiled
def assign(problem: Problem, lp: Tableau, trail: Trail, literal: int) -> None:
    switch = literal >> 1
    simplex.set_status(problem, lp, switch, literal & 1)
    trail.level[switch] = trail.tally[LEVEL]
    trail.order[trail.tally[ASSIGNED]] = switch
    trail.tally[ASSIGNED] += 1


@inlined
def decide(problem: Problem, lp: Tableau, trail: Trail, literal: int) -> None:
    trail.tally[LEVEL] += 1
    trail.reason[literal >> 1, 0] = _DECISION
    assign(problem, lp, trail, literal)


@compiled
def backtrack(problem: Problem, lp: Tableau, trail: Trail, level: int) -> None:
    count = trail.tally
    while count[ASSIGNED] > 0 and trail.level[trail.order[count[ASSIGNED] - 1]] > level:
        count[ASSIGNED] -= 1
        simplex.set_status(problem, lp, trail.order[count[ASSIGNED]], UNDECIDED)
    count[PROPAGATED], count[LEVEL] = min(count[PROPAGATED], count[ASSIGNED]), level


@inlined
def _blame(lp: Tableau, trail: Trail, switch: int, table: np.ndarray, row: int, first: int) -> None:
    """The failed literals of a clause or rule become the reason for `switch`."""
    count = 0
    for k in range(first, first + table[row, 0]):
        if fails(lp, table[row, k]):
            count += 1
            trail.reason[switch, count] = table[row, k] >> 1
    trail.reason[switch, 0] = count


@inlined
def _watch(trail: Trail, clause: int, position: int) -> None:
    literal = trail.clause[clause, 1 + position]
    trail.link[clause, position], trail.watch[literal] = trail.watch[literal], 2 * clause + position


@inlined
def propagate(problem: Problem, lp: Tableau, trail: Trail) -> bool:
    """Set every status that the clauses and the rules force. False on a conflict."""
    count = trail.tally
    while True:
        while count[PROPAGATED] < count[ASSIGNED]:
            switch = trail.order[count[PROPAGATED]]
            count[PROPAGATED] += 1
            if not _visit_watchers(problem, lp, trail, 2 * switch + 1 - lp.status[switch]):
                return False
        if not _apply_rules(problem, lp, trail):
            return False
        if count[PROPAGATED] == count[ASSIGNED]:
            return True


@inlined
def _visit_watchers(problem: Problem, lp: Tableau, trail: Trail, failed: int) -> bool:
    """Each clause that watches this literal watches another, or forces its last one."""
    clauses, consistent = trail.clause, True
    entry, trail.watch[failed] = trail.watch[failed], -1
    while entry >= 0:
        c, position = entry >> 1, entry & 1
        entry, other = trail.link[c, position], clauses[c, 2 - position]
        if consistent and not fails(lp, other ^ 1):
            for k in range(3, clauses[c, 0] + 1):
                if not fails(lp, clauses[c, k]):
                    clauses[c, 1 + position], clauses[c, k] = clauses[c, k], failed
                    break
            if clauses[c, 1 + position] == failed:
                trail.last_use[c], consistent = trail.tally[CONFLICTS], not fails(lp, other)
                _blame(lp, trail, other >> 1 if consistent else len(lp.status), clauses, c, 1)
                if consistent:
                    assign(problem, lp, trail, np.int64(other))
        _watch(trail, c, position)
    return consistent


@inlined
def _spare(problem: Problem, lp: Tableau, rule: int) -> int:
    """How many more of a rule's literals may fail."""
    left = problem.rules[rule, 0] - problem.rules[rule, 1]
    for k in range(2, 2 + problem.rules[rule, 0]):
        left -= fails(lp, problem.rules[rule, k])
    return left


@inlined
def obeys_rules(problem: Problem, lp: Tableau) -> bool:
    broken = 0
    for rule in range(len(problem.rules)):
        broken += _spare(problem, lp, rule) < 0
    return broken == 0


@inlined
def _apply_rules(problem: Problem, lp: Tableau, trail: Trail) -> bool:
    rules = problem.rules
    for rule in range(len(rules)):
        left = _spare(problem, lp, rule)
        if left < 0:
            _blame(lp, trail, len(lp.status), rules, rule, 2)
            return False
        for k in range(2, 2 + rules[rule, 0] if left == 0 else 0):
            if lp.status[rules[rule, k] >> 1] == UNDECIDED:
                _blame(lp, trail, rules[rule, k] >> 1, rules, rule, 2)
                assign(problem, lp, trail, rules[rule, k])
    return True


@inlined
def learn(problem: Problem, lp: Tableau, trail: Trail) -> bool:
    """Turn the conflict into a clause, and jump back to where that forces a status.

    Returns False if the conflict rests on no decision, so that nothing is left to search.
    """
    conflict, top = len(lp.status), 0
    for k in range(1, trail.reason[conflict, 0] + 1):
        top = max(top, trail.level[trail.reason[conflict, k]])
    if top == 0:
        return False
    backtrack(problem, lp, trail, top)
    trail.tally[CONFLICTS] += 1
    size = _drop_implied(trail, _resolve(lp, trail))
    backtrack(problem, lp, trail, trail.level[trail.learned[2] >> 1] if size > 1 else 0)
    if trail.tally[CLAUSES] == len(trail.clause):
        _forget(trail)
    c, trail.learned[0] = trail.tally[CLAUSES], size
    for k in range(size + 1):
        trail.clause[c, k] = trail.learned[k]
    if size > 1:
        trail.last_use[c] = trail.tally[CONFLICTS]
        _watch(trail, c, 0)
        _watch(trail, c, 1)
        trail.tally[CLAUSES] += 1
    _blame(lp, trail, trail.learned[1] >> 1, trail.clause, c, 1)
    assign(problem, lp, trail, trail.learned[1])
    return True


@inlined
def _resolve(lp: Tableau, trail: Trail) -> int:
    """Replace statuses of this level by their reasons until one is left. It leads the clause."""
    stamp, size, pending = trail.tally[CONFLICTS], 1, 0
    source, position = len(lp.status), trail.tally[ASSIGNED]
    while True:
        for k in range(1, trail.reason[source, 0] + 1):
            switch = trail.reason[source, k]
            if trail.seen[switch] != stamp and trail.level[switch] > 0:
                trail.seen[switch] = stamp
                trail.activity[switch] += 0.1
                if trail.level[switch] == trail.tally[LEVEL]:
                    pending += 1
                else:
                    size += 1
                    trail.learned[size] = 2 * switch + 1 - lp.status[switch]
        position -= 1
        while trail.seen[trail.order[position]] != stamp:
            position -= 1
        source, pending = trail.order[position], pending - 1
        if pending == 0:
            trail.learned[1] = 2 * source + 1 - lp.status[source]
            return size


@inlined
def _drop_implied(trail: Trail, size: int) -> int:
    """Take out the literals that the others imply, and put the latest of the rest second."""
    learned, kept = trail.learned, 1
    for k in range(2, size + 1):
        switch = learned[k] >> 1
        needed = trail.reason[switch, 0] == _DECISION
        for r in range(1, trail.reason[switch, 0] + 1):
            cause = trail.reason[switch, r]
            needed |= trail.seen[cause] != trail.tally[CONFLICTS] and trail.level[cause] > 0
        if needed:
            kept += 1
            learned[kept] = learned[k]
            if trail.level[switch] > trail.level[learned[2] >> 1]:
                learned[2], learned[kept] = learned[kept], learned[2]
    return kept


@inlined
def _forget(trail: Trail) -> None:
    """Keep the clauses that were used more recently than the average."""
    total, mean, kept = trail.tally[CLAUSES], 0.0, 0
    for c in range(total):
        mean += trail.last_use[c] / total
    for literal in range(len(trail.watch)):
        trail.watch[literal] = -1
    for c in range(total):
        if trail.last_use[c] > mean and kept < total * 3 // 4:
            for k in range(trail.clause[c, 0] + 1):
                trail.clause[kept, k] = trail.clause[c, k]
            trail.last_use[kept] = trail.last_use[c]
            _watch(trail, kept, 0)
            _watch(trail, kept, 1)
            kept += 1
    trail.tally[CLAUSES] = kept
