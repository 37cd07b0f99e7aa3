"""Shares the work among the proof, screening, the search for better topologies and other bounds."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ots.methods.auto import neighbourhoods, regions, wanderer
from ots.methods.auto.enumeration import WORK_A_SECOND, Walker
from ots.methods.auto.prover import STEP_OVERHEAD, Prover, within_gap
from ots.methods.auto.relaxation import Relaxation, UnsuitedError
from ots.methods.auto.shared import Search
from ots.problem.sensitivity import BASE, SingularNetworkError
from ots.solution import relative_gap

# The work that each activity gets, as a share of the proof's.
ANNEALING_SHARE = 0.15
NEIGHBOURHOOD_SHARE, NEIGHBOURHOOD_SHARE_OF_FEW = 1.5, 3.0
WANDERING_SHARE, REGIONS_SHARE = 1.0, 1.0
INTERIM_SHARE, INTERIM_SHARE_IF_WIDE = 0.2, 8.0
WIDE_GAP = 0.005
"""With loose big-Ms, proving such a gap is far quicker than the proof itself, so it goes first."""
UNBUDGETED_SHARE = 12.0
SCREENING_SHARE, SCREENING_SHARE_IN_REACH = 1.0, 12.0
# The work that the proof does before each begins. Most with tight big-Ms need no interim bound.
NEIGHBOURHOOD_DELAY = 10_000
ANNEALING_DELAY = 33_333
INTERIM_DELAY = 400_000
UNBUDGETED_DELAY = SCREENING_DELAY = WANDERING_DELAY = REGIONS_DELAY = 50_000
PATIENCE = 4e5
"""After so much work in vain, a heuristic's share halves."""
INTERIM_GAPS = np.outer(10.0 ** np.arange(-6, 0), (1, 2, 5)).ravel()
SCREENING_LEAD = 0.3  # the share of the time limit that it then has alone
THREADS_DELAY = 0.3
"""Seconds on one thread. A solve that ends within them gains nothing from more."""
AROUND_UNBUDGETED = 0.4  # the share of neighbourhoods that start from the best with no budget
IDLE_SECONDS = 0.005


def complete(search: Search) -> None:
    """Work until the run is proved, its time ends, or nothing here can do more."""
    first, run = _Hand(search, 0), search.run
    alone_until = run.seconds + THREADS_DELAY if run.settings.threads > 1 else np.inf
    first.work_while(lambda: run.seconds < alone_until)
    hands = [first, *(_Hand(search, k) for k in range(1, run.settings.threads) if not search.over)]
    _side_by_side(hands, lambda hand: hand.work_while(lambda: True))
    _side_by_side(hands, _Hand.tidy)


def _side_by_side(hands: "list[_Hand]", task: "Callable[[_Hand], None]") -> None:
    with ThreadPoolExecutor(len(hands)) as pool:
        helping = [pool.submit(task, hand) for hand in hands[1:]]
        task(hands[0])
    for future in helping:
        future.result()


class _Activity(NamedTuple):
    """Something that gets a share of the work, once the proof has had its head start."""

    step: Callable[[], float]
    """Does a little, and returns the work that took."""
    share: float
    head_start: float


