"""The search for a cheap topology in AC: iterated local search, or every topology if they are few.

It compares topologies by their merit, which is the screened cost plus a small price for each
switching action. A topology with no AC point has a merit too, through the penalty on its
imbalance, so the search can start from one.
"""

from collections.abc import Callable, Iterator
from math import comb

import numpy as np

from ots.ac.screening import Screen, Trial
from ots.problem.instance import Floats, Ints, Mask

ACTION_PRICE = 1e-5
"""The share of the cost that an action must save to be worth carrying out."""
TRIES = 6
"""A descent ends after this many of the most promising flips in a row have brought nothing."""
GIVES = (1e-3, 1e-2, 1e-1)
"""Each ranking of flips draws one. They err in different ways, so few good flips stay hidden."""
PATIENCE, CHOICES_AN_OPENING = 8, 10
"""The search ends after PATIENCE kicks for each choice of line with no gain. A budget of openings
leaves fewer choices that matter."""
MOST_ENUMERATED = 1_000_000
"""Topologies times buses. So many take about half a minute."""
HEAT = 1e-3
"""A kick's result is kept if it is worse by less than about this share of the saving so far."""


class Search:
    def __init__(
        self,
        screen: Screen,
        start: Trial,
        in_time: Callable[[], bool],
        may_tidy: Callable[[], bool],
    ) -> None:
        self._screen, self._instance = screen, screen.instance
        self._in_time, self._may_tidy = in_time, may_tidy
        self._start, self._rng = start, np.random.default_rng(0)
        self._lines = np.flatnonzero(self._instance.switchable)
        self._budget = min(len(self._lines), _or_else(self._instance.max_open, len(self._lines)))
        self.action_price = ACTION_PRICE * max(abs(screen.true_cost(start)), 1e-6)
        self._dearer: dict[bytes, float] = {}
        """For each topology seen, a cost that it does not get below."""
        self.best = start

    def merit(self, trial: Trial) -> float:
        return trial.cost + self.action_price * len(self._switched(trial.closed))

    def improvements(self) -> Iterator[Trial]:
        """Ever better topologies, none with a needless action. The caller may `reject` any."""
        for trial in self._candidates():
            if self.merit(trial) < self.merit(self.best) - self.action_price / 10:
                self.best = self._tidy(trial)
                yield self.best

    def reject(self, trial: Trial, fallback: Trial) -> None:
        self._dearer[_key(trial.closed)], self.best = np.inf, fallback

    def _candidates(self) -> Iterator[Trial]:
        here = self._descend(self._start)
        yield here
        most = self._budget + int(self._instance.candidate.sum())
        count = sum(comb(len(self._lines), size) for size in range(min(most, 30) + 1))
        if count * self._instance.network.n_buses <= MOST_ENUMERATED:
            yield from self._supersets(self._start, self._lines, most)
            return
        patience = PATIENCE * min(len(self._lines), CHOICES_AN_OPENING * most)
        idle, lowest = 0, self.merit(self.best)
        while idle < patience and self._in_time():
            idle += 1
            if (trial := self._kicked(here)) is None:
                continue
            yield trial
            saving = self._screen.true_cost(self._start) - self.best.cost
            allowed = HEAT * abs(saving) * self._rng.exponential()
            if self.merit(trial) < self.merit(here) + allowed:
                here = trial
            if self.merit(self.best) < lowest - 10 * self.action_price:
                idle, lowest = 0, self.merit(self.best)

    def _supersets(self, trial: Trial, lines: Ints, more: int) -> Iterator[Trial]:
        """Every topology that switches up to `more` of these lines as well."""
        stack = [(trial.closed, trial, 0, more)]
        while stack:
            closed, near, first, more = stack.pop()
            for position in range(first, len(lines) if more else 0):
                if not self._in_time():
                    return
                child, last = _flipped(closed, lines[position]), position + 1 == len(lines)
                below = self.merit(self.best) if more == 1 or last else np.inf
                if found := self._solve(child, near, below, again=True):
                    yield found
                if found or self._instance.candidate.any() or self._screen.admissible(child):
                    start = found if found and found.balanced else near
                    stack.append((child, start, position + 1, more - 1))

    def _solve(
        self, closed: Mask, near: Trial, merit_below: float, again: bool = False
    ) -> Trial | None:
        below, key = merit_below - self.action_price * len(self._switched(closed)), _key(closed)
        if self._dearer.get(key, -np.inf) >= (np.inf if again else below):
            return None
        trial = self._screen.solve(closed, near, below)
        self._dearer[key] = trial.cost if trial else min(below, np.finfo(float).max)
        return trial

    def _switched(self, closed: Mask) -> Ints:
        return np.flatnonzero(closed != self._instance.as_built)

    def _estimates(self, trial: Trial) -> Floats:
        """Of the change in merit from each flip. Infinite for those that the budget forbids."""
        as_built = self._instance.as_built
        change = self._screen.flip_estimates(trial, self._rng.choice(GIVES))
        change += self.action_price * np.where(trial.closed == as_built, 1, -1)
        if (as_built & ~trial.closed).sum() >= self._budget:
            change[as_built & trial.closed] = np.inf
        return change

    def _descend(self, trial: Trial, held: Ints | None = None) -> Trial:
        """Take promising flips while they pay. The lines `held` stay as they are."""
        while self._in_time():
            change, before, failures = self._estimates(trial), trial, 0
            if held is not None:
                change[held] = np.inf
            for line in np.argsort(change, kind="stable")[: (change < 0).sum()]:
                closed = _flipped(trial.closed, line)
                if not self._screen.admissible(closed):
                    continue
                if found := self._solve(closed, trial, self.merit(trial) - self.action_price / 10):
                    trial = found
                    break
                failures += 1
                if failures >= TRIES or not self._in_time():
                    break
            if trial is before:
                break
        return trial

    def _kicked(self, trial: Trial) -> Trial | None:
        """Force a few flips, let the rest adapt to them, and then let them go too."""
        rng, switched = self._rng, self._switched(trial.closed)
        full = (self._instance.as_built & ~trial.closed).sum() >= self._budget
        forced = np.zeros(0, dtype=np.int64)
        if len(switched) and (full or rng.random() < UNDO):
            forced = rng.permutation(switched)[: rng.geometric(GEOM)]
            if not (undone := self._solve(_flipped(trial.closed, forced), trial, np.inf, True)):
                return None
            trial = undone
        if not len(forced) or rng.random() < BOTH:
            change = self._estimates(trial)
            change[trial.closed != self._instance.as_built] = change[forced] = np.inf
            ranked = np.argsort(change, kind="stable")[: np.isfinite(change).sum()]
            if not len(ranked):
                return None
            line = ranked[int(len(ranked) * rng.random() ** SKEW)]
            if not (opened := self._solve(_flipped(trial.closed, line), trial, np.inf, True)):
                return None
            trial, forced = opened, np.append(forced, line)
        return self._descend(self._descend(trial, forced))

    def _tidy(self, trial: Trial) -> Trial:
        """Undo every action that does not pay its price."""
        before = None
        while trial is not before:
            before = trial
            for line in self._switched(trial.closed):
                if self._may_tidy():
                    closed = _flipped(trial.closed, line)
                    trial = self._solve(closed, trial, self.merit(trial)) or trial
        return trial


UNDO = 0.5
GEOM = 0.5
SKEW = 2
BOTH = 0.3
RESTART = 10**9


def _or_else(value: int | None, default: int) -> int:
    return default if value is None else value


def _flipped(closed: Mask, lines: Ints | np.int64) -> Mask:
    other = closed.copy()
    other[lines] ^= True
    return other


def _key(closed: Mask) -> bytes:
    return np.packbits(closed).tobytes()
