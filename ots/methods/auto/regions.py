"""A bound under outages, from a MILP that keeps the voltage law only near the limits that matter.

It is the cycle formulation with few of its cycles. After each outage that it holds, power may take
any route within the emergency limits, except round the short cycles through an overloaded line.
"""

from collections import Counter
from functools import cache
from itertools import islice

import numpy as np

from ots.bounds.paths import angle_range, require_finite, starting_bounds
from ots.formulations import common, cycle
from ots.formulations.common import Model
from ots.methods.published.milp import passes_best
from ots.monitoring import binding
from ots.problem import graph, rules
from ots.problem.graph import Cycle
from ots.problem.instance import Floats, Mask
from ots.problem.sensitivity import BASE, ShiftFactors, base_overloads, outage_overloads
from ots.run import Run
from ots.solvers.highs import Program

MOST_LINES = 1000  # each outage that is held adds the flows of all of them
CYCLE_LENGTHS = (6, 8, 10)
"""A limit gets the cycles of up to the first length, and the next each time it is broken again."""
MOST_CYCLES = 40  # for one limit: the shortest
NEW_LIMITS = 3  # at a time
MOST_FAILURES = 8  # rounds in a row that do not raise the bound
WORK_A_NONZERO, NODES_AT_ROOT = 0.2, 100
"""The work of a node for each nonzero, and the nodes that building and presolve count as."""
MILP_GAP = 3e-4  # the last of a gap takes most of a MILP's time, and adds little to this bound
MOST_NODES = 2000  # a MILP that needs more has stopped being small


def applies(run: Run) -> bool:
    instance = run.instance
    small = instance.network.n_lines <= MOST_LINES and not instance.later_hours
    return run.can_split and small and len(instance.outages) > 0


class Regions:
    def __init__(self, run: Run) -> None:
        self._run, instance = run, run.instance
        self._bounds = cache(lambda state: require_finite(starting_bounds(instance, state, 0)))
        self._cycles: dict[int, dict[Cycle, None]] = {BASE: {}}
        self._times_held = Counter[tuple[int, int]]()
        self._tangents = common.first_tangents(instance, 8)
        self._bound, self._failures = -np.inf, 0
        self._hold(binding(run))

    @property
    def done(self) -> bool:
        return self._failures >= MOST_FAILURES

    def step(self) -> float:
        """Solve the MILP, and hold the limits that its answer breaks. Returns the work."""
        run, model = self._run, self._model()
        program = Program(model, integer=True)
        program.set_options(mip_max_nodes=MOST_NODES)
        statuses = program.columns(model.z.values())
        start = self._best_topology()[run.instance.switchable].astype(float)
        report = program.solve_milp(
            run.seconds_left(), MILP_GAP, (statuses, start), lambda _: None, self._has_time
        )
        raised = report.bound > self._bound + MILP_GAP * abs(report.bound)
        self._bound = max(self._bound, report.bound)
        self._failures = 0 if raised else self._failures + 1
        if not passes_best(run, report.bound):  # HiGHS's presolve can cut off the optimum
            run.raise_bound(report.bound)
        if report.outcome != "optimal" or report.values is None:
            self._failures = MOST_FAILURES
        else:
            output = report.values[program.columns(model.p.values())]
            self._learn(report.values[statuses] > 0.5, output)
        effort = report.effort
        return WORK_A_NONZERO * effort.nonzeros * (NODES_AT_ROOT + effort.nodes) if effort else 1.0

    def _has_time(self, _: float) -> bool:
        return not self._run.finished

    def _best_topology(self) -> Mask:
        run = self._run
        return run.best.closed.copy() if run.best else run.instance.as_built

    def _model(self) -> Model:
        instance = self._run.instance
        model = common.dispatch_model(instance, self._tangents)
        common.add_statuses(model, instance, self._bounds(BASE), rules.user_rules(instance))
        for state, cycles in self._cycles.items():
            cycle.add_state(model, instance, state, self._bounds(state), cycles)
        return model

    def _learn(self, status: Mask, output: Floats) -> None:
        """The MILP says nothing of a line on no cycle, so that keeps its best status so far."""
        run, closed = self._run, self._best_topology()
        instance, network = run.instance, run.instance.network
        chosen = ~instance.switchable
        chosen[instance.switchable] = status
        held = [line for cycles in self._cycles.values() for one in cycles for line, _ in one]
        closed[held] = chosen[held]
        closed = run.connected(closed)
        run.offer(closed)
        self._tangents += common.tangents_at(instance, output)
        factors = ShiftFactors(network, closed)
        flow = factors.flows(instance.generators.injection @ output - instance.demand)
        after = outage_overloads(instance, factors, flow)
        for broken in (base_overloads(network, closed, flow, NEW_LIMITS), after):
            self._hold([one for one in broken if self._can_grow(one)][:NEW_LIMITS])

    def _can_grow(self, limit: tuple[int, int]) -> bool:
        return self._times_held[limit] < len(CYCLE_LENGTHS)

    def _hold(self, limits: list[tuple[int, int]]) -> None:
        network = self._run.instance.network
        for state, line in limits:
            longest = CYCLE_LENGTHS[self._times_held[state, line]]
            self._times_held[state, line] += 1
            low, high = angle_range(network, self._bounds(state))
            present = (np.arange(network.n_lines) != state) & np.isfinite(high - low)
            found = islice(graph.cycles_through(network, present, line, longest), MOST_CYCLES)
            self._cycles.setdefault(state, {}).update(dict.fromkeys(found))
