"""Simulated annealing over AC topologies. It finds the gains that no estimate foresees."""

from collections.abc import Callable, Iterator

import numpy as np

from ots.ac.moves import Moves, flipped
from ots.ac.screening import Trial
from ots.problem.instance import Ints

HOT, COLD = 1.5e-2, 2e-4
"""Temperatures, as shares of the saving so far."""
SWAPPING, FARTHER = 0.15, 0.4
"""The chances that a move swaps an open line for one beside it, and for one a step farther."""
ACTION_HEAT = 0.3  # an action counts as this share of the temperature, so that idle ones go again
FIRST_EFFORT, BEST_YIELD = 30, 0.02
"""A line is drawn by its accepted change for each iteration spent on it, up to this yield."""


class Annealing:
    def __init__(self, moves: Moves, saving: Callable[[], float]) -> None:
        self._moves, self._saving = moves, saving
        network, lines = moves.instance.network, moves.lines
        touching = abs(network.incidence)
        self._beside = (touching @ touching.T).tolil().rows
        self._gained, self._spent = np.ones(len(lines)), np.full(len(lines), float(FIRST_EFFORT))

    def cycle(self, here: Trial, length: int) -> Iterator[Trial]:
        """Each topology that it moves to, as it cools."""
        moves, rng = self._moves, self._moves.rng
        for share in np.geomspace(HOT, COLD, length):
            if not moves.in_time():
                return
            heat, switched = share * self._saving(), moves.switched(here.closed)
            weight = np.minimum(self._gained / self._spent, BEST_YIELD)
            drawn = rng.choice(len(weight), p=weight / weight.sum())
            swaps = len(switched) > 0 and rng.random() < SWAPPING
            closed = flipped(here.closed, self._swap(switched) if swaps else moves.lines[drawn])
            more, before = len(moves.switched(closed)) - len(switched), moves.screen.iterations
            allowed = heat * (rng.exponential() - ACTION_HEAT * more)
            trial = moves.solve(closed, here, moves.merit(here) + allowed)
            if not swaps:
                self._spent[drawn] += moves.screen.iterations - before
                change = abs(trial.cost - here.cost) if trial else 0.0
                self._gained[drawn] += min(change / (heat + moves.action_price), 1.0)
            if trial:
                yield (here := trial)

    def _swap(self, switched: Ints) -> Ints:
        rng = self._moves.rng
        other = rng.choice(self._beside[line := rng.choice(switched)])
        if rng.random() < FARTHER:
            other = rng.choice(self._beside[other])
        return np.unique([line, other if self._moves.instance.switchable[other] else line])
