"""Depth-first branch and bound under a cost cutoff, which learns from each dead end."""

import numpy as np

from ots.compiler import compiled, entry_point
from ots.methods.auto.kernel import certificate, clauses, simplex, state
from ots.methods.auto.kernel.clauses import ASSIGNED, CONFLICTS, LAST_RESTART, NODES, Trail
from ots.methods.auto.kernel.state import CLOSED, OPEN, PIVOTS, UNDECIDED, Problem, Tableau

EXHAUSTED, FOUND, PAUSED = range(3)

_CONFLICTS_BETWEEN_RESTARTS = 100  # so that early decisions are made again on what was learned
_CONFLICT_WORK = 0.25  # in pivots, so that conflicts without an LP count as work too
_ACTIVITY_DECAY = 0.95  # for each conflict: the last twenty or so count
_SENSITIVITY_MEMORY = 1000  # in nodes, as the limits that bind change more slowly than that
_ZERO = simplex.FEASIBILITY  # a flow or slack within the simplex's tolerance counts as none
_NO_PRICE = 1e-9  # a shadow price below this is rounding
_LEAST_TOTAL, _LEAST_SENSITIVITY = 1e-12, 1e-9  # where no limit binds, distance alone decides
_LEAST_SHARE = 1e-3  # a slack hardly moves the flow of a near bridge: this caps its distance
_SETTLED_OPEN, _UNSETTLED = 0.5, 1.0  # base scores: an impossible state first, then open lines


@entry_point
def relaxation_bound(problem: Problem, lp: Tableau) -> float:
    """How far the present statuses are proved to cost above the cutoff; negative if below."""
    simplex.restart_if_due(problem, lp)
    outcome = simplex.solve(problem, lp, True)
    if outcome == simplex.INFEASIBLE and certificate.contradiction(problem, lp) > 0:
        return np.inf
    simplex.choose_bound(lp, len(lp.low) - 1, -1.0)
    return certificate.contradiction(problem, lp)


@entry_point
def search(problem: Problem, lp: Tableau, trail: Trail, pivots: float) -> int:
    """Go on for about this many pivots. If FOUND, `lp` holds a topology below the cutoff."""
    end, count = lp.limits[PIVOTS] + pivots, trail.tally
    while lp.limits[PIVOTS] < end:
        consistent = clauses.propagate(problem, lp, trail)
        assigned = count[ASSIGNED]
        if not (consistent and _solve_node(problem, lp, trail)):
            if not clauses.learn(problem, lp, trail):
                return EXHAUSTED
            lp.limits[PIVOTS] += _CONFLICT_WORK
        elif count[CONFLICTS] >= count[LAST_RESTART] + _CONFLICTS_BETWEEN_RESTARTS:
            count[LAST_RESTART] = count[CONFLICTS]
            clauses.backtrack(problem, lp, trail, 0)
        elif count[ASSIGNED] == assigned:
            literal = _choose_branch(problem, lp, trail)
            if literal < 0:
                return FOUND
            clauses.decide(problem, lp, trail, literal)
    return PAUSED


@compiled
def _solve_node(problem: Problem, lp: Tableau, trail: Trail) -> bool:
    """Solve the relaxation, and set the statuses that its prices force. False on a conflict."""
    simplex.restart_if_due(problem, lp)
    outcome = simplex.solve(problem, lp, True)
    if outcome != simplex.INFEASIBLE:
        simplex.choose_bound(lp, len(lp.low) - 1, -1.0)
    excess, assigned = certificate.contradiction(problem, lp), trail.tally[ASSIGNED]
    _update_sensitivity(problem, lp, trail)
    if excess > 0:
        _explain(lp, trail, len(lp.status), excess, assigned)
        _update_activity(trail)
        return False
    if outcome != simplex.OPTIMAL:
        lp.limits[state.NEXT_RESTART] = 0.0  # the tableau is in doubt; branching on is always safe
    for switch in range(len(lp.status)):
        dearer_closed = lp.term[switch, CLOSED] - lp.term[switch, OPEN]
        if lp.status[switch] == UNDECIDED and excess + abs(dearer_closed) > 0:
            _explain(lp, trail, switch, excess + abs(dearer_closed), assigned)
            clauses.assign(problem, lp, trail, 2 * switch + (OPEN if dearer_closed > 0 else CLOSED))
    return True


