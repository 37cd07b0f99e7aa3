"""The DC-OPF of a plan: one topology, and a dispatch for each of several hours."""

from collections.abc import Callable
from dataclasses import replace
from statistics import fmean

import numpy as np

from ots.dc_opf import DcOpf
from ots.problem.instance import Instance, Mask
from ots.solution import OperatingPoint


class PlanOpf:
    """Nothing but the topology links the hours, so each keeps an LP of its own."""

    def __init__(self, instance: Instance, seconds_left: Callable[[], float]) -> None:
        self._hours = [DcOpf(hour, seconds_left) for hour in instance.hours]

    @property
    def monitored(self) -> list[tuple[int, int]]:
        return list(dict.fromkeys(pair for hour in self._hours for pair in hour.monitored))

    def solve(self, closed: Mask, below: float = np.inf) -> OperatingPoint | None:
        """None if any hour is infeasible, or if their mean cost is `below` or more."""
        points = []
        for hour in self._hours:
            if (point := hour.solve(closed)) is None:
                return None
            points.append(point)
        cost = fmean(point.cost for point in points)
        return replace(points[0], cost=cost, by_hour=tuple(points)) if cost < below else None

    def transport_bound(self) -> float:
        bounds = [hour.transport_bound() for hour in self._hours]
        return np.inf if np.inf in bounds else fmean(bounds)


def dc_opf(instance: Instance, seconds_left: Callable[[], float]) -> DcOpf | PlanOpf:
    return (PlanOpf if instance.later_hours else DcOpf)(instance, seconds_left)
