"""A dense dual simplex method for the relaxation, in which an undecided pair lies in its hull.

Nothing here has to be trusted: `certificate.py` checks each conclusion against the problem's own
rows. So rounding errors are never repaired, only discarded by a restart.
"""

import numpy as np

from ots.methods.auto.kernel.state import (
    CLOSED,
    CURVE_TOLERANCE,
    CUTOFF,
    NEXT_RESTART,
    OPEN,
    PIVOTS,
    UNDECIDED,
    Problem,
    Tableau,
    compiled,
    inlined,
)

OPTIMAL, INFEASIBLE, STALLED = range(3)

FEASIBILITY = 1e-6
SMALLEST_PIVOT = 1e-8
_DUAL_TOLERANCE = 1e-10


@compiled
def restart_if_due(problem: Problem, lp: Tableau) -> None:
    """Return to the problem's own rows, with the cost as the objective."""
    if lp.limits[PIVOTS] < lp.limits[NEXT_RESTART]:
        return
    m, n = problem.rows.shape
    lp.limits[NEXT_RESTART] = lp.limits[PIVOTS] + 30 * n + 1000
    for i in range(m + 1):
        lp.value[i] = problem.constant[min(i, m - 1)]
        for j in range(n):
            lp.slope[i, j] = problem.rows[min(i, m - 1), j]
    for j in range(n):
        lp.slot_terms[j, 0], lp.slot_terms[j, 1] = j, -1
        lp.slot_weights[j, 0], lp.slot_weights[j, 1] = 1.0, 0.0
        lp.slot_value[j] = 0.0
    for i in range(m):
        lp.low[i], lp.high[i] = problem.low[i], problem.high[i]
    for switch in range(len(lp.status)):
        set_status(problem, lp, switch, lp.status[switch])


@compiled
def set_status(problem: Problem, lp: Tableau, switch: int, status: int) -> None:
    lp.status[switch], openness = status, problem.openness[switch]
    if openness >= 0:
        lp.low[openness], lp.high[openness] = status == OPEN, status != CLOSED
    for pair in range(problem.first_pair[switch], problem.first_pair[switch + 1]):
        if status == UNDECIDED:
            _set_faces(problem, lp, pair)
        for side in range(2):
            i = problem.pairs[pair, side]
            low, high = problem.low[i], problem.high[i]
            if status == UNDECIDED:
                low, high = min(low, 0.0), max(high, 0.0)
            elif status == (OPEN if side == 0 else CLOSED):
                low, high = 0.0, 0.0
            lp.low[i], lp.high[i] = low, high


@compiled
def solve(problem: Problem, lp: Tableau, by_cost: bool) -> int:
    """If it is INFEASIBLE, `lp.form` and `lp.row` hold the constraint that cannot be met.

    `by_cost` says that the objective is the cost, which may then be cut off at any pivot.
    """
    cost = len(lp.low) - 1
    lp.high[cost] = lp.limits[CUTOFF]
    _place_slots(lp)
    for _ in range(10 * len(lp.row) + 100):
        if by_cost and lp.value[cost] > lp.high[cost] + 1e-10:
            choose_bound(lp, cost, -1.0)
            return INFEASIBLE
        if not _choose_violated(problem, lp):
            return OPTIMAL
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


@inlined
def _place_slots(lp: Tableau) -> None:
    """Put each slot at the end of its range that the objective prefers: dual feasibility."""
    objective = len(lp.low)
    for j in range(len(lp.row)):
        if lp.slot_terms[j, 1] < 0:
            i = lp.slot_terms[j, 0]
            lp.slot_low[j], lp.slot_high[j] = lp.low[i], lp.high[i]
        reduced, target = lp.slope[objective, j], lp.slot_value[j]
        if abs(reduced) > 100 * _DUAL_TOLERANCE:
            target = -np.inf if reduced > 0 else np.inf
        move(lp, j, min(max(target, lp.slot_low[j]), lp.slot_high[j]))


@inlined
def choose_bound(lp: Tableau, i: int, sign: float) -> None:
    """Make quantity i the entering form: too low if `sign` is 1, too high if it is −1."""
    lp.form[0], lp.form[1], lp.form[2], lp.form[3] = i, -1, sign, 0.0
    lp.form[4] = lp.low[i] if sign > 0 else -lp.high[i]
    for j in range(len(lp.row)):
        lp.row[j] = sign * lp.slope[i, j]


@inlined
def _consider(lp: Tableau, best: float, i: int, k: int, a: float, b: float, least: float) -> float:
    """Take a · q[i] + b · q[k] ≥ least as the entering form if its edge is the steepest so far."""
    other = max(k, 0)
    short = least - a * lp.value[i] - b * lp.value[other]
    norm = 1e-12
    for j in range(len(lp.row)):
        norm += (a * lp.slope[i, j] + b * lp.slope[other, j]) ** 2
    if short * short <= best * norm:
        return best
    lp.form[0], lp.form[1], lp.form[2], lp.form[3], lp.form[4] = i, k, a, b, least
    return short * short / norm