@compiled
def _explain(lp: Tableau, trail: Trail, row: int, excess: float, assigned: int) -> None:
    """Record which of the first `assigned` statuses a certificate needs to stay positive."""
    reason, gain, count = trail.reason, trail.gain, 0
    for position in range(assigned):
        switch = trail.order[position]
        added = lp.term[switch, lp.status[switch]] - lp.term[switch, 1 - lp.status[switch]]
        if added > 0 and trail.level[switch] > 0:
            k, count = count, count + 1
            while k > 0 and gain[k - 1] < added:  # keep them sorted, the greatest first
                gain[k], reason[row, k] = gain[k - 1], reason[row, k - 1]
                k -= 1
            gain[k], reason[row, k] = added, switch
    while count > 0 and gain[count - 1] < excess:
        count -= 1
        excess -= gain[count]
    trail.reason_size[row] = count


@compiled
def _update_activity(trail: Trail) -> None:
    conflict, total = len(trail.activity), 0.0
    for switch in range(conflict):
        trail.activity[switch] *= _ACTIVITY_DECAY
    for k in range(trail.reason_size[conflict]):
        total += trail.gain[k]
    for k in range(trail.reason_size[conflict]):
        trail.activity[trail.reason[conflict, k]] += trail.gain[k] / total


@compiled
def _update_sensitivity(problem: Problem, lp: Tableau, trail: Trail) -> None:
    """Average, over recent nodes, each binding limit's price times each switch's effect on it."""
    m, n = problem.rows.shape
    trail.tally[NODES] += 1
    total, now = _LEAST_TOTAL, trail.gain
    for switch in range(len(now)):
        now[switch] = 0.0
    for j in range(n + 1):
        i, k, a, _, _ = state.get_form(lp.slots, j) if j < n else state.get_form(lp.entering, 0)
        price = abs(a) if j == n else abs(lp.row[j]) if i == k else 0.0
        if price > _NO_PRICE and n <= i < m - 1 and lp.low[i] < lp.high[i]:
            total += price
            for switch in range(len(now)):
                now[switch] += price * problem.influence[i, switch]
    share = 1 / min(trail.tally[NODES], _SENSITIVITY_MEMORY)
    for switch in range(len(now)):
        trail.sensitivity[switch] += share * (now[switch] / total - trail.sensitivity[switch])


@compiled
def _choose_branch(problem: Problem, lp: Tableau, trail: Trail) -> int:
    """The switch whose impossible state matters most, with the status that is nearer to it."""
    best, choice = -1.0, -1
    for switch in range(len(lp.status)):
        if lp.status[switch] != UNDECIDED:
            continue
        # How far the slack must move to open the line, and to close it.
        to_open, to_close = 0.0, 0.0
        for pair in range(problem.first_pair[switch], problem.first_pair[switch + 1]):
            f, v = problem.flow[pair], problem.slack[pair]
            if abs(lp.value[f]) > _ZERO:
                share = max(abs(problem.rows[f, v]), _LEAST_SHARE)
                to_open = max(to_open, abs(lp.value[f]) / share)
            to_close = max(to_close, abs(lp.value[v]))
        distance = min(to_open, to_close)
        status = CLOSED if to_close <= max(to_open, _ZERO) else OPEN
        openness = problem.openness[switch]
        if openness >= 0:  # a line that is open, or built, may have paid only a part of its price
            value, is_candidate = lp.value[openness], problem.rows[-1, openness] < 0
            unpaid = 1 - value if status == OPEN else value * is_candidate
            distance = max(distance, unpaid * max(to_open, to_close))
        score = _SETTLED_OPEN * (status == OPEN)
        if distance > _ZERO:
            effect = distance * (trail.sensitivity[switch] + _LEAST_SENSITIVITY)
            score = _UNSETTLED + effect * np.sqrt(1 + trail.activity[switch])
        if score > best:
            best, choice = score, 2 * switch + status
    return choice
