"""The search for a cheap topology in AC: kicks, then annealing, or every one if they are few."""

from collections.abc import Callable, Iterator
from math import comb

import numpy as np

from ots.ac.annealing import Annealing
from ots.ac.moves import Moves, flipped
from ots.ac.screening import Screen, Trial

MOST_ENUMERATED = 1_000_000
"""Topologies times buses. So many take about half a minute."""
PATIENCE = 15
"""The search ends after so many rounds with no gain worth WORTHWHILE actions."""
WORTHWHILE = 10
KICKS = 25
"""A round kicks until so many in a row have brought nothing."""
FIRST_MOVES, MOVES = 3, 12
"""For each line, in the first annealing and in the later ones. The first has no saving to go by."""
THINNING = 0.1  # the share of the saving that thinning a hub may cost before its descent
FEW_OPENINGS = 5  # under such a budget most flips are forbidden, so annealing is left out


class Search:
    def __init__(
        self,
        screen: Screen,
        start: Trial,
        in_time: Callable[[], bool],
        may_tidy: Callable[[], bool],
    ) -> None:
        self._moves, self._may_tidy = Moves(screen, start, in_time), may_tidy
        self._start = self.best = start
        self.action_price = self._moves.action_price

    def improvements(self) -> Iterator[Trial]:
        """Ever better topologies, none with a needless action. The caller may `reject` any."""
        for trial in self._candidates():
            if self._beats(trial, self.best, 0.1):
                self.best = self._moves.tidied(trial, self._may_tidy)
                yield self.best

    def reject(self, trial: Trial, fallback: Trial) -> None:
        self._moves.forbid(trial.closed)
        self.best = fallback

    def _beats(self, trial: Trial, other: Trial, actions: float) -> bool:
        return self._moves.merit(trial) < self._moves.merit(other) - actions * self.action_price

    def _saving(self) -> float:
        return abs(self._moves.screen.true_cost(self._start) - self.best.cost)

    def _candidates(self) -> Iterator[Trial]:
        moves, instance = self._moves, self._moves.instance
        yield (here := moves.descend(self._start))
        most = moves.budget + int(instance.candidate.sum())
        count = sum(comb(len(moves.lines), size) for size in range(min(most, 30) + 1))
        if count * instance.network.n_buses <= MOST_ENUMERATED:
            yield from self._every_topology(most)
            return
        annealing, length, idle = Annealing(moves, self._saving), FIRST_MOVES, 0
        while idle < PATIENCE and moves.in_time():
            before = self.best
            if most <= FEW_OPENINGS or length == FIRST_MOVES:
                yield from self._kicks(self.best)
            if most > FEW_OPENINGS:
                yield from moves.thinned(self.best, THINNING * self._saving())
                if idle:  # a fresh start settles each region anew, for the crossing to choose from
                    here = moves.descend(self._start)
                for trial in annealing.cycle(here, length * len(moves.lines)):
                    yield (here := trial)
                yield (here := moves.descend(here))
                other = before if self._beats(here, before, 0) else here
                yield moves.descend(moves.crossed(self.best, other.closed))
            idle, length = 0 if self._beats(self.best, before, WORTHWHILE) else idle + 1, MOVES

    def _kicks(self, here: Trial) -> Iterator[Trial]:
        """Each kick's result that is better than the one before."""
        idle = 0
        while idle < KICKS and self._moves.in_time():
            idle += 1
            if (trial := self._moves.kicked(here)) and self._beats(trial, here, 0.1):
                idle = 0 if self._beats(trial, here, WORTHWHILE) else idle
                yield (here := trial)

    def _every_topology(self, most: int) -> Iterator[Trial]:
        moves, lines = self._moves, self._moves.lines
        stack = [(self._start.closed, self._start, 0, most)]
        while stack:
            closed, near, first, more = stack.pop()
            for position in range(first, len(lines) if more else 0):
                if not moves.in_time():
                    return
                child, last = flipped(closed, lines[position]), position + 1 == len(lines)
                below = moves.merit(self.best) if more == 1 or last else np.inf
                if found := moves.solve(child, near, below, again=True):
                    yield found
                if found or moves.instance.candidate.any() or moves.screen.admissible(child):
                    start = found if found and found.balanced else near
                    stack.append((child, start, position + 1, more - 1))