@inlined
def _choose_violated(problem: Problem, lp: Tableau) -> bool:
    best, value = 0.0, lp.value
    for i in range(len(lp.low)):
        if value[i] < lp.low[i] - FEASIBILITY:
            best = _consider(lp, best, i, -1, 1.0, 0.0, lp.low[i])
        elif value[i] > lp.high[i] + FEASIBILITY:
            best = _consider(lp, best, i, -1, -1.0, 0.0, -lp.high[i])
    for pair in range(len(problem.pairs)):
        if lp.status[problem.pairs[pair, 2]] == UNDECIDED:
            for face in range(4):
                i, k, a, b, least = face_form(lp, pair, face)
                if a * value[i] + b * value[k] < least - 10 * FEASIBILITY:
                    best = _consider(lp, best, i, k, a, b, least)
    for curve in range(len(problem.curves)):
        p, y = problem.curves[curve, 0], problem.curves[curve, 1]
        point, curvature = min(max(value[p], lp.low[p]), lp.high[p]), problem.curvature[curve]
        if curvature * point * (2 * value[p] - point) - value[y] > lp.limits[CURVE_TOLERANCE]:
            best = _consider(lp, best, y, p, 1.0, -2 * curvature * point, -curvature * point**2)
    if best == 0.0:
        return False
    load_row(lp)
    return True


@inlined
def load_row(lp: Tableau) -> None:
    i, k, a, b = int(lp.form[0]), max(int(lp.form[1]), 0), lp.form[2], lp.form[3]
    for j in range(len(lp.row)):
        lp.row[j] = a * lp.slope[i, j] + b * lp.slope[k, j]


@inlined
def _set_faces(problem: Problem, lp: Tableau, pair: int) -> None:
    """The four big-M rows. Without an openness, z is eliminated between a flow's and a slack's."""
    f, v, openness = (
        problem.pairs[pair, 0],
        problem.pairs[pair, 1],
        problem.openness[problem.pairs[pair, 2]],
    )
    for face in range(4):
        flow_sign, flow = (1.0, problem.high[f]) if face < 2 else (-1.0, -problem.low[f])
        slack_sign, slack = (1.0, problem.high[v]) if face % 2 else (-1.0, -problem.low[v])
        if openness < 0:
            i, k, a, b, least = (
                f,
                v,
                -flow_sign * abs(slack),
                -slack_sign * abs(flow),
                -slack * abs(flow),
            )
            scale = 1 / max(abs(a), abs(b)) if flow * slack > 0 else 0.0
        elif face == 0 or face == 3:
            i, k, a, b, least, scale = f, openness, -flow_sign, -flow, -flow, 1.0
        else:
            i, k, a, b, least, scale = v, openness, -slack_sign, slack, 0.0, 1.0
        lp.face_terms[pair, face, 0], lp.face_terms[pair, face, 1] = i, k
        lp.faces[pair, face, 0], lp.faces[pair, face, 1], lp.faces[pair, face, 2] = (
            a * scale,
            b * scale,
            least * scale,
        )


@inlined
def face_form(lp: Tableau, pair: int, face: int) -> tuple[int, int, float, float, float]:
    """A big-M row as i, k, a, b and least, in a · q[i] + b · q[k] ≥ least."""
    i, k = lp.face_terms[pair, face, 0], lp.face_terms[pair, face, 1]
    return i, k, lp.faces[pair, face, 0], lp.faces[pair, face, 1], lp.faces[pair, face, 2]


@inlined
def slot_room(lp: Tableau, j: int, upwards: bool) -> float:
    return lp.slot_high[j] - lp.slot_value[j] if upwards else lp.slot_value[j] - lp.slot_low[j]


@inlined
def _shortfall(lp: Tableau) -> float:
    i, k = int(lp.form[0]), max(int(lp.form[1]), 0)
    return lp.form[4] - lp.form[2] * lp.value[i] - lp.form[3] * lp.value[k]


@inlined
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
        if lp.row[slot] * (end - lp.slot_value[slot]) >= _shortfall(lp) - FEASIBILITY:
            return slot
        move(lp, slot, end)


@compiled
def pivot(lp: Tableau, slot: int) -> None:
    """The entering form takes this slot's place, at its bound."""
    n, rate = len(lp.row), lp.row[slot]
    step = _shortfall(lp) / rate
    i, k, a, b, least = int(lp.form[0]), int(lp.form[1]), lp.form[2], lp.form[3], lp.form[4]
    # A quantity's own bound is kept as the quantity itself, so its sign is taken out.
    sign = a if k < 0 else 1.0
    slope, row = lp.slope, lp.row
    for q in range(len(lp.value)):
        factor = slope[q, slot]
        if factor != 0.0:
            lp.value[q] += step * factor
            factor /= rate
            for j in range(n):
                slope[q, j] -= factor * row[j]
            slope[q, slot] = sign * factor
    lp.slot_terms[slot, 0], lp.slot_terms[slot, 1] = i, k
    lp.slot_weights[slot, 0], lp.slot_weights[slot, 1] = sign * a, b
    lp.slot_value[slot] = sign * least
    if k < 0:
        for j in range(n):
            slope[i, j] = 0.0
        slope[i, slot], lp.value[i] = 1.0, sign * least
        lp.slot_low[slot], lp.slot_high[slot] = lp.low[i], lp.high[i]
    else:
        most = max(a * lp.low[i], a * lp.high[i]) + max(b * lp.low[k], b * lp.high[k])
        lp.slot_low[slot], lp.slot_high[slot] = least, max(most, least)
    lp.limits[PIVOTS] += 1


@compiled
def copy_basis(source: Tableau, target: Tableau) -> None:
    """Copy all that a solve changes."""
    for i in range(len(source.value)):
        target.value[i] = source.value[i]
        for j in range(len(source.row)):
            target.slope[i, j] = source.slope[i, j]
    for j in range(len(source.row)):
        target.slot_value[j] = source.slot_value[j]
        target.slot_low[j], target.slot_high[j] = source.slot_low[j], source.slot_high[j]
        for k in range(2):
            target.slot_terms[j, k] = source.slot_terms[j, k]
            target.slot_weights[j, k] = source.slot_weights[j, k]
