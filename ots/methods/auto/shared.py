"""What the threads of one run share: which activities still apply, and what they have proved."""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property

import numpy as np

from ots.methods.auto import enumeration, regions, wanderer
from ots.methods.auto.enumeration import MOST_SETS, Enumeration, count_sets
from ots.methods.auto.prover import SPARE_GAP, Parts, within_gap
from ots.methods.auto.screen import Screen
from ots.run import Run

TIDY_SHARE = 0.99  # of the gap, that opening fewer lines may use; the rest is for rounding


class Search:
    def __init__(self, run: Run, may_branch: bool = True) -> None:
        self.run, self.parts, self._as_built_cost = run, Parts(), run.cost
        self.work: dict[str, float] = defaultdict(float)
        self.branches = may_branch
        """False once the dense tableau has turned out not to suit the problem."""
        self.screens = enumeration.applies(run.instance)
        self.in_reach = self.screens and count_sets(run.instance) <= MOST_SETS
        """Whether screening can visit every set. It is then the likelier proof, and goes first."""
        paid = run.instance.change_cost[run.instance.as_built].any()
        self.has_few = bool(run.instance.max_open is not None or paid)
        """Whether openings are limited or priced."""
        self.wanders = may_branch and wanderer.applies(run)
        self.has_regions = may_branch and regions.applies(run)
        self.failed = False
        self._unpriced_bound, self._fewest_open = run.lower_bound, 0

    @cached_property
    def screen(self) -> Screen:
        return Screen(self.run)

    @cached_property
    def enumeration(self) -> Enumeration:
        return Enumeration(self.screen)

    @cached_property
    def unbudgeted(self) -> "Search":
        """The same problem with free openings, and any number. Its bounds hold for this one."""
        run, instance = self.run, self.run.instance
        free = replace(
            instance, max_open=None, change_cost=instance.change_cost * instance.candidate
        )
        limit = max(run.seconds_left(), 0.0)
        other = Run(free, replace(run.settings, time_limit=limit), None, run.stop)
        other.formulation = run.formulation
        other.offer(instance.as_built)
        return Search(other)

    @cached_property
    def ceiling(self) -> float:
        """Once the run is proved: the most that a topology with fewer open lines may cost."""
        run = self.run
        highest = run.lower_bound + TIDY_SHARE * run.gap * abs(run.cost)
        return min(highest, run.cost + SPARE_GAP * abs(run.cost), self._as_built_cost)

    def conclude(self, unpriced_bound: float = -np.inf, fewest_open: int = 0) -> None:
        """No dispatch costs less than the first. A better topology opens at least the second."""
        run, instance = self.run, self.run.instance
        price = instance.change_cost[instance.switchable].min()
        with run.lock:
            self._unpriced_bound = max(self._unpriced_bound, unpriced_bound)
            self._fewest_open = max(self._fewest_open, fewest_open)
            paid = self._unpriced_bound + self._fewest_open * price
            run.raise_bound(max(self._unpriced_bound, min(paid, within_gap(run, run.cost))))

    @property
    def over(self) -> bool:
        run = self.run
        settled = run.proved and (run.settings.alternatives == 1 or run.ranked_all)
        idle = not (self.branches or self.screens or self.wanders or self.has_regions)
        return settled or idle or self.failed or run.seconds_left() <= 0
