"""Pineda's bounding problems (7) and (8) on the dense tableau."""

from ots.compiler import compiled, entry_point
from ots.methods.auto.kernel import certificate, primal, simplex
from ots.methods.auto.kernel.state import NEXT_RESTART, PIVOTS, UNDECIDED, Problem, Tableau
from ots.problem.instance import Ints

MARGIN = 1e-5
"""A new bound is loosened by ten times the simplex's tolerance, so no range closes to a point."""


@entry_point
def tighten(problem: Problem, lp: Tableau, tasks: Ints) -> bool:
    """Solve the bounding problems `tasks`, and narrow the problem's ranges in place.

    A task is (quantity, sign, switch, status): the least of sign · q while the switch has
    that status. A switch that cannot have it gets the other. Returns False if nothing is left.
    """
    objective, n = len(lp.low), len(lp.row)
    for task in range(len(tasks)):
        i, sign, switch, status = tasks[task]
        fresh = lp.limits[PIVOTS] >= lp.limits[NEXT_RESTART]
        simplex.restart_if_due(problem, lp)
        assumed = lp.status[switch] == UNDECIDED
        if assumed:
            simplex.set_status(problem, lp, switch, status)
        elif lp.status[switch] != status:
            continue
        # With no objective every slot stays where it is, so a feasible point is near.
        if not fresh:
            for j in range(n):
                lp.slope[objective, j] = 0.0
        outcome, after = simplex.solve(problem, lp, False), UNDECIDED
        if outcome == simplex.OPTIMAL:
            for j in range(n):
                lp.slope[objective, j] = sign * lp.slope[i, j]
            primal.improve(problem, lp)
            _narrow(problem, lp, i, float(sign))
        elif outcome == simplex.INFEASIBLE and certificate.contradiction(problem, lp) > 0:
            if not assumed:
                return False
            after = 1 - status
        else:
            lp.limits[NEXT_RESTART] = 0.0
        if assumed:
            simplex.set_status(problem, lp, switch, after)
    return True


@compiled
def _narrow(problem: Problem, lp: Tableau, i: int, sign: float) -> None:
    # With sign · q[i] taken out of the identity, the rest of it equals sign · q[i].
    simplex.choose_bound(lp, i, -sign)
    constant = certificate.multipliers(problem, lp)
    lp.weight[i] += sign
    least = certificate.least_value(problem, lp, constant)
    bound = min(max(sign * (least - MARGIN * (1 + abs(least))), problem.low[i]), problem.high[i])
    if sign > 0:
        problem.low[i] = lp.low[i] = bound
    else:
        problem.high[i] = lp.high[i] = bound
