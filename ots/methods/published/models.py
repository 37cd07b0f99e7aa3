"""Builds the chosen formulation, and finds the constraints that a solution of it still breaks."""

from collections.abc import Callable
from functools import cache

from ots.bounds.bounds import Bounds
from ots.bounds.paths import require_finite, starting_bounds
from ots.formulations import angle, common, cycle, shift_factor
from ots.formulations.common import Model, Rows
from ots.monitoring import binding, overloads
from ots.problem import rules
from ots.problem.instance import Floats, Mask
from ots.problem.sensitivity import BASE, FlowModel
from ots.run import Run


class Models:
    """The formulation of one run, with the rows that have proved necessary so far."""

    def __init__(self, run: Run) -> None:
        self._run, instance = run, run.instance
        self.after_outage: Callable[[int], Bounds] = cache(
            lambda outage: require_finite(starting_bounds(instance, outage))
        )
        self._flows = FlowModel(instance) if run.formulation == "shift-factor" else None
        self.rows = Rows(
            rules=tuple(rules.user_rules(instance)),
            tangents=common.first_tangents(instance, 8),
            cycles=cycle.first_cycles(instance) if run.formulation == "cycle" else (),
        )
        if run.settings.write_out:
            states = [BASE, *instance.outages.tolist()]
            lines = range(instance.network.n_lines)
            self.rows |= Rows(monitored=tuple((state, line) for state in states for line in lines))
        self.rows |= self._binding_at_best()

    def build(self, bounds: Bounds, *, for_bounding: bool = False) -> Model:
        """Bounding problems need each line's slack, so for them the angles replace the cycles."""
        run = self._run

        def limits(state: int) -> Bounds:
            return bounds if state == BASE else self.after_outage(state)

        if self._flows:
            return shift_factor.switching_model(self._flows, limits, self.rows)
        if run.formulation == "cycle" and not for_bounding:
            return cycle.switching_model(run.instance, limits, self.rows)
        bilinear = run.settings.method.family == "bilinear"
        return angle.switching_model(run.instance, limits, self.rows, bilinear)

    def add_violated(self, closed: Mask, output: Floats, flow: Floats) -> bool:
        """Add the rows that this solution of the model breaks. Were any new?"""
        instance, before = self._run.instance, self.rows
        found = Rows(
            rules=tuple(rules.connectivity_rules(instance, closed)),
            tangents=common.tangents_at(instance, output),
            monitored=tuple(overloads(self._run, closed, output)),
        )
        if self._run.formulation == "cycle":
            found |= Rows(cycles=cycle.violated_cycles(instance.network, closed, flow))
        self.rows |= found | self._binding_at_best()
        return self.rows != before

    def _binding_at_best(self) -> Rows:
        run = self._run
        if run.best is None:
            return Rows()
        return Rows(
            tangents=common.tangents_at(run.instance, run.best.output),
            monitored=tuple(binding(run)),
        )
