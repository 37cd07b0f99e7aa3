"""The dense problem of an instance, which grows as its solutions break unmonitored limits."""

from functools import cache

import numpy as np

from ots.bounds.paths import require_finite, starting_bounds
from ots.formulations.common import Rows
from ots.methods.auto.kernel import state
from ots.methods.auto.kernel.annealing import anneal
from ots.methods.auto.kernel.state import (
    CLOSED,
    CURVE_TOLERANCE,
    NEXT_RESTART,
    PIVOTS,
    Problem,
    Tableau,
)
from ots.methods.auto.model import DenseModel, dense_size
from ots.methods.auto.warm_up import load_branching
from ots.monitoring import binding, overloads
from ots.problem import rules
from ots.problem.instance import Floats, Instance, Ints, Mask
from ots.problem.sensitivity import BASE, FlowModel, ShiftFactors, base_overloads
from ots.run import Run

LARGEST_TABLEAU = 4_000_000  # entries, or 32 MB that every pivot reads and writes
UNIT_TABLEAU = 30_000  # a pivot on so many entries takes as long again as one on none
MONITOR_ALL_UP_TO = 500
"""With at most this many lines, finding the limits that matter costs more than it saves."""
NEW_LIMITS = 20  # monitored at a time: the worst overloads often relieve the rest
TANGENT_SHARE = 0.1  # of the gap, by which all tangents together may understate the cost
FINEST_TANGENT = 1e-10  # with a gap of 0, tangents must still come to an end
BINDING_LINES = 100  # whose shift factors are summed; each takes a solve with the network's matrix

MOVES, MOVES_A_SWITCH, MOST_PIVOT_WORK = 2000, 50, 20
"""The length of an annealing. It is shorter for few switches, and where pivots cost more."""
HOT, COLD = 1e-4, 1e-5
"""Its temperatures as shares of the cost: from the default gap down to a tenth of that."""
SMALLEST_SAVING, TIE_BREAK = 1e-7, 1e-8
"""Shares of the cost: what is worth a DC-OPF on HiGHS, and the penalty that closes idle lines."""
FEW_SWITCHES = 5  # an answer with no more changes is not worth shortening
TIDYING_MOVES, TIDYING_PIVOT_WORK = 5, 5
"""The moves for each switch and change, and the work of a pivot above which they are fewer."""
SWITCH_PENALTY, TIDYING_HOT, TIDYING_COLD = 1e-4, 0.5, 0.15
"""While tidying, a change counts as this share of the cost. The temperatures are shares of it."""


class UnsuitedError(Exception):
    """The problem is too large for the dense tableau, or too ill-conditioned."""


def curve_tolerance(gap: float, scale: float, problem: Problem) -> float:
    """By how much each quadratic cost may be understated, where the cost is about `scale`."""
    return max(TANGENT_SHARE * gap * scale / max(len(problem.curvature), 1), FINEST_TANGENT)


class Relaxation:
    def __init__(self, run: Run, instance: Instance) -> None:
        """`instance` is the run's own, or that with some of its switchable lines kept closed."""
        run.uncounted(load_branching)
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
        symmetry = tuple(rules.symmetry_rules(instance))
        self.extend(Rows(rules=symmetry, monitored=(*every, *binding(run))))

    def extend(self, more: Rows) -> None:
        rows = self.rows | more
        size = dense_size(self.instance, rows)
        if size > LARGEST_TABLEAU:
            raise UnsuitedError
        self.rows, self.model = rows, DenseModel(self.flows, self.bounds, rows)
        self.pivot_work = 1 + size / UNIT_TABLEAU
        self._walker, self._saved = self.tableau(), self.tableau()

    def tableau(self) -> Tableau:
        return state.new_tableau(self.model.problem)

    def prepare(self, lp: Tableau, status: Ints) -> None:
        """Make `lp` start afresh from these statuses."""
        lp.status[:], lp.limits[NEXT_RESTART] = status, 0.0
        lp.limits[CURVE_TOLERANCE] = curve_tolerance(self.run.gap, self.scale, self.model.problem)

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
        in_base = [lost == BASE for lost, _ in model.pairs]
        shift[lines] = lp.value[model.problem.slack[in_base]] / network.susceptance[lines]
        supply = self.instance.generators.injection @ model.output(lp.value)
        flow = self.flows.factors.flows(supply - self.instance.demand, shift)
        return self._monitor(base_overloads(network, ~self.instance.switchable, flow, NEW_LIMITS))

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
        count, unit = len(status), self.model.cost_unit
        moves = min(MOVES, MOVES_A_SWITCH * count, int(MOST_PIVOT_WORK * MOVES / self.pivot_work))
        while not self.run.finished:
            walk = np.geomspace(HOT, COLD, moves) * rng.exponential(size=moves) * self.scale
            cost = self._anneal(status, rng.integers(0, count, (moves, 2)), walk, 0.0, np.inf)
            if cost * unit >= self.run.cost - SMALLEST_SAVING * self.scale * unit:
                return
            found = self._walker.status
            undo = np.repeat(np.flatnonzero(found != self.as_built), 2).reshape(-1, 2)
            self._anneal(found, undo, np.zeros(len(undo)), TIE_BREAK * self.scale, np.inf)
            if self.submit(self._walker):
                return
            moves //= 2

    def open_fewer(self, ceiling: float, rng: np.random.Generator) -> None:
        """Among the topologies that cost less than `ceiling`, look for one with fewer switches."""
        run, penalty, count = self.run, SWITCH_PENALTY * self.scale, len(self.as_built)
        while run.best and (changes := run.changes) > FEW_SWITCHES and run.seconds_left() > 0:
            slowness = max(self.pivot_work / TIDYING_PIVOT_WORK, 1)
            moves = int(TIDYING_MOVES * count * changes / slowness**2)
            heat = penalty * np.geomspace(TIDYING_HOT, TIDYING_COLD, moves)
            heat *= rng.exponential(size=moves)
            picks = rng.integers(0, count, (moves, 2))
            self._anneal(self.best_status(), picks, heat, penalty, ceiling / self.model.cost_unit)
            closed = run.connected(self.topology(self._walker.status))
            fewer = (closed != self.instance.as_built).sum() < changes
            if not (fewer and (point := run.evaluate(closed, ceiling))):
                return
            with run.lock:
                run.accept(point)

    def best_status(self) -> Ints:
        closed = self.run.best.closed if self.run.best else self.instance.as_built
        return closed[self.instance.switchable].astype(np.int64)

    def _anneal(
        self, status: Ints, moves: Ints, allowances: Floats, penalty: float, ceiling: float
    ) -> float:
        # The other rules only spare the proof from equivalent or known topologies.
        problem = self.model.problem._replace(rule=self.model.problem.rule[: self._user_rules])
        lp = self._walker
        self.prepare(lp, status)
        cost = anneal(problem, lp, self._saved, self.as_built, moves, allowances, penalty, ceiling)
        self.count_work(lp)
        return cost


def effect_on_binding(run: Run) -> Floats:
    """How strongly each switch moves the flows that stand at their limits."""
    network, lines = run.instance.network, np.unique([line for _, line in binding(run)]).astype(int)
    factors = ShiftFactors(network, np.ones(network.n_lines, dtype=bool))
    effect = np.abs(factors.rows(lines[:BINDING_LINES])[1]).sum(axis=0) / network.susceptance
    return effect[run.instance.switchable]
