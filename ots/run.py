"""The state of one solve: its clock, its best topology and its best bound."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from threading import Event, RLock, get_ident

import numpy as np

from ots.bounds.bounds import Bounds
from ots.dc_opf import DcOpf
from ots.plan_opf import PlanOpf, dc_opf
from ots.problem import graph, rules
from ots.problem.instance import Instance, Mask
from ots.settings import Settings
from ots.solution import CutReport, OperatingPoint, Progress, relative_gap
from ots.solvers.report import Effort

GAP_TOLERANCE = 1e-6
"""No LP resolves a smaller gap, so a request for less is taken as a request for this."""


class Run:
    def __init__(
        self,
        instance: Instance,
        settings: Settings,
        on_progress: Callable[[Progress], None] | None,
        stop: Event | None,
    ) -> None:
        self._started = time.monotonic()
        self._paused_at: float | None = None
        self.instance, self.settings = instance, settings
        self.gap = max(settings.gap, GAP_TOLERANCE)
        self.stop = stop or Event()
        self._on_progress = on_progress
        self._rules = rules.user_rules(instance)
        self.can_split = rules.splits_an_island(instance, ~instance.switchable)
        self.best: OperatingPoint | None = None
        self.least_cost = np.inf
        """Of any best so far. Unlike `cost` it never rises, so a proof's cutoff rests on it."""
        self.alternatives: list[OperatingPoint] = []
        self.ranked_all = False
        """Whether no other topology can enter `alternatives`."""
        self.lock = RLock()
        """Threads hold it to change what they share."""
        self._bound = -np.inf
        self.trace: list[Progress] = []
        self.rounds: list[Bounds] = []
        self.cuts: CutReport | None = None
        self.effort: Effort | None = None
        self.formulation: str = settings.formulation or "angle"
        self.spent: dict[str, float] = defaultdict(float)
        self.reserved = 0.0
        """Seconds that checking the result will take."""
        self._opf_seconds: list[float] = []
        self._owner = get_ident()

    @cached_property
    def opf(self) -> DcOpf | PlanOpf:
        return dc_opf(self.instance, self.seconds_to_finish)

    @property
    def seconds(self) -> float:
        return (self._paused_at or time.monotonic()) - self._started

    def uncounted(self, load: Callable[[], None]) -> None:
        """Stop the clock while a kernel is loaded or compiled."""
        with self.lock:
            self._paused_at = time.monotonic()
            try:
                load()
            finally:
                self._started += time.monotonic() - self._paused_at
                self._paused_at = None

    def seconds_left(self) -> float:
        """For the search. It leaves time to close needless openings and to check the result."""
        if self.stop.is_set():
            return 0.0
        closing = 2 * self.changes * sum(self._opf_seconds) / max(len(self._opf_seconds), 1)
        limit = self.settings.time_limit
        return limit - self.seconds - min(self.reserved + closing, limit / 3)

    def seconds_to_finish(self) -> float:
        """For the steps that no result can do without. They may overrun a little."""
        limit = self.settings.time_limit
        return limit + max(0.04 * limit, 0.5) - self.seconds

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        """Count the time inside for this phase, unless it is already counted for another.

        Only the thread that began the run counts, so that the phases add up to its time.
        """
        if get_ident() != self._owner:
            yield
            return
        started, before = self.seconds, dict(self.spent)
        try:
            yield
        finally:
            self.spent.clear()
            self.spent |= before | {phase: before.get(phase, 0.0) + self.seconds - started}

    @property
    def cost(self) -> float:
        return np.inf if self.best is None else self.best.cost

    @property
    def changes(self) -> int:
        """How many lines the best topology switches."""
        return 0 if self.best is None else int((self.best.closed != self.instance.as_built).sum())

    @property
    def lower_bound(self) -> float:
        return min(self._bound, self.cost)

    @property
    def proved(self) -> bool:
        return self._bound == np.inf or relative_gap(self.cost, self.lower_bound) <= self.gap

    @property
    def finished(self) -> bool:
        return self.proved or self.seconds_left() <= 0

    def admissible(self, closed: Mask) -> bool:
        obeyed = all(rule.holds(closed) for rule in self._rules)
        return obeyed and not (self.can_split and rules.splits_an_island(self.instance, closed))

    def connected(self, closed: Mask) -> Mask:
        return graph.reconnect(self.instance.network, closed, self.instance.as_built)

    def evaluate(self, closed: Mask, below: float = np.inf) -> OperatingPoint | None:
        """The DC-OPF of a topology, if it is admissible and costs less than `below`."""
        if not self.admissible(closed):
            return None
        with self.lock:
            started = time.monotonic()
            point = self.opf.solve(closed, below)
        if self.best is not None:  # the first solve is cold, and no guide to the later ones
            self._opf_seconds = [*self._opf_seconds[-19:], time.monotonic() - started]
        return point

    def offer(self, closed: Mask) -> OperatingPoint | None:
        """Evaluate a topology, and keep it if it is the best so far."""
        with self.lock:
            point = self.evaluate(closed)
            if point is not None and point.cost < self.cost:
                self.accept(point)
        return point

    def accept(self, point: OperatingPoint) -> None:
        if point.cost > self.cost:  # a hair dearer, for fewer switches: the trace never rises
            self.trace = [replace(past, cost=max(past.cost, point.cost)) for past in self.trace]
        self._bound, self.best = self.lower_bound, point
        self.least_cost = min(self.least_cost, point.cost)
        self._record()

    def raise_bound(self, bound: float) -> None:
        """Record that every topology cheaper than the best so far costs at least `bound`."""
        with self.lock:
            if bound > self._bound:
                self._bound = bound
                self._record()

    def _record(self) -> None:
        now = Progress(self.seconds, self.cost, self.lower_bound)
        # A bound that creeps up node by node would otherwise fill the trace.
        if (
            len(self.trace) > 1
            and self.trace[-2].cost == now.cost
            and now.seconds < 1.02 * self.trace[-2].seconds
        ):
            self.trace.pop()
        self.trace.append(now)
        if self._on_progress:
            self._on_progress(now)
