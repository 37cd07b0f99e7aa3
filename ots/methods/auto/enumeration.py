"""Few openings by screening: greedy steps and swaps for a good topology, then every set."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np

from ots.methods.auto.alternatives import Ranking
from ots.methods.auto.kernel import screening, search
from ots.methods.auto.kernel.openings import Grid
from ots.methods.auto.kernel.set_bounds import DEPTH, FIRST, FLOOR, FOUND_DEPTH, LAST, new_walk
from ots.methods.auto.kernel.state import CURVE_TOLERANCE, new_tableau
from ots.methods.auto.prover import STEP, STEP_OVERHEAD, within_gap
from ots.methods.auto.relaxation import curve_tolerance
from ots.methods.auto.screen import Screen, empty_problem, suits
from ots.methods.auto.warm_up import load_screening
from ots.problem.instance import Instance, Ints

MOST_OPEN = 30  # beyond it, even the greedy steps stop
FEW_SETS, MANY_SETS, MOST_SETS = 3e4, 1e8, 1e11
"""So few are visited at once. Over MANY, pairs are swapped first. Over MOST, nothing is proved."""
WITH_BIG_MS = 3  # from so many openings on, big-Ms spare more work than it takes to find them
WORK_A_SECOND = 100_000
"""Roughly. It turns a share of the time limit into work, so that runs stay repeatable."""
LEAST_SAVING = 1e-6  # the share of the cost that a greedy step or a swap must save
MONITORING_WORK = 0.3  # for each line and hour, to check a dispatch against all limits


def applies(instance: Instance) -> bool:
    """Screening needs a plan, or a reason to open few lines."""
    few = instance.max_open is not None or instance.change_cost[instance.switchable].any()
    return bool((few or instance.later_hours) and suits(instance))


def count_sets(instance: Instance, most: int | None = None) -> float:
    switches = int(instance.switchable.sum())
    budgets = (budget for budget in (switches, instance.max_open, most) if budget is not None)
    if (most := min(budgets)) > MOST_OPEN:
        return np.inf
    return float(sum(comb(switches, size) for size in range(most + 1)))


@dataclass(frozen=True, eq=False)
class _Task:
    """The sets that add to `fixed`, up to `most` in all, starting with one of `next`."""

    fixed: Ints
    most: int
    next: range
    cutoff: Callable[[], float]


class Enumeration:
    """Hands out tasks to the walkers, and concludes what it can when a batch of them has ended."""

    def __init__(self, screen: Screen) -> None:
        self.run = run = screen.run
        run.uncounted(load_screening)
        self.screen = screen
        self.fewest_open = 0
        """A topology that is cheaper than the best, beyond the gap, opens at least so many."""
        self._ranking = Ranking(run) if run.settings.alternatives > 1 else None
        self._switches = len(self.screen.switches)
        limit = run.instance.max_open
        self.budget = min(self._switches, MOST_OPEN, MOST_OPEN if limit is None else limit)
        self._batches, self._tasks = self._plan(), deque[_Task]()
        self._busy, self.done = 0, False
        self._reliable = self.screen.is_whole

    def take(self) -> _Task | None:
        """None if there is nothing to do until the other walkers have ended their tasks."""
        with self.run.lock:
            while not (self._tasks or self._busy or self.done):
                batch = next(self._batches, None)
                self.done, self._tasks = batch is None, deque(batch or ())
            self._busy += bool(self._tasks)
            return self._tasks.popleft() if self._tasks else None

    def give_back(self, reliable: bool) -> None:
        with self.run.lock:
            self._busy -= 1
            self._reliable &= reliable

    def offer(self, positions: Ints) -> None:
        (self._ranking or self.run).offer(self.screen.topology(positions))

    def _cutoff(self) -> float:
        return within_gap(self.run, self._ranking.last_cost if self._ranking else self.run.cost)

    def _plan(self) -> Iterator[list[_Task]]:
        instance, sets = self.run.instance, count_sets(self.run.instance)
        if sets > FEW_SETS:
            yield from self._local_search(1)
            if self.budget > 2 and count_sets(instance, 2) <= MANY_SETS:
                yield self._every_set(2, self._cutoff)
                yield from self._local_search(2 if MANY_SETS < sets <= MOST_SETS else 1)
        if sets <= MOST_SETS:
            yield self._every_set(self.budget, self._cutoff)
            if self._reliable:
                self.run.raise_bound(within_gap(self.run, self.run.cost))
            self.run.ranked_all = self._reliable
        elif instance.change_cost[self.screen.switches].min(initial=np.inf) > 0:
            while count_sets(instance, self.fewest_open) <= MOST_SETS and self._reliable:
                yield self._every_set(self.fewest_open, self._cutoff)
                self.fewest_open += self._reliable
                yield from self._local_search(1)

    def _local_search(self, most_swapped: int) -> Iterator[list[_Task]]:
        """Open one more line while that pays. Then swap some for others, and begin again."""
        run, swapped = self.run, 0

        def cutoff() -> float:
            return run.cost - LEAST_SAVING * abs(run.cost) if run.best else np.inf

        while swapped <= most_swapped:
            before = run.cost
            now = self.screen.positions(run.best.closed if run.best else run.instance.as_built)
            most = min(len(now) + (swapped == 0), self.budget)
            if 0 <= len(now) - swapped < most and (swapped == 0 or len(now) > swapped):
                kept = combinations(now.tolist(), len(now) - swapped)
                yield [task for some in kept for task in self._tasks_from(some, most, cutoff)]
            swapped = 0 if run.cost < before else swapped + 1

    def _every_set(self, most: int, cutoff: Callable[[], float]) -> list[_Task]:
        return self._tasks_from((), most, cutoff)

    def _tasks_from(
        self, fixed: tuple[int, ...], most: int, cutoff: Callable[[], float]
    ) -> list[_Task]:
        """Few sets make one task. Of many, the strong switches, which come first, lead to most."""
        count = self._switches
        many = comb(count, most - len(fixed)) > FEW_SETS
        ends = np.geomspace(1, count + 1, count // 2 if many else 2).round().astype(int) - 1
        starts = np.unique(ends)[:-1].tolist() or [0]
        spans = map(range, starts, [*starts[1:], count])
        return [_Task(np.array(fixed, dtype=np.int64), most, span, cutoff) for span in spans]


class _Walk:
    """The kernel's arrays for one task at a time."""

    def __init__(self, enumeration: Enumeration) -> None:
        self._run, self._screen = enumeration.run, enumeration.screen
        self.opened, self.state = new_walk(self._screen.grid, enumeration.budget)
        self._grid: Grid | None = None

    def begin(self, task: _Task) -> None:
        self.task, count = task, len(task.fixed)
        self.opened.path[:count] = task.fixed
        self.state.place[[DEPTH, FLOOR, FIRST, LAST]] = (
            count,
            count,
            task.next.start,
            task.next.stop,
        )
        self._swing = self._screen.swing(task.most if task.most - count >= WITH_BIG_MS else None)

    def go_on(self) -> int:
        run, screen = self._run, self._screen
        if self._grid is not screen.grid:
            self._grid = screen.grid
            self._problem = empty_problem(self._grid, len(self._grid.line))
            self._lp = new_tableau(self._problem)
        cutoff = min((self.task.cutoff() - screen.constant) / screen.cost_unit, screen.dearest)
        size = abs(run.cost) / screen.cost_unit if run.best else 1.0
        hourly = size / len(self._grid.linear)
        self._lp.limits[CURVE_TOLERANCE] = curve_tolerance(run.gap, hourly, self._problem)
        arrays = self._problem, self._lp, self._grid._replace(swing=self._swing), self.opened
        return screening.screen(*arrays, self.state, self.task.most, cutoff, float(STEP))


