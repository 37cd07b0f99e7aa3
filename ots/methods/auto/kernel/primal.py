"""The primal simplex method on the same tableau, for when only the objective has changed."""

from ots.methods.auto.kernel.simplex import (
    FEASIBILITY,
    SMALLEST_PIVOT,
    face_form,
    load_row,
    move,
    pivot,
    slot_room,
)
from ots.methods.auto.kernel.state import UNDECIDED, Problem, Tableau, inlined


@inlined
def improve(problem: Problem, lp: Tableau, most_pivots: int) -> None:
    """Lower the objective from a feasible point. It adds no tangent, which only weakens a bound."""
    objective = len(lp.low)
    for _ in range(most_pivots):
        slot, best = -1, 0.0
        for j in range(len(lp.row)):
            reduced = lp.slope[objective, j]
            room = slot_room(lp, j, reduced < 0)
            if room > 0 and abs(reduced) > 1e-8 and abs(reduced) * min(room, 1.0) > best:
                slot, best = j, abs(reduced) * min(room, 1.0)
        if slot < 0:
            return
        way = 1.0 if lp.slope[objective, slot] < 0 else -1.0
        end = lp.slot_high[slot] if way > 0 else lp.slot_low[slot]
        if _choose_blocking(problem, lp, slot, way, abs(end - lp.slot_value[slot])):
            load_row(lp)
            pivot(lp, slot)
        else:
            move(lp, slot, end)


@inlined
def _nearer(
    lp: Tableau, step: float, fall: float, i: int, k: int, a: float, b: float, least: float
) -> float:
    """Take a · q[i] + b · q[k] ≥ least as the entering form if it blocks within `step`.

    The tolerance favours the forms that fall fastest, which are the stable pivots.
    """
    room = max(a * lp.value[i] + b * lp.value[max(k, 0)] - least, 0.0) + 0.1 * FEASIBILITY
    if fall < 10 * SMALLEST_PIVOT or room >= step * fall:
        return step
    lp.form[0], lp.form[1], lp.form[2], lp.form[3], lp.form[4] = i, k, a, b, least
    return room / fall


@inlined
def _choose_blocking(problem: Problem, lp: Tableau, slot: int, way: float, reach: float) -> bool:
    step = reach
    for i in range(len(lp.low)):
        rate = way * lp.slope[i, slot]
        if rate < 0:
            step = _nearer(lp, step, -rate, i, -1, 1.0, 0.0, lp.low[i])
        elif rate > 0:
            step = _nearer(lp, step, rate, i, -1, -1.0, 0.0, -lp.high[i])
    for pair in range(len(problem.pairs)):
        if lp.status[problem.pairs[pair, 2]] == UNDECIDED:
            for face in range(4):
                i, k, a, b, least = face_form(lp, pair, face)
                fall = -way * (a * lp.slope[i, slot] + b * lp.slope[k, slot])
                step = _nearer(lp, step, fall, i, k, a, b, least)
    return step < reach
