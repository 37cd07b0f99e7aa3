"""The primal simplex method on the same tableau, for when only the objective has changed."""

from ots.compiler import compiled
from ots.methods.auto.kernel import simplex, state
from ots.methods.auto.kernel.state import FACES, Form, Problem, Tableau, get_form, set_form

_PIVOTS_A_SLOT = 5  # stopping early, as on a cycle, only leaves a weaker bound
_SMALLEST_GAIN = 1e-8  # a reduced cost below this is rounding
_LEEWAY = 0.1 * simplex.FEASIBILITY
"""Added to each form's room, it favours those that fall fastest, which are the stable pivots."""
_SLOWEST_FALL = 10 * simplex.SMALLEST_PIVOT  # a form that falls slower would be a poor pivot


@compiled
def improve(problem: Problem, lp: Tableau) -> None:
    """Lower the objective from a feasible point. It adds no tangent, which only weakens a bound."""
    objective = len(lp.low)
    for _ in range(_PIVOTS_A_SLOT * len(lp.row)):
        slot, best = -1, 0.0
        for j in range(len(lp.row)):
            reduced = lp.slope[objective, j]
            gain = abs(reduced) * min(simplex.slot_room(lp, j, reduced < 0), 1.0)
            if abs(reduced) > _SMALLEST_GAIN and gain > best:
                slot, best = j, gain
        if slot < 0:
            return
        way = 1.0 if lp.slope[objective, slot] < 0 else -1.0
        end = lp.slot_high[slot] if way > 0 else lp.slot_low[slot]
        if _choose_blocking(problem, lp, slot, way, abs(end - lp.slot_value[slot])):
            simplex.load_row(lp)
            simplex.pivot(lp, slot)
        else:
            simplex.move(lp, slot, end)


@compiled
def _nearer(lp: Tableau, step: float, fall: float, form: Form) -> float:
    """Take this as the entering form if it blocks within `step`."""
    i, k, a, b, least = form
    room = max(a * lp.value[i] + b * lp.value[k] - least, 0.0) + _LEEWAY
    if fall < _SLOWEST_FALL or room >= step * fall:
        return step
    set_form(lp.entering, 0, form)
    return room / fall


@compiled
def _choose_blocking(problem: Problem, lp: Tableau, slot: int, way: float, reach: float) -> bool:
    step = reach
    for i in range(len(lp.low)):
        rate = way * lp.slope[i, slot]
        if rate != 0:
            step = _nearer(lp, step, abs(rate), simplex.own_bound(lp, i, 1.0 if rate < 0 else -1.0))
    for pair in range(len(problem.switch)):
        if lp.status[problem.switch[pair]] == state.UNDECIDED:
            for face in range(FACES):
                i, k, a, b, _ = form = get_form(lp.faces, FACES * pair + face)
                fall = -way * (a * lp.slope[i, slot] + b * lp.slope[k, slot])
                step = _nearer(lp, step, fall, form)
    return step < reach
