"""The dense problem of an instance, which grows as its solutions break unmonitored limits."""

from functools import cache

import numpy as np

from ots.bounds.paths import require_finite, starting_bounds
from ots.formulations.common import Rows
from ots.methods.auto.kernel.annealing import anneal
from ots.methods.auto.kernel.build import DenseModel, dense_size
from ots.methods.auto.kernel.state import (
    CLOSED,
    CURVE_TOLERANCE,
    NEXT_RESTART,
    PIVOTS,
    Tableau,
    new_tableau,
)
from ots.methods.published.models import binding, overloads
from ots.problem import rules
from ots.problem.instance import Floats, Instance, Ints, Mask
from ots.problem.sensitivity import BASE, FlowModel, ShiftFactors, base_overloads
from ots.run import Run

LARGEST_TABLEAU = 4_000_000
MONITOR_ALL_UP_TO = 500
"""With at most this many lines, finding the limits that matter costs more than it saves."""

MOVES = 2000
HOT, COLD = 1e-4, 1e-5
"""The annealing's temperatures, as shares of the cost."""
FEW_SWITCHES = 5
TIDYING_MOVES = 5
SWITCH_PENALTY = 1e-4
"""While looking for fewer switches, each counts as this share of the cost."""


class UnsuitedError(Exception):
    """The problem is too large for the dense tableau, or too ill-conditioned."""


