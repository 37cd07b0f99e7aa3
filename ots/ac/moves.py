"""Steps between AC topologies: descents, kicks, and closing what is needless.

They compare topologies by their merit, which is the screened cost plus a small price for each
switching action. A topology with no AC point has a merit too, through the penalty on its
imbalance, so a search can start from one.
"""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ots.ac.circuit import ac_data
from ots.ac.screening import Screen, Trial
from ots.problem import graph
from ots.problem.instance import Floats, Ints, Mask

ACTION_PRICE = 1e-5
"""The share of the cost that an action must save to be worth carrying out."""
TRIES = 8
"""A descent ends after this many of the most promising flips in a row have brought nothing."""
GIVES = (1e-3, 1e-2, 1e-1)
"""Each ranking of flips draws one. They err in different ways, so few good flips stay hidden."""
HUB = 6  # the lines that make a bus one
REGION = 12  # the most lines that are taken over from another topology at once
UNDOING, UNDOING_MORE, OPENING_TOO = 0.5, 0.5, 0.3
"""The chances that a kick undoes an action, then a further one, and then opens a line."""


class Moves:
    def __init__(self, screen: Screen, start: Trial, in_time: Callable[[], bool]) -> None:
        self.screen, self.instance, self.in_time = screen, screen.instance, in_time
        self.rng = np.random.default_rng(0)
        self.lines = np.flatnonzero(self.instance.switchable)
        limit = self.instance.max_open
        self.budget = len(self.lines) if limit is None else min(limit, len(self.lines))
        self.action_price = ACTION_PRICE * max(abs(screen.true_cost(start)), 1e-6)
        self._dearer: dict[bytes, float] = {}
        """For each topology seen, a cost that it does not get below."""

    def merit(self, trial: Trial) -> float:
        return trial.cost + self.action_price * len(self.switched(trial.closed))

    def switched(self, closed: Mask) -> Ints:
        return np.flatnonzero(closed != self.instance.as_built)

    def forbid(self, closed: Mask) -> None:
        self._dearer[_key(closed)] = np.inf

    def solve(
        self, closed: Mask, near: Trial, merit_below: float, again: bool = False
    ) -> Trial | None:
        below, key = merit_below - self.action_price * len(self.switched(closed)), _key(closed)
        if self._dearer.get(key, -np.inf) >= (np.inf if again else below):
            return None
        trial = self.screen.solve(closed, near, below)
        self._dearer[key] = trial.cost if trial else min(below, np.finfo(float).max)
        return trial

    def descend(self, trial: Trial, held: Ints | None = None) -> Trial:
        """Take promising flips while they pay. The lines `held` stay as they are."""
        while self.in_time():
            change, before, failures = self._estimates(trial), trial, 0
            if held is not None:
                change[held] = np.inf
            for line in np.argsort(change, kind="stable")[: (change < 0).sum()]:
                closed = flipped(trial.closed, line)
                if not self.screen.admissible(closed):
                    continue
                if found := self.solve(closed, trial, self.merit(trial) - self.action_price / 10):
                    trial = found
                    break
                failures += 1
                if failures >= TRIES or not self.in_time():
                    break
            if trial is before:
                break
        return trial

    def kicked(self, trial: Trial) -> Trial | None:
        """Force a few flips, let the rest adapt to them, and then let them go too."""
        rng, switched = self.rng, self.switched(trial.closed)
        forced = np.zeros(0, dtype=np.int64)
        if len(switched) and (self._is_full(trial) or rng.random() < UNDOING):
            forced = rng.permutation(switched)[: rng.geometric(1 - UNDOING_MORE)]
            if not (undone := self.solve(flipped(trial.closed, forced), trial, np.inf, True)):
                return None
            trial = undone
        if not len(forced) or rng.random() < OPENING_TOO:
            change = self._estimates(trial)
            change[trial.closed != self.instance.as_built] = change[forced] = np.inf
            ranked = np.argsort(change, kind="stable")[: np.isfinite(change).sum()]
            if not len(ranked):
                return None
            line = ranked[int(len(ranked) * rng.random() ** 2)]  # the promising ones more often
            if not (opened := self.solve(flipped(trial.closed, line), trial, np.inf, True)):
                return None
            trial, forced = opened, np.append(forced, line)
        return self.descend(self.descend(trial, forced))

    def thinned(self, trial: Trial, worst: float) -> Iterator[Trial]:
        """At each hub in turn, open all but one or two strong lines, and descend from there.

        A loop flow through a hub ends only when nearly all its lines are open.
        """
        network, ac = self.instance.network, ac_data(self.instance)
        for bus in self.rng.permutation(network.n_buses):
            lines = self.lines[
                (network.tail[self.lines] == bus) | (network.head[self.lines] == bus)
            ]
            if len(lines) >= HUB and self.in_time():
                weakness = np.abs(ac.impedance[lines]) * self.rng.lognormal(size=len(lines))
                closed = trial.closed.copy()
                closed[lines[np.argsort(weakness)[self.rng.integers(1, 3) :]]] = False
                if thin := self.solve(closed, trial, self.merit(trial) + worst):
                    yield self.descend(thin)

    def crossed(self, trial: Trial, other: Mask) -> Trial:
        """Take over the statuses of `other` in each region of the network where that pays.

        Regions hardly affect each other, so a dearer topology is often the better one in some.
        """
        network, before = self.instance.network, None
        links = graph.adjacency(network.n_buses, network.tail, network.head)
        while trial is not before:
            before, lines = trial, np.flatnonzero(trial.closed != other)
            hops = dijkstra(links, False, network.tail[lines], unweighted=True)
            apart = hops[:, network.tail[lines]] + hops[:, network.head[lines]]
            nearest = lines[np.argsort(apart, axis=1, kind="stable")]
            for size, centre in product(range(1, min(len(lines), REGION) + 1), range(len(lines))):
                closed, region = trial.closed.copy(), nearest[centre, :size]
                closed[region] = other[region]
                if self.in_time():
                    trial = (
                        self.solve(closed, trial, self.merit(trial) - self.action_price) or trial
                    )
        return trial

    def tidied(self, trial: Trial, in_time: Callable[[], bool]) -> Trial:
        """Undo every action that does not pay its price."""
        before = None
        while trial is not before:
            before = trial
            for line in self.switched(trial.closed):
                if in_time():
                    trial = (
                        self.solve(flipped(trial.closed, line), trial, self.merit(trial)) or trial
                    )
        return trial

    def _is_full(self, trial: Trial) -> bool:
        return bool((self.instance.as_built & ~trial.closed).sum() >= self.budget)

    def _estimates(self, trial: Trial) -> Floats:
        """Of the change in merit from each flip. Infinite for those that the budget forbids."""
        as_built = self.instance.as_built
        change = self.screen.flip_estimates(trial, self.rng.choice(GIVES))
        change += self.action_price * np.where(trial.closed == as_built, 1, -1)
        if self._is_full(trial):
            change[as_built & trial.closed] = np.inf
        return change


def flipped(closed: Mask, lines: Ints | np.int64) -> Mask:
    other = closed.copy()
    other[lines] ^= True
    return other


def _key(closed: Mask) -> bytes:
    return np.packbits(closed).tobytes()
