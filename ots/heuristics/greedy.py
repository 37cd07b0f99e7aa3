"""The greedy heuristic behind Pineda's cost bound H."""

from collections.abc import Callable

import numpy as np

from ots.dc_opf import DcOpf
from ots.problem.instance import Mask
from ots.run import Run
from ots.solution import OperatingPoint

Evaluate = Callable[[Mask, float], OperatingPoint | None]


def greedy(run: Run) -> None:
    """Switch the line that saves the most, until none saves anything.

    The paper assumes a feasible start. Without one, first switch to lessen the imbalance.
    """
    if run.best is None:
        _find_feasible(run)
    while run.best and (point := _best_switch(run, run.evaluate, run.best.closed, run.cost)):
        run.accept(point)


def _find_feasible(run: Run) -> None:
    elastic = DcOpf(run.instance, run.seconds_to_finish, elastic=True)

    def imbalance(closed: Mask, below: float) -> OperatingPoint | None:
        return elastic.solve(closed, below) if run.admissible(closed) else None

    closed = run.instance.as_built
    start = elastic.solve(closed)
    cost = np.inf if start is None else start.cost
    while cost > 1e-8 and (point := _best_switch(run, imbalance, closed, cost)):
        closed, cost = point.closed, point.cost
    run.offer(closed)


def _best_switch(run: Run, evaluate: Evaluate, closed: Mask, cost: float) -> OperatingPoint | None:
    instance, best = run.instance, None
    for line in np.flatnonzero(instance.switchable & (closed == instance.as_built)):
        if run.seconds_left() <= 0:
            break
        below = cost - 1e-7 * abs(cost) - 1e-9 if cost < np.inf else cost
        if point := evaluate(closed ^ (np.arange(len(closed)) == line), below):
            best, cost = point, point.cost
    return best
