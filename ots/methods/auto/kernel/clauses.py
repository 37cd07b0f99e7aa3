"""Decisions on a trail, and the clauses learned from dead ends, as in a SAT solver.

A clause says that at least one of its literals holds. Its first two are watched.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ots.compiler import compiled
from ots.methods.auto.kernel import simplex
from ots.methods.auto.kernel.state import UNDECIDED, Problem, Tableau
from ots.problem.instance import Floats, Ints

ASSIGNED, PROPAGATED, LEVEL, CLAUSES, CONFLICTS, LAST_RESTART, NODES = range(7)
_DECISION = -1  # as the size of a reason
_BUMP = 0.1
"""The activity for taking part in a conflict. Its certificate shares out ten times as much."""
_MOST_KEPT = 0.75  # of a full store of clauses, so that forgetting always makes room


class Trail(NamedTuple):
    tally: Ints
    """The switches ASSIGNED and PROPAGATED, the LEVEL of decisions, the CLAUSES kept, the
    CONFLICTS so far and at the LAST_RESTART, and the NODES solved."""
    order: Ints
    """The switches in the order they got a status."""
    level: Ints
    """How many decisions stood when each got it."""
    reason: NDArray[np.int32]
    """The switches that forced each, as many as `reason_size`. The last row is for a conflict."""
    reason_size: Ints
    clause: NDArray[np.int32]
    """Their literals, as many as `clause_size`. The last row is for the clause being learned."""
    clause_size: Ints
    watch: Ints
    """For each literal, a linked list of 2 · clause + position, through `link`."""
    link: Ints
    last_use: Ints
    """The count of conflicts when each clause last forced a status or failed."""
    seen: Ints
    """The latest conflict that each switch took part in."""
    gain: Floats
    """Room to sort what each status adds to a certificate."""
    activity: Floats
    """How much each switch has contributed to recent conflicts."""
    sensitivity: Floats
    """How strongly each switch has moved the limits that recently bound."""


def new_trail(switches: int, capacity: int) -> Trail:
    def whole(shape: int | tuple[int, int]) -> Ints:
        return np.zeros(shape, dtype=np.int64)

    return Trail(
        tally=whole(NODES + 1),
        order=whole(switches),
        level=whole(switches),
        reason=np.zeros((switches + 1, switches), dtype=np.int32),
        reason_size=whole(switches + 1),
        clause=np.zeros((capacity + 1, switches), dtype=np.int32),
        clause_size=whole(capacity + 1),
        watch=whole(2 * switches) - 1,
        link=whole((capacity, 2)),
        last_use=whole(capacity),
        seen=whole(switches),
        gain=np.zeros(switches),
        activity=np.zeros(switches),
        sensitivity=np.zeros(switches),
    )


@compiled
def fails(lp: Tableau, literal: int) -> bool:
    return lp.status[literal >> 1] == 1 - (literal & 1)


@compiled
def assign(problem: Problem, lp: Tableau, trail: Trail, literal: int) -> None:
    switch = literal >> 1
    simplex.set_status(problem, lp, switch, literal & 1)
    trail.level[switch] = trail.tally[LEVEL]
    trail.order[trail.tally[ASSIGNED]] = switch
    trail.tally[ASSIGNED] += 1


@compiled
def decide(problem: Problem, lp: Tableau, trail: Trail, literal: int) -> None:
    trail.tally[LEVEL] += 1
    trail.reason_size[literal >> 1] = _DECISION
    assign(problem, lp, trail, literal)


@compiled
def backtrack(problem: Problem, lp: Tableau, trail: Trail, level: int) -> None:
    count = trail.tally
    while count[ASSIGNED] > 0 and trail.level[trail.order[count[ASSIGNED] - 1]] > level:
        count[ASSIGNED] -= 1
        simplex.set_status(problem, lp, trail.order[count[ASSIGNED]], UNDECIDED)
    count[PROPAGATED], count[LEVEL] = min(count[PROPAGATED], count[ASSIGNED]), level


@compiled
def _blame(lp: Tableau, trail: Trail, switch: int, table: Ints, row: int, size: int) -> None:
    """The failed literals of a clause or rule become the reason for `switch`."""
    count = 0
    for k in range(size):
        if fails(lp, table[row, k]):
            trail.reason[switch, count] = table[row, k] >> 1
            count += 1
    trail.reason_size[switch] = count


@compiled
def _watch(trail: Trail, clause: int, position: int) -> None:
    literal = trail.clause[clause, position]
    trail.link[clause, position], trail.watch[literal] = trail.watch[literal], 2 * clause + position


@compiled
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


@compiled
def _visit_watchers(problem: Problem, lp: Tableau, trail: Trail, failed: int) -> bool:
    """Each clause that watches this literal watches another, or forces its last one."""
    clauses, consistent = trail.clause, True
    entry, trail.watch[failed] = trail.watch[failed], -1
    while entry >= 0:
        c, position = entry >> 1, entry & 1
        entry, other, size = trail.link[c, position], clauses[c, 1 - position], trail.clause_size[c]
        if consistent and not fails(lp, other ^ 1):
            for k in range(2, size):
                if not fails(lp, clauses[c, k]):
                    clauses[c, position], clauses[c, k] = clauses[c, k], failed
                    break
            if clauses[c, position] == failed:
                trail.last_use[c], consistent = trail.tally[CONFLICTS], not fails(lp, other)
                _blame(lp, trail, other >> 1 if consistent else len(lp.status), clauses, c, size)
                if consistent:
                    assign(problem, lp, trail, other)
        _watch(trail, c, position)
    return consistent


@compiled
def _spare(problem: Problem, lp: Tableau, rule: int) -> int:
    """How many more of a rule's literals may fail."""
    left = problem.rule_size[rule] - problem.rule_least[rule]
    for k in range(problem.rule_size[rule]):
        left -= fails(lp, problem.rule[rule, k])
    return left


