"""Quick AC-OPFs of neighbouring topologies, on our own interior-point method.

They only guide the search. IPOPT solves every topology that is reported.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from ots import compiler
from ots.ac.circuit import typical_price
from ots.ac.elastic import ElasticModel, new_work
from ots.ac.kernel import interior
from ots.ac.kernel.state import Iterate
from ots.problem import rules
from ots.problem.instance import AcNetwork, Floats, Generators, Instance, Mask, Network

PENALTY = 1e4
"""The price of a bus's imbalance, in typical prices. It must be above every true price."""
BALANCED = 1e-6  # p.u., summed over the buses
COLD_MU, WARM_MU = 1.0, 1e-3
"""The barrier that a solve starts with. A small one keeps what a neighbour's optimum knows."""
TOLERANCE = 1e-7  # of the cost


@dataclass(frozen=True, eq=False)
class Trial:
    """A topology's local optimum. The cost includes switching, and the penalty for imbalance."""

    closed: Mask
    cost: float
    imbalance: float
    point: Iterate

    @property
    def balanced(self) -> bool:
        return self.imbalance < BALANCED


class Screen:
    def __init__(self, instance: Instance) -> None:
        self.instance, self._unit = instance, typical_price(instance)
        self._penalty = PENALTY * self._unit
        self.model = ElasticModel(instance, self._unit, self._penalty)
        self._work, self._rules = new_work(self.model.problem), rules.user_rules(instance)
        self._ends = self.model.problem.lines.ends[instance.as_built].T
        self._tolerance = TOLERANCE * max(np.abs(self.model.problem.load.real).sum(), 1e-3)
        self.iterations = 0
        """So far. They stand in for the clock, so that a search is repeatable."""

    def admissible(self, closed: Mask) -> bool:
        island = self._work.island
        interior.find_islands(self.model.problem.lines.ends, closed, island)
        whole = (island[self._ends[0]] == island[self._ends[1]]).all()
        return whole and all(rule.holds(closed) for rule in self._rules)

    def solve(self, closed: Mask, near: Trial | None, below: float = np.inf) -> Trial | None:
        """None if the topology is not admissible, seems to cost `below` or more, or fails."""
        if not self.admissible(closed):
            return None
        point = _copy(near.point) if near else self.model.cold_start(closed)
        fixed = self.model.constant + self.instance.switching_cost(closed)
        outcome, cost, iterations = interior.optimise(
            self.model.problem,
            closed,
            point,
            WARM_MU if near else COLD_MU,
            (below - fixed) / self._unit,
            self._tolerance,
            self._work,
        )
        self.iterations += iterations
        cost = cost * self._unit + fixed
        if outcome != interior.SOLVED or cost >= below:
            return None
        return Trial(closed, cost, self.model.imbalance(point), point)

    def true_cost(self, trial: Trial) -> float:
        """Without the penalty."""
        return trial.cost - self._penalty * trial.imbalance

    def flip_estimates(self, trial: Trial, give: float) -> Floats:
        """How the cost would change if each line alone were switched. Infinite if it is fixed.

        Limits that bind yield as if they stood `give` p.u. away.
        """
        instance, problem = self.instance, self.model.problem
        change = np.zeros(len(trial.closed))
        interior.find_islands(problem.lines.ends, trial.closed, self._work.island)
        interior.estimate_flips(problem, trial.closed, _copy(trial.point), give, self._work, change)
        self.iterations += 2
        paid = np.where(trial.closed == instance.as_built, 1, -1) * instance.change_cost
        change = np.nan_to_num(change * self._unit + paid, nan=0.0)
        return np.where(instance.switchable, change, np.inf)


def _copy(point: Iterate) -> Iterate:
    return Iterate(point.x.copy(), point.s.copy(), point.z.copy())


@cache
def load_kernel() -> None:
    compiler.load("the AC search", interior.optimise, _call_each_entry_point)


def _call_each_entry_point() -> None:
    """On a generator and a load with one line between them."""
    one, two, yes, feeds = np.ones(1), np.ones(2), np.ones(1, bool), sparse.csr_array([[1.0], [0]])
    units = Generators(feeds, -one, one, one, one)
    line: list[Any] = [0.1j * one, one + 0j, 0j * one, 0j * one, one, ~yes, -one, one]
    buses: list[Any] = [0.1 * two + 0j, 0j * two, 0.9 * two, 1.1 * two, units, 0 * feeds]
    ac = AcNetwork(*line, *buses)
    network = Network(2, np.array([0]), np.array([1]), one, one, one, one, one)
    screen = Screen(Instance(network, units, two, yes, ~yes, one, ac=ac))
    screen.solve(yes, None)
    screen.flip_estimates(Trial(yes, 0.0, 0.0, screen.model.cold_start(yes)), 1.0)
