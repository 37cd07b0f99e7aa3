"""Undo every switch that saves nothing: an operator has to carry out each one."""

import numpy as np

from ots.problem.instance import Ints
from ots.run import Run

SAME_COST = 1e-7


def close_needless(run: Run) -> None:
    """Afterwards closing any open line, or leaving out a built one, raises the cost."""
    if run.best is None:
        return
    as_built = run.instance.as_built
    allowance = SAME_COST * abs(run.cost) + 1e-9

    def undo(lines: Ints) -> bool:
        """Try them together, then by halves: solvers open many lines for no reason."""
        assert run.best is not None
        closed = run.best.closed.copy()
        closed[lines] = as_built[lines]
        if point := run.evaluate(closed, run.cost + allowance):
            run.accept(point)
            return True
        return len(lines) > 1 and sum(undo(half) for half in np.array_split(lines, 2)) > 0

    def switched() -> Ints:
        assert run.best is not None
        return np.flatnonzero(run.best.closed != as_built)

    progress = len(switched()) > 0 and undo(switched())
    while progress:
        progress = sum(undo(np.array([line])) for line in switched()) > 0
