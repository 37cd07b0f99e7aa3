"""A dense dual simplex method for the relaxation, in which an undecided pair lies in its hull.

Nothing here has to be trusted: `certificate.py` checks each conclusion against the problem's own
rows. So rounding errors are never repaired, only discarded by a restart, and the tolerances
affect the speed of a proof but not its truth.
"""

import numpy as np

from ots.compiler import compiled
from ots.methods.auto.kernel import state
from ots.methods.auto.kernel.state import FACES, Form, Problem, Tableau, get_form, set_form

OPTIMAL, INFEASIBLE, STALLED = range(3)

FEASIBILITY = 1e-6
"""By how much a bound may be broken, in per-unit: 0.1 kW on a base of 100 MVA."""
_FACE_FEASIBILITY = 10 * FEASIBILITY  # a face only strengthens the bound, so it may be looser
SMALLEST_PIVOT = 1e-8
"""Dividing by less would leave under half of a number's digits."""
_DUAL_TOLERANCE = 1e-10
"""A reduced cost may take the wrong sign by this much, in return for a larger pivot."""
_INDIFFERENT = 100 * _DUAL_TOLERANCE  # such errors add up, and are no reason to move a slot
_PAST_CUTOFF = 1e-10  # a cost that only rounding puts above the cutoff gives no proof
_LEAST_NORM = 1e-12  # a broken form that no slot moves is the steepest edge, not a division by 0
_RESTART_A_SLOT, _RESTART_BASE = 30, 1000
"""The pivots between restarts: many times the few for each slot that a fresh start takes."""
_STALL_A_SLOT, _STALL_BASE = 10, 100
"""After so many pivots a solve is taken to be cycling."""


@compiled
def restart_if_due(problem: Problem, lp: Tableau) -> None:
    """Return to the problem's own rows, with the cost as the objective."""
    if lp.limits[state.PIVOTS] < lp.limits[state.NEXT_RESTART]:
        return
    m, n = problem.rows.shape
    lp.limits[state.NEXT_RESTART] = lp.limits[state.PIVOTS] + _RESTART_A_SLOT * n + _RESTART_BASE
    for i in range(m + 1):
        lp.value[i] = problem.constant[min(i, m - 1)]
        for j in range(n):
            lp.slope[i, j] = problem.rows[min(i, m - 1), j]
    for j in range(n):
        set_form(lp.slots, j, (j, j, 1.0, 0.0, 0.0))
        lp.slot_value[j] = 0.0
    for i in range(m):
        lp.low[i], lp.high[i] = problem.low[i], problem.high[i]
    for switch in range(len(lp.status)):
        set_status(problem, lp, switch, lp.status[switch])


@compiled
def set_status(problem: Problem, lp: Tableau, switch: int, status: int) -> None:
    lp.status[switch], openness = status, problem.openness[switch]
    if openness >= 0:
        lp.low[openness], lp.high[openness] = status == state.OPEN, status != state.CLOSED
    for pair in range(problem.first_pair[switch], problem.first_pair[switch + 1]):
        if status == state.UNDECIDED:
            _set_faces(problem, lp, pair)
        for i, zero_if in ((problem.flow[pair], state.OPEN), (problem.slack[pair], state.CLOSED)):
            low, high = problem.low[i], problem.high[i]
            if status == state.UNDECIDED:
                low, high = min(low, 0.0), max(high, 0.0)
            elif status == zero_if:
                low, high = 0.0, 0.0
            lp.low[i], lp.high[i] = low, high


@compiled
def _set_faces(problem: Problem, lp: Tableau, pair: int) -> None:
    """The four big-M rows. Without an openness, z is eliminated between a flow's and a slack's."""
    f, v, openness = problem.flow[pair], problem.slack[pair], problem.openness[problem.switch[pair]]
    for face in range(FACES):
        flow_sign, flow = (1.0, problem.high[f]) if face < 2 else (-1.0, -problem.low[f])
        slack_sign, slack = (1.0, problem.high[v]) if face % 2 else (-1.0, -problem.low[v])
        if openness < 0:
            a, b = -flow_sign * abs(slack), -slack_sign * abs(flow)
            scale = 1 / max(abs(a), abs(b)) if flow * slack > 0 else 0.0
            form = f, v, a * scale, b * scale, -slack * abs(flow) * scale
        elif flow_sign != slack_sign:
            form = f, openness, -flow_sign, -flow, -flow
        else:
            form = v, openness, -slack_sign, slack, 0.0
        set_form(lp.faces, FACES * pair + face, form)


