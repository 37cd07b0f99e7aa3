"""An order in which to carry out a solution's switches."""

import numpy as np

from ots.problem.instance import Mask
from ots.solution import Opf


def switching_order(opf: Opf, as_built: Mask, target: Mask) -> list[tuple[int, float | None]]:
    """Pairs (line, cost after switching it), with None where no dispatch is feasible.

    Each step takes the switch that leaves the lowest cost. Lines are built before any is opened,
    so that no step splits an island.
    """
    closed, steps = as_built, []

    def switched(line: int) -> Mask:
        return closed ^ (np.arange(len(closed)) == line)

    def cost_after(line: int) -> float:
        point = opf.solve(switched(line))
        return np.inf if point is None else point.cost

    while (closed != target).any():
        lines = (
            np.flatnonzero(target & ~closed).tolist() or np.flatnonzero(closed != target).tolist()
        )
        cost, line = min((cost_after(line), line) for line in lines)
        closed = switched(line)
        steps.append((line, cost if cost < np.inf else None))
    return steps
