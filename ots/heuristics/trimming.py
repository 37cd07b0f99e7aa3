"""From a topology with many openings to ones with few."""

import numpy as np

from ots.problem.instance import Mask
from ots.run import Run


def offer_trimmed(run: Run, unbudgeted: Run, closed: Mask) -> None:
    """Close the line that costs the least to close, again and again, and offer each step."""
    instance, lines = run.instance, np.arange(len(closed))
    while run.seconds_left() > 0:
        run.offer(closed)
        best, cost = None, np.inf
        for line in lines[instance.as_built & ~closed]:
            if run.seconds_left() > 0 and (
                point := unbudgeted.evaluate(closed | (lines == line), cost)
            ):
                best, cost = point, point.cost
        if best is None or cost >= run.cost:
            return
        closed = best.closed