@compiled
def obeys_rules(problem: Problem, lp: Tableau) -> bool:
    broken = 0
    for rule in range(len(problem.rule)):
        broken += _spare(problem, lp, rule) < 0
    return broken == 0


@compiled
def _apply_rules(problem: Problem, lp: Tableau, trail: Trail) -> bool:
    for rule in range(len(problem.rule)):
        left, size = _spare(problem, lp, rule), problem.rule_size[rule]
        if left < 0:
            _blame(lp, trail, len(lp.status), problem.rule, rule, size)
            return False
        for k in range(size if left == 0 else 0):
            literal = problem.rule[rule, k]
            if lp.status[literal >> 1] == UNDECIDED:
                _blame(lp, trail, literal >> 1, problem.rule, rule, size)
                assign(problem, lp, trail, literal)
    return True


@compiled
def learn(problem: Problem, lp: Tableau, trail: Trail) -> bool:
    """Turn the conflict into a clause, and jump back to where that forces a status.

    Returns False if the conflict rests on no decision, so that nothing is left to search.
    """
    conflict, learned, top = len(lp.status), len(trail.link), 0
    for k in range(trail.reason_size[conflict]):
        top = max(top, trail.level[trail.reason[conflict, k]])
    if top == 0:
        return False
    backtrack(problem, lp, trail, top)
    trail.tally[CONFLICTS] += 1
    size = trail.clause_size[learned] = _drop_implied(trail, _resolve(lp, trail))
    backtrack(problem, lp, trail, trail.level[trail.clause[learned, 1] >> 1] if size > 1 else 0)
    if trail.tally[CLAUSES] == learned:
        _forget(trail)
    if size > 1:
        _keep(trail, learned, trail.tally[CONFLICTS])
    _blame(lp, trail, trail.clause[learned, 0] >> 1, trail.clause, learned, size)
    assign(problem, lp, trail, trail.clause[learned, 0])
    return True


@compiled
def _resolve(lp: Tableau, trail: Trail) -> int:
    """Replace statuses of this level by their reasons until one is left. It leads the clause."""
    stamp, learned, size, pending = trail.tally[CONFLICTS], len(trail.link), 1, 0
    source, position = len(lp.status), trail.tally[ASSIGNED]
    while True:
        for k in range(trail.reason_size[source]):
            switch = trail.reason[source, k]
            if trail.seen[switch] != stamp and trail.level[switch] > 0:
                trail.seen[switch] = stamp
                trail.activity[switch] += _BUMP
                if trail.level[switch] == trail.tally[LEVEL]:
                    pending += 1
                else:
                    trail.clause[learned, size] = 2 * switch + 1 - lp.status[switch]
                    size += 1
        position -= 1
        while trail.seen[trail.order[position]] != stamp:
            position -= 1
        source, pending = trail.order[position], pending - 1
        if pending == 0:
            trail.clause[learned, 0] = 2 * source + 1 - lp.status[source]
            return size


@compiled
def _drop_implied(trail: Trail, size: int) -> int:
    """Take out the literals that the others imply, and put the latest of the rest second."""
    clause, learned, kept = trail.clause, len(trail.link), 1
    for k in range(1, size):
        literal, switch = clause[learned, k], clause[learned, k] >> 1
        needed = trail.reason_size[switch] == _DECISION
        for r in range(trail.reason_size[switch]):
            cause = trail.reason[switch, r]
            needed |= trail.seen[cause] != trail.tally[CONFLICTS] and trail.level[cause] > 0
        if needed:
            clause[learned, kept] = literal
            if trail.level[switch] > trail.level[clause[learned, 1] >> 1]:
                clause[learned, 1], clause[learned, kept] = literal, clause[learned, 1]
            kept += 1
    return kept


@compiled
def _keep(trail: Trail, source: int, last_use: int) -> None:
    """Copy a clause to the first free row, and watch it."""
    c = trail.tally[CLAUSES]
    for k in range(trail.clause_size[source]):
        trail.clause[c, k] = trail.clause[source, k]
    trail.clause_size[c], trail.last_use[c] = trail.clause_size[source], last_use
    _watch(trail, c, 0)
    _watch(trail, c, 1)
    trail.tally[CLAUSES] += 1


@compiled
def _forget(trail: Trail) -> None:
    """Keep the clauses that were used more recently than the average."""
    total, mean, trail.tally[CLAUSES] = trail.tally[CLAUSES], 0.0, 0
    for c in range(total):
        mean += trail.last_use[c] / total
    for literal in range(len(trail.watch)):
        trail.watch[literal] = -1
    for c in range(total):
        if trail.last_use[c] > mean and trail.tally[CLAUSES] < int(_MOST_KEPT * total):
            _keep(trail, c, trail.last_use[c])