class Relaxation:
    def __init__(
        self, run: Run, instance: Instance, monitored: tuple[tuple[int, int], ...] = ()
    ) -> None:
        """`instance` is the run's own, or that with some of its switchable lines kept closed."""
        self.run, self.instance = run, instance
        self.flows = FlowModel(instance)
        self.bounds = cache(lambda state: require_finite(starting_bounds(instance, state)))
        self.as_built = instance.as_built[instance.switchable].astype(np.int64)
        count = instance.network.n_lines
        every = tuple((BASE, line) for line in range(count if count <= MONITOR_ALL_UP_TO else 0))
        self.rows = Rows(rules=tuple(rules.user_rules(instance)))
        self._user_rules = len(self.rows.rules)
        self.work = 0.0
        """Pivots so far, each weighed by the size of its tableau. It stands in for the clock."""
        self.extend(
            Rows(
                rules=tuple(rules.symmetry_rules(instance)),
                monitored=(*every, *monitored, *binding(run)),
            )
        )

    def extend(self, more: Rows) -> None:
        rows = self.rows | more
        size = dense_size(self.instance, rows)
        if size > LARGEST_TABLEAU:
            raise UnsuitedError
        self.rows, self.model = rows, DenseModel(self.flows, self.bounds, rows)
        self.pivot_work = 1 + size / 30_000
        self._walker, self._saved = self.tableau(), self.tableau()

    def tableau(self) -> Tableau:
        return new_tableau(self.model.problem)

    def prepare(self, lp: Tableau, status: Ints) -> None:
        """Make `lp` start afresh from these statuses."""
        run, model = self.run, self.model
        lp.status[:], lp.limits[NEXT_RESTART] = status, 0.0
        # Together the tangents may understate the cost by a tenth of the gap.
        error = 0.1 * run.gap * self.scale / max(len(model.problem.curves), 1)
        lp.limits[CURVE_TOLERANCE] = max(error, 1e-10)

    @property
    def scale(self) -> float:
        """The size of the cost, in the model's unit."""
        known = self.run.cost if self.run.best else self.run.lower_bound
        return abs(known) / self.model.cost_unit if np.isfinite(known) else 1.0

    def count_work(self, lp: Tableau) -> None:
        self.work += lp.limits[PIVOTS] * self.pivot_work
        lp.limits[NEXT_RESTART] -= lp.limits[PIVOTS]
        lp.limits[PIVOTS] = 0.0

    def topology(self, status: Ints) -> Mask:
        closed = ~self.instance.switchable
        closed[self.instance.switchable] = status == CLOSED
        return closed

    def monitor_relaxed(self, lp: Tableau) -> bool:
        """Monitor the lines that a solution of the relaxation overloads. Were there any?"""
        network, model = self.instance.network, self.model
        shift = np.zeros(network.n_lines)
        lines = self.flows.switchable
        in_base = [state == BASE for state, _ in model.pairs]
        shift[lines] = lp.value[model.problem.pairs[in_base, 1]] / network.susceptance[lines]
        injection = (
            self.instance.generators.injection @ model.output(lp.value) - self.instance.demand
        )
        flow = self.flows.factors.flows(injection, shift)
        return self._monitor(base_overloads(network, ~self.instance.switchable, flow, 20))

    def submit(self, lp: Tableau) -> bool:
        """Hand the run the topology in `lp`. Returns False if the model had to grow instead."""
        run = self.run
        closed = run.connected(self.topology(lp.status))
        grown = self._monitor(overloads(run, closed, self.model.output(lp.value)))
        if not grown or self.instance.network.n_lines <= MONITOR_ALL_UP_TO:
            run.offer(closed)
        return not grown

    def _monitor(self, pairs: list[tuple[int, int]]) -> bool:
        if new := tuple(pair for pair in pairs if pair not in self.rows.monitored):
            self.extend(Rows(monitored=new))
        return bool(new)

    def polish(self, status: Ints, rng: np.random.Generator) -> None:
        """Anneal from this topology, then close what opened for no reason."""
        count = len(status)
        moves = min(MOVES, 50 * count, int(20 * MOVES / self.pivot_work))
        while not self.run.finished:
            walk = np.geomspace(HOT, COLD, moves) * rng.exponential(size=moves) * self.scale
            cost = self._anneal(status, rng.integers(0, count, (moves, 2)), walk, 0.0, np.inf)
            if (
                cost * self.model.cost_unit
                >= self.run.cost - 1e-7 * self.scale * self.model.cost_unit
            ):
                return
            changed = np.repeat(np.flatnonzero(self._walker.status != self.as_built), 2).reshape(
                -1, 2
            )
            self._anneal(
                self._walker.status, changed, np.zeros(len(changed)), 1e-8 * self.scale, np.inf
            )
            if self.submit(self._walker):
                return
            moves //= 2

    def open_fewer(self, ceiling: float, rng: np.random.Generator) -> None:
        """Among the topologies that cost less than `ceiling`, look for one with fewer switches."""
        run, penalty, count = self.run, SWITCH_PENALTY * self.scale, len(self.as_built)
        while run.best and (changes := run.changes) > FEW_SWITCHES and run.seconds_left() > 0:
            moves = int(TIDYING_MOVES * count * changes / max(self.pivot_work / 5, 1) ** 2)
            heat = penalty * np.geomspace(0.5, 0.15, moves) * rng.exponential(size=moves)
            picks = rng.integers(0, count, (moves, 2))
            self._anneal(self.best_status(), picks, heat, penalty, ceiling / self.model.cost_unit)
            closed = run.connected(self.topology(self._walker.status))
            fewer = (closed != self.instance.as_built).sum() < changes
            if not (fewer and (point := run.evaluate(closed, ceiling))):
                return
            run.accept(point)

    def best_status(self) -> Ints:
        closed = self.run.best.closed if self.run.best else self.instance.as_built
        return closed[self.instance.switchable].astype(np.int64)

    def _anneal(
        self, status: Ints, moves: Ints, allowances: np.ndarray, penalty: float, ceiling: float
    ) -> float:
        # The other rules only spare the proof from equivalent or known topologies.
        problem = self.model.problem._replace(rules=self.model.problem.rules[: self._user_rules])
        lp = self._walker
        self.prepare(lp, status)
        cost = anneal(problem, lp, self._saved, self.as_built, moves, allowances, penalty, ceiling)
        self.count_work(lp)
        return cost


def effect_on_binding(run: Run) -> Floats:
    """How strongly each switch moves the flows that stand at their limits."""
    network, lines = run.instance.network, np.unique([line for _, line in binding(run)]).astype(int)
    factors = ShiftFactors(network, np.ones(network.n_lines, dtype=bool))
    effect = np.abs(factors.rows(lines[:100])[1]).sum(axis=0) / network.susceptance
    return effect[run.instance.switchable]