class _Hand:
    """One thread's own tableaus and random numbers."""

    def __init__(self, search: Search, number: int) -> None:
        self._search, self._run, self._number = search, search.run, number
        self._rng = np.random.default_rng(number)
        self._interim: Prover | None = None
        self._cost_seen, self._in_vain = np.inf, dict[str, float]()

    def work_while(self, wanted: Callable[[], bool]) -> None:
        try:
            while wanted() and not self._search.over:
                if not self.step():
                    time.sleep(IDLE_SECONDS)
        except BaseException:
            self._search.failed = True  # so that the other threads end too
            raise

    def step(self) -> float:
        search, settings = self._search, self._run.settings
        lead = SCREENING_LEAD * WORK_A_SECOND * settings.time_limit * settings.threads
        if search.in_reach and search.screens and search.work["_screen"] < lead:
            return self._do(self._screen)
        if not search.branches:
            return self._take_turns_without_proof()
        try:
            return self._take_turns()
        except (UnsuitedError, SingularNetworkError):
            search.branches = False
            return STEP_OVERHEAD

    def tidy(self) -> None:
        """Spend what the proof kept of the gap on opening fewer lines."""
        run, search = self._run, self._search
        if not (run.best and run.proved):
            return
        with run.timing("heuristic"), suppress(UnsuitedError):
            if "_wanderer" in vars(self) and not search.has_few:
                self._wanderer.open_fewer(search.ceiling)
            elif "_prover" in vars(self) and search.branches and self._number == 0:
                self._relaxation.open_fewer(search.ceiling, self._rng)

    @cached_property
    def _relaxation(self) -> Relaxation:
        with self._run.timing("heuristic"):
            relaxation = Relaxation(self._run, self._run.instance)
            relaxation.polish(relaxation.best_status(), self._rng)
        return relaxation

    @cached_property
    def _prover(self) -> Prover:
        relaxation = self._relaxation
        with self._run.lock:
            return Prover(relaxation, self._rng, parts=self._search.parts)

    @cached_property
    def _walker(self) -> Walker:
        with self._run.lock:
            return Walker(self._search.enumeration)

    @cached_property
    def _wanderer(self) -> wanderer.Wanderer:
        with self._run.lock:
            return wanderer.Wanderer(self._search.screen, self._rng)

    @cached_property
    def _regions(self) -> regions.Regions:
        with self._run.lock:
            return regions.Regions(self._run)

    @cached_property
    def _unbudgeted_hand(self) -> "_Hand":
        with self._run.lock:
            return _Hand(self._search.unbudgeted, self._number)

    @cached_property
    def _activities(self) -> list[_Activity]:
        search = self._search
        found = [_Activity(self._anneal, ANNEALING_SHARE, ANNEALING_DELAY)]
        if search.wanders:
            found = [_Activity(self._wander, WANDERING_SHARE, WANDERING_DELAY)]
        if self._number == 0:
            found.append(_Activity(self._raise_interim_bound, INTERIM_SHARE, INTERIM_DELAY))
            found.append(_Activity(self._bound_by_regions, REGIONS_SHARE, REGIONS_DELAY))
        if self._run.can_split:  # otherwise the proof finds good topologies as fast
            many = search.in_reach or not search.has_few
            share = NEIGHBOURHOOD_SHARE if many else NEIGHBOURHOOD_SHARE_OF_FEW
            found.append(_Activity(self._search_nearby, share, NEIGHBOURHOOD_DELAY))
        if search.has_few:
            share = UNBUDGETED_SHARE / (8 if search.in_reach else 1)
            found.append(_Activity(self._drop_the_budget, share, UNBUDGETED_DELAY))
        if search.in_reach:
            found.append(_Activity(self._screen, SCREENING_SHARE_IN_REACH, 0))
        elif search.screens:
            found.append(_Activity(self._screen, SCREENING_SHARE, SCREENING_DELAY))
        return found

    def _do(self, step: Callable[[], float]) -> float:
        work = step()
        with self._run.lock:
            self._search.work[step.__name__] += work
        return work

    def _take_turns(self) -> float:
        """A step of each activity that is due, or else of the proof."""
        search, work = self._search, 0.0
        for step, share, head_start in self._activities:
            due = share * (search.work["_prove"] - head_start)
            if search.work[step.__name__] < due and not search.over:
                work += self._do(step)
        if not (work or search.over):
            work = self._do(self._prove)
        if not work and self._run.can_split and not search.over:
            work = self._do(self._search_nearby)  # ahead of its turn, while waiting for a part
        return work

    def _take_turns_without_proof(self) -> float:
        """A step of the activity that is farthest behind its share, of those with no tableau."""
        steps, done = (self._screen, self._wander, self._bound_by_regions), self._search.work
        able = [one for one in self._activities if one.step in steps]
        for one in sorted(able, key=lambda one: done[one.step.__name__] / (one.share or 1)):
            if work := self._do(one.step):
                return work
        return 0.0

    def _prove(self) -> float:
        run, prover = self._run, self._prover
        work = 0.0 if prover.done else prover.step()
        if prover.rounds:
            run.rounds = [self._relaxation.bounds(BASE), *prover.rounds]
        run.raise_bound(prover.bound)
        return work

    def _screen(self) -> float:
        search = self._search
        if not search.screens:
            return 0.0
        try:
            with self._run.timing("milp"):
                work = self._walker.step()
            search.screens = not search.enumeration.done
            search.conclude(fewest_open=search.enumeration.fewest_open)
        except SingularNetworkError:
            search.screens, work = False, STEP_OVERHEAD
        return work

    def _anneal(self) -> float:
        relaxation = self._relaxation
        before = relaxation.work
        if self._run.best:
            with self._run.timing("heuristic"):
                relaxation.polish(relaxation.best_status(), self._rng)
        return relaxation.work - before + STEP_OVERHEAD

    def _wander(self) -> float:
        search, run = self._search, self._run
        if not search.wanders:
            return 0.0
        try:
            with run.timing("heuristic"):
                work = self._wanderer.step()
        except SingularNetworkError:
            search.wanders = False
            return STEP_OVERHEAD
        if not search.branches and self._wanderer.is_stuck:
            search.wanders = False
        return self._with_waning_patience("wandering", work)

    def _with_waning_patience(self, heuristic: str, work: float) -> float:
        """A heuristic's work counts for more, the longer it has run with no better topology."""
        if self._run.cost < within_gap(self._run, self._cost_seen):
            self._cost_seen, self._in_vain = self._run.cost, {}
        self._in_vain[heuristic] = self._in_vain.get(heuristic, 0.0) + work
        return work * (1 + self._in_vain[heuristic] / PATIENCE)

    def _bound_by_regions(self) -> float:
        if not self._search.has_regions:
            return 0.0
        try:
            with self._run.timing("milp"):
                work = self._regions.step()
            self._search.has_regions = not self._regions.done
        except SingularNetworkError:
            self._search.has_regions, work = False, STEP_OVERHEAD
        return work

    def _search_nearby(self) -> float:
        """The best few openings are often among the many of the best topology with no budget."""
        sensitivity, around = self._prover.sensitivity if self._prover.work else None, None
        if self._search.work["_drop_the_budget"] and self._rng.random() < AROUND_UNBUDGETED:
            other = self._search.unbudgeted.run.best
            around = other.closed if other else None
        with self._run.timing("heuristic"):
            work = neighbourhoods.improve_nearby(self._run, self._rng, sensitivity, around)
        return work if self._search.has_few else self._with_waning_patience("nearby", work)

    def _raise_interim_bound(self) -> float:
        """Prove each round gap in turn, such as 5%, 2% and 1%, so that a long run has a bound."""
        run = self._run
        if run.best is None:
            return STEP_OVERHEAD
        if self._interim is None or self._interim.done:
            now = relative_gap(run.cost, run.lower_bound)
            gaps = INTERIM_GAPS[(2 * run.gap < INTERIM_GAPS) & (now > INTERIM_GAPS)]
            if not len(gaps):
                return 0.0
            self._interim = Prover(self._relaxation, self._rng, gaps[-1])
        work = 0.0 if self._interim.done else self._interim.step()
        run.raise_bound(self._interim.bound)
        wide = run.can_split and not self._search.has_few and self._interim.gap >= WIDE_GAP
        return (work + STEP_OVERHEAD) * (INTERIM_SHARE / INTERIM_SHARE_IF_WIDE if wide else 1)

    def _drop_the_budget(self) -> float:
        hand, search, run = self._unbudgeted_hand, self._search, self._run
        other = search.unbudgeted
        useless = other.run.cost <= run.lower_bound and not run.instance.change_cost.any()
        if other.over or useless:
            return 0.0
        with run.timing("milp"):
            work = hand.step()
        search.conclude(unpriced_bound=other.run.lower_bound)
        if other.run.proved and other.run.best:
            hand.tidy()
            run.offer(other.run.best.closed)
        return work
