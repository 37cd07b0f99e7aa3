"""The DC-OPF of any topology, on one persistent LP."""

from collections.abc import Callable

import numpy as np

from ots.errors import InputError, OutOfTimeError, SolverError
from ots.formulations.common import first_tangents
from ots.formulations.opf import COLUMNS, opf_matrices
from ots.problem.instance import Floats, Instance, Ints, Mask
from ots.problem.sensitivity import (
    BASE,
    ShiftFactors,
    SingularNetworkError,
    chunks,
    outage_overloads,
)
from ots.solution import OperatingPoint
from ots.solvers.highs import LinearProgram

FIRST_TANGENTS = 5


class DcOpf:
    """The cheapest secure dispatch of a topology. If `elastic`, its least imbalance instead."""

    def __init__(
        self, instance: Instance, seconds_left: Callable[[], float], elastic: bool = False
    ) -> None:
        self.instance, self._seconds_left, self._elastic = instance, seconds_left, elastic
        model = opf_matrices(instance, elastic)
        self._lp = lp = LinearProgram(model.lower, model.upper, model.cost, model.offset)
        lp.add_rows(model.matrix, model.right, model.right)
        lp.set_options(simplex_dual_edge_weight_strategy=1)  # Devex is cheap to restart
        self._lines = np.flatnonzero(instance.switchable)
        self._p, self._y, self._v, self._f, _, self._imbalance = map(
            model.columns.__getitem__, COLUMNS
        )
        self._balance = np.arange(instance.network.n_buses)
        self._curved = np.flatnonzero(instance.generators.quadratic)
        if tangents := first_tangents(instance, FIRST_TANGENTS):
            blocks, outputs = np.array(tangents).T
            self._touch(np.asarray(self._curved.searchsorted(blocks)), outputs)
        self._outage_rows = np.zeros(0, dtype=np.int64)
        self.monitored: list[tuple[int, int]] = []
        """The pairs (outage, line) that some topology has overloaded."""

    def solve(self, closed: Mask, below: float = np.inf) -> OperatingPoint | None:
        """None if the topology is infeasible, or costs `below` or more."""
        instance, lp = self.instance, self._lp
        switching = 0.0 if self._elastic else instance.switching_cost(closed)
        self._set_topology(closed[self._lines], ~closed[self._lines])
        try:
            factors = ShiftFactors(instance.network, closed) if len(instance.outages) else None
        except SingularNetworkError:
            return None  # flows after an outage are undetermined, so none can be called secure
        if factors:
            self._add_outage_rows(factors, self.monitored)
        while self._run(below - switching):
            values = lp.values()
            output, flow = values[self._p], values[self._f]
            if not (self._add_tangents(values) or (factors and self._monitor(factors, flow))):
                cost = switching + (
                    lp.objective if self._elastic else instance.generators.cost(output)
                )
                return (
                    OperatingPoint(closed, cost, output, flow, lp.duals()[self._balance])
                    if cost < below
                    else None
                )
        return None

    def costly_limits(self) -> list[tuple[int, int]]:
        """The pairs (state, line) whose limit raised the last solve's cost, the dearest first."""
        lp, lines = self._lp, range(len(self._f))
        pairs = [(BASE, line) for line in lines] + self.monitored
        price = np.abs(np.append(lp.reduced_costs()[self._f], lp.duals()[self._outage_rows]))
        return [pairs[k] for k in np.argsort(-price, kind="stable") if price[k] > 1e-7]

    def imbalance(self) -> Floats:
        """Of an elastic solve: the power that each bus lacks, or has too much of if negative."""
        return self._lp.values()[self._imbalance].reshape(-1, 2) @ [1.0, -1.0]

    def transport_bound(self) -> float:
        """A lower bound for all topologies: switchable lines carry any flow within their limits.

        It gets an LP of its own. The way there and back from a topology's basis would take longer.
        """
        return DcOpf(self.instance, self._seconds_left)._without_ohms_law()

    def _without_ohms_law(self) -> float:
        everything = np.ones(len(self._lines), dtype=bool)
        self._set_topology(everything, everything)
        while (outcome := self._lp.solve(self._seconds_left())) == "optimal":
            if not self._add_tangents(self._lp.values()):
                return self._lp.objective
        return np.inf if outcome == "infeasible" else -np.inf

    def _set_topology(self, may_flow: Mask, may_part: Mask) -> None:
        lp, network = self._lp, self.instance.network
        if len(self._outage_rows):
            lp.delete_rows(self._outage_rows)
            self._outage_rows = self._outage_rows[:0]
        low = np.where(may_flow, network.flow_min[self._lines], 0.0)
        high = np.where(may_flow, network.flow_max[self._lines], 0.0)
        low, high = (
            np.where(may_part, low.clip(max=0), low),
            np.where(may_part, high.clip(min=0), high),
        )
        lp.set_bounds(self._f[self._lines], low, high)
        slack = np.where(may_part, np.inf, 0.0)
        lp.set_bounds(self._v, -slack, slack)

    def _run(self, below: float) -> bool:
        outcome = self._lp.solve(self._seconds_left(), below)
        if outcome == "stopped":
            raise OutOfTimeError
        if outcome == "unbounded":
            raise InputError(
                "the cost has no lower limit: a source without limits can sell to a dearer one "
                "without limits. Give them limits, or rate the branches with --unrated-limit MW"
            )
        if outcome == "failed":
            raise SolverError("HiGHS could not solve a DC-OPF")
        return outcome == "optimal"

    def _add_tangents(self, values: Floats) -> bool:
        """Touch each quadratic cost where the LP understates it. Is any understated?"""
        if self._elastic or not len(self._curved):
            return False
        p, curvature = (
            values[self._p[self._curved]],
            self.instance.generators.quadratic[self._curved],
        )
        # Below twice HiGHS's tolerance a new tangent would not move the solution.
        short = curvature * p**2 - values[self._y] > 2e-7 + 1e-13 * abs(self._lp.objective)
        if short.any():
            self._touch(np.flatnonzero(short), p[short])
        return bool(short.any())

    def _touch(self, curves: Ints, p: Floats) -> None:
        blocks = self._curved[curves]
        slope = 2 * self.instance.generators.quadratic[blocks] * p
        unlimited = np.full(len(p), np.inf)
        self._lp.add_two_term_rows(
            self._y[curves], self._p[blocks], -slope, -slope * p / 2, unlimited
        )

    def _monitor(self, factors: ShiftFactors, flow: Floats) -> bool:
        """Add the limits that this flow breaks after an outage. Does it break any?"""
        known = set(self.monitored)
        new = [pair for pair in outage_overloads(self.instance, factors, flow) if pair not in known]
        self.monitored += new
        self._add_outage_rows(factors, new)
        return bool(new)

    def _add_outage_rows(self, factors: ShiftFactors, pairs: list[tuple[int, int]]) -> None:
        for some in chunks(np.array(pairs, dtype=np.int64)):
            outages, lines = some.T
            shares = factors.outage_factors(outages)[0][np.arange(len(some)), lines]
            # A lost line's own row is f − f = 0, unless its loss splits the network.
            limit = np.where(outages == lines, 0.0, self.instance.network.emergency[lines])
            first = self._lp.n_rows
            self._lp.add_two_term_rows(self._f[lines], self._f[outages], shares, -limit, limit)
            self._outage_rows = np.append(self._outage_rows, np.arange(first, self._lp.n_rows))