class Walker:
    """One thread's share of an enumeration."""

    def __init__(self, enumeration: Enumeration) -> None:
        self._enumeration, self._work = enumeration, 0.0
        self._walk, self._second_look = _Walk(enumeration), _Walk(enumeration)
        self._has_task = False

    def step(self) -> float:
        """Do a little, and return the work that took: none if there was nothing to do."""
        enumeration, walk, before = self._enumeration, self._walk, self._total_work
        if not self._has_task:
            if (task := enumeration.take()) is None:
                return 0.0
            walk.begin(task)
            self._has_task = True
        outcome = walk.go_on()
        self._work += STEP_OVERHEAD / 10
        if outcome == search.FOUND:
            self._found(walk.state.found[: walk.state.place[FOUND_DEPTH]].copy())
        elif outcome == search.EXHAUSTED:
            enumeration.give_back(not walk.opened.unreliable[0])
            self._has_task = False
        return self._total_work - before

    @property
    def _total_work(self) -> float:
        return self._work + self._walk.state.work[0] + self._second_look.state.work[0]

    def _found(self, positions: Ints) -> None:
        """The set may only have looked cheap because some limit was not monitored."""
        screen, walk = self._enumeration.screen, self._walk
        closed, hours = screen.topology(positions), len(walk.state.output)
        while True:
            self._work += STEP_OVERHEAD + MONITORING_WORK * hours * len(closed)
            if not screen.monitor(closed, walk.state.output):
                break
            walk = self._second_look
            walk.begin(_Task(positions, len(positions), range(0), self._walk.task.cutoff))
            if walk.go_on() != search.FOUND:
                return
        self._enumeration.offer(positions)