@compiled
def solve(problem: Problem, lp: Tableau, by_cost: bool) -> int:
    """If it is INFEASIBLE, the entering form is the one that cannot be met.

    `by_cost` says that the objective is the cost, which may then be cut off at any pivot.
    """
    cost = len(lp.low) - 1
    lp.high[cost] = lp.limits[state.CUTOFF]
    _place_slots(lp)
    for _ in range(_STALL_A_SLOT * len(lp.row) + _STALL_BASE):
        if by_cost and lp.value[cost] > lp.high[cost] + _PAST_CUTOFF:
            choose_bound(lp, cost, -1.0)
            return INFEASIBLE
        if not _choose_violated(problem, lp):
            return OPTIMAL
        load_row(lp)
        slot = _ratio_test(lp)
        if slot < 0:
            return INFEASIBLE
        pivot(lp, slot)
    return STALLED


@compiled
def move(lp: Tableau, slot: int, target: float) -> None:
    step = target - lp.slot_value[slot]
    if step != 0.0:
        lp.slot_value[slot] = target
        for i in range(len(lp.value)):
            lp.value[i] += step * lp.slope[i, slot]


@compiled
def _place_slots(lp: Tableau) -> None:
    """Put each slot at the end of its range that the objective prefers: dual feasibility."""
    objective = len(lp.low)
    for j in range(len(lp.row)):
        i, k, _, _, _ = get_form(lp.slots, j)
        if i == k:
            lp.slot_low[j], lp.slot_high[j] = lp.low[i], lp.high[i]
        reduced, target = lp.slope[objective, j], lp.slot_value[j]
        if abs(reduced) > _INDIFFERENT:
            target = -np.inf if reduced > 0 else np.inf
        move(lp, j, min(max(target, lp.slot_low[j]), lp.slot_high[j]))


@compiled
def own_bound(lp: Tableau, i: int, sign: float) -> Form:
    """Quantity i's lower bound if `sign` is 1, and its upper bound if it is −1."""
    return i, i, sign, 0.0, lp.low[i] if sign > 0 else -lp.high[i]


@compiled
def choose_bound(lp: Tableau, i: int, sign: float) -> None:
    set_form(lp.entering, 0, own_bound(lp, i, sign))
    load_row(lp)


@compiled
def load_row(lp: Tableau) -> None:
    i, k, a, b, _ = get_form(lp.entering, 0)
    for j in range(len(lp.row)):
        lp.row[j] = a * lp.slope[i, j] + b * lp.slope[k, j]


@compiled
def shortfall(lp: Tableau, form: Form) -> float:
    i, k, a, b, least = form
    return least - a * lp.value[i] - b * lp.value[k]


@compiled
def _consider(lp: Tableau, best: float, form: Form) -> float:
    """Take this as the entering form if its edge is the steepest so far."""
    (i, k, a, b, _), short, norm = form, shortfall(lp, form), _LEAST_NORM
    for j in range(len(lp.row)):
        rate = a * lp.slope[i, j] + b * lp.slope[k, j]
        norm += rate * rate
    if short * short <= best * norm:
        return best
    set_form(lp.entering, 0, form)
    return short * short / norm


@compiled
def _choose_violated(problem: Problem, lp: Tableau) -> bool:
    best, value = 0.0, lp.value
    for i in range(len(lp.low)):
        if value[i] < lp.low[i] - FEASIBILITY or value[i] > lp.high[i] + FEASIBILITY:
            sign = 1.0 if value[i] < lp.low[i] - FEASIBILITY else -1.0
            best = _consider(lp, best, own_bound(lp, i, sign))
    for pair in range(len(problem.switch)):
        if lp.status[problem.switch[pair]] == state.UNDECIDED:
            for face in range(FACES):
                form = get_form(lp.faces, FACES * pair + face)
                if shortfall(lp, form) > _FACE_FEASIBILITY:
                    best = _consider(lp, best, form)
    for curve in range(len(problem.curvature)):
        p, y, curvature = problem.output[curve], problem.epigraph[curve], problem.curvature[curve]
        at = min(max(value[p], lp.low[p]), lp.high[p])
        if curvature * at * (2 * value[p] - at) - value[y] > lp.limits[state.CURVE_TOLERANCE]:
            best = _consider(lp, best, (y, p, 1.0, -2 * curvature * at, -curvature * (at * at)))
    return best != 0.0


