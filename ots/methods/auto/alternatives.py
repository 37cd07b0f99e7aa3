"""The cheapest few topologies in which every opening saves something."""

import numpy as np

from ots.heuristics.closing import SAME_COST
from ots.problem.instance import Mask
from ots.run import Run
from ots.solution import OperatingPoint


class Ranking:
    """It keeps them in `run.alternatives`, the cheapest first."""

    def __init__(self, run: Run) -> None:
        self._run, self._points = run, dict[bytes, OperatingPoint | None]()
        self._as_built_cost = self._cost(run.instance.as_built)
        self.offer(run.instance.as_built)

    @property
    def last_cost(self) -> float:
        """What a topology must beat to enter. Nothing dearer than doing nothing does."""
        ranked = self._run.alternatives
        full = len(ranked) == self._run.settings.alternatives
        return ranked[-1].cost if full else self._as_built_cost

    def offer(self, closed: Mask) -> None:
        run = self._run
        with run.lock:
            known = any((closed == other.closed).all() for other in run.alternatives)
            if known or (point := self._point(closed)) is None or point.cost > self.last_cost:
                return
            same = point.cost + SAME_COST * abs(point.cost) + 1e-9
            lines = np.arange(len(closed))
            if all(self._cost(closed | (lines == line)) > same for line in lines[~closed]):
                ranked = sorted([*run.alternatives, point], key=lambda other: other.cost)
                run.alternatives = ranked[: run.settings.alternatives]

    def _point(self, closed: Mask) -> OperatingPoint | None:
        key = np.flatnonzero(~closed).tobytes()
        if key not in self._points:
            if len(self._points) * len(closed) > _REMEMBERED:
                self._points.clear()
            self._points[key] = self._run.offer(closed)
        return self._points[key]

    def _cost(self, closed: Mask) -> float:
        point = self._point(closed)
        return np.inf if point is None else point.cost


_REMEMBERED = 1_000_000  # topologies times lines; many sets share the subsets they are tested on