@compiled
def slot_room(lp: Tableau, j: int, upwards: bool) -> float:
    return lp.slot_high[j] - lp.slot_value[j] if upwards else lp.slot_value[j] - lp.slot_low[j]


@compiled
def _ratio_test(lp: Tableau) -> int:
    """The slot that raises the entering form most cheaply, or −1 if none can.

    A slot whose whole range is not enough goes to its other end, and the search goes on.
    """
    objective = len(lp.low)
    while True:
        # Harris's two passes: of the nearly cheapest slots, the largest pivot.
        limit = np.inf
        for j in range(len(lp.row)):
            rate, room = abs(lp.row[j]), slot_room(lp, j, lp.row[j] > 0)
            if rate > SMALLEST_PIVOT and room > 0:
                reduced = lp.slope[objective, j] if lp.row[j] > 0 else -lp.slope[objective, j]
                limit = min(limit, (max(reduced, 0.0) + _DUAL_TOLERANCE) / rate)
        if limit == np.inf:
            return -1
        slot, largest = -1, SMALLEST_PIVOT
        for j in range(len(lp.row)):
            rate, room = abs(lp.row[j]), slot_room(lp, j, lp.row[j] > 0)
            reduced = lp.slope[objective, j] if lp.row[j] > 0 else -lp.slope[objective, j]
            if rate > largest and room > 0 and reduced <= limit * rate:
                slot, largest = j, rate
        end = lp.slot_high[slot] if lp.row[slot] > 0 else lp.slot_low[slot]
        needed = shortfall(lp, get_form(lp.entering, 0)) - FEASIBILITY
        if lp.row[slot] * (end - lp.slot_value[slot]) >= needed:
            return slot
        move(lp, slot, end)


@compiled
def pivot(lp: Tableau, slot: int) -> None:
    """The entering form takes this slot's place, at its bound."""
    i, k, a, b, least = form = get_form(lp.entering, 0)
    n, rate, slope, row = len(lp.row), lp.row[slot], lp.slope, lp.row
    step = shortfall(lp, form) / rate
    # A quantity's own bound is kept as the quantity itself, so its sign is taken out.
    sign = a if i == k else 1.0
    for q in range(len(lp.value)):
        factor = slope[q, slot]
        if factor != 0.0:
            lp.value[q] += step * factor
            factor /= rate
            for j in range(n):
                slope[q, j] -= factor * row[j]
            slope[q, slot] = sign * factor
    set_form(lp.slots, slot, (i, k, sign * a, b, sign * least))
    lp.slot_value[slot] = sign * least
    if i == k:
        for j in range(n):
            slope[i, j] = 0.0
        slope[i, slot], lp.value[i] = 1.0, sign * least
        lp.slot_low[slot], lp.slot_high[slot] = lp.low[i], lp.high[i]
    else:
        most = max(a * lp.low[i], a * lp.high[i]) + max(b * lp.low[k], b * lp.high[k])
        lp.slot_low[slot], lp.slot_high[slot] = least, max(most, least)
    lp.limits[state.PIVOTS] += 1


@compiled
def copy_basis(source: Tableau, target: Tableau) -> None:
    """Copy all that a solve changes."""
    for i in range(len(source.value)):
        target.value[i] = source.value[i]
        for j in range(len(source.row)):
            target.slope[i, j] = source.slope[i, j]
    for j in range(len(source.row)):
        set_form(target.slots, j, get_form(source.slots, j))
        target.slot_value[j] = source.slot_value[j]
        target.slot_low[j], target.slot_high[j] = source.slot_low[j], source.slot_high[j]
