"""The AC optimal power flow of any topology, on one compiled problem.

It is the polar form of Zimmerman, Murillo-Sánchez and Thomas, "MATPOWER: Steady-State Operations,
Planning, and Analysis Tools for Power Systems Research and Education". Each line's status is a
parameter that multiplies its flows.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import casadi
import numpy as np
from casadi import DM, SX
from scipy import sparse

from ots.ac.circuit import ac_data, admittances, idle_voltages, middle_output, typical_price
from ots.ac.ipopt import Ipopt, Limits, LocalOptimum
from ots.problem import graph
from ots.problem.instance import Complexes, Floats, Generators, Instance, Mask
from ots.solution import AcPoint, OperatingPoint

_AT_LIMIT = 1e-8
"""An interior point stays a hair away from its limits. An output this near to one is put on it."""


class Start(NamedTuple):
    """A point from which to start IPOPT."""

    angle: Floats
    magnitude: Floats
    output: Floats
    reactive_output: Floats


def _times(matrix: sparse.sparray, vector: SX) -> SX:
    return casadi.mtimes(DM(sparse.csc_matrix(matrix).sorted_indices()), vector)


def _cost(blocks: Generators, output: SX) -> SX:
    return casadi.sum1(output * (DM(blocks.linear) + DM(blocks.quadratic) * output))


class AcOpf:
    """The cheapest dispatch that IPOPT finds for a topology: a local optimum."""

    def __init__(self, instance: Instance, seconds_left: Callable[[], float]) -> None:
        self.instance, self._ac = instance, ac_data(instance)
        network = instance.network
        self._ends = np.array([network.tail, network.head])
        self._rated = np.flatnonzero(np.isfinite(self._ac.rating))
        self._angled = np.flatnonzero(np.isfinite([self._ac.angle_min, self._ac.angle_max]).any(0))
        buses = network.n_buses
        self._sizes = [buses, buses, len(instance.generators), len(self._ac.reactive), 4 * buses]
        self._unit = typical_price(instance)
        self._ipopt = Ipopt(self._problem(), seconds_left)

    def solve(
        self, closed: Mask, below: float = np.inf, start: Start | None = None
    ) -> OperatingPoint | None:
        """None if IPOPT finds no point, or one that costs `below` or more."""
        found = self._run(closed, start or self._cold_start(closed), elastic=False)
        if found is None:
            return None
        point = self._operating_point(closed, found)
        return point if point.cost < below else None

    def least_imbalance(self, closed: Mask) -> Complexes | None:
        found = self._run(closed, self._cold_start(closed), elastic=True)
        if found is None:
            return None
        lacking, spare = self._split(found.values)[-1].reshape(2, 2, -1)
        return np.asarray([1, 1j] @ (lacking - spare), complex)

    def _problem(self) -> dict[str, SX]:
        """With `elastic` at 1, the objective is the imbalance in place of the cost."""
        instance, ac, buses = self.instance, self._ac, self.instance.network.n_buses
        angle, v, p, q, slack = (SX.sym("x", size) for size in self._sizes)
        status, elastic = SX.sym("status", instance.network.n_lines), SX.sym("elastic")
        p_drawn = DM(ac.load.real) + DM(ac.shunt.real) * v**2
        q_drawn = DM(ac.load.imag) - DM(ac.shunt.imag) * v**2
        across = _times(instance.network.incidence, angle)
        cos, sin = casadi.cos(across), casadi.sin(across)
        at = [sparse.eye_array(buses, format="csr")[end] for end in self._ends]
        v_ends = [_times(end, v) for end in at]
        product, loadings = v_ends[0] * v_ends[1], []
        for end, v_here, own, mutual, sign in zip(
            at, v_ends, *admittances(ac), (1, -1), strict=True
        ):
            # S = conj(own) · |V|² + conj(mutual) · V · conj(V_there)
            g, b, square = DM(mutual.real), DM(mutual.imag), v_here**2
            p_in = DM(own.real) * square + product * (g * cos + sign * b * sin)
            q_in = -DM(own.imag) * square + product * (sign * g * sin - b * cos)
            p_drawn += _times(end.T, status * p_in)
            q_drawn += _times(end.T, status * q_in)
            is_current = DM(ac.rating_is_current.astype(float))
            allowed = is_current * square + (1 - is_current)
            loading = (p_in**2 + q_in**2) * DM(ac.rating.clip(min=1e-9) ** -2) - allowed
            loadings.append(loading[self._rated.tolist(), 0])
        p_drawn -= _times(instance.generators.injection, p)
        q_drawn -= _times(ac.reactive.injection, q) + _times(ac.reactive_of_output, p)
        lacking, spare = casadi.vertsplit(slack, 2 * buses)
        balance = casadi.vertcat(p_drawn, q_drawn) - lacking + spare
        cost = (_cost(instance.generators, p) + _cost(ac.reactive, q)) / self._unit
        return {
            "x": casadi.vertcat(angle, v, p, q, slack),
            "p": casadi.vertcat(status, elastic),
            "f": (1 - elastic) * cost + elastic * casadi.sum1(slack),
            "g": casadi.densify(
                casadi.vertcat(balance, *loadings, across[self._angled.tolist(), 0])
            ),
        }

    def _cold_start(self, closed: Mask) -> Start:
        outputs = (middle_output(b.p_min, b.p_max) for b in self._blocks())
        return Start(*idle_voltages(self.instance, closed), *outputs)

    def _blocks(self) -> tuple[Generators, Generators]:
        return self.instance.generators, self._ac.reactive

    def _run(self, closed: Mask, start: Start, elastic: bool) -> LocalOptimum | None:
        ac, (active, reactive), network = self._ac, self._blocks(), self.instance.network
        swing = np.full(network.n_buses, np.inf)
        reference = graph.reference_buses(network, closed)
        swing[reference] = 0.0
        no_slack = np.zeros(self._sizes[-1])
        most_slack = no_slack + (np.inf if elastic else 0.0)
        variables = Limits(
            np.concatenate([start.angle - swing, ac.v_min, active.p_min, reactive.p_min, no_slack]),
            np.concatenate(
                [start.angle + swing, ac.v_max, active.p_max, reactive.p_max, most_slack]
            ),
        )
        balanced, lifted = np.zeros(2 * network.n_buses), np.where(closed, 0.0, np.inf)
        overload = np.tile(lifted[self._rated], 2)
        rows = Limits(
            np.concatenate(
                [balanced, np.full(len(overload), -np.inf), (ac.angle_min - lifted)[self._angled]]
            ),
            np.concatenate([balanced, overload, (ac.angle_max + lifted)[self._angled]]),
        )
        parameters = np.append(closed, elastic).astype(float)
        return self._ipopt.solve(np.concatenate([*start, no_slack]), parameters, variables, rows)

    def _split(self, values: Floats) -> list[Floats]:
        return np.split(values, np.cumsum(self._sizes[:-1]))

    def _operating_point(self, closed: Mask, found: LocalOptimum) -> OperatingPoint:
        angle, magnitude, p, q, _ = self._split(found.values)
        active, reactive = self._blocks()
        p, q = _snapped(active, p), _snapped(reactive, q)
        voltage = magnitude * np.exp(1j * angle)
        own, mutual = admittances(self._ac)
        here = voltage[self._ends]
        tail, head = np.where(closed, here * (own * here + mutual * here[::-1]).conj(), 0)
        return OperatingPoint(
            closed,
            cost=active.cost(p) + reactive.cost(q) + self.instance.switching_cost(closed),
            output=p,
            flow=tail.real,
            price=self._unit * found.multipliers[: len(voltage)],
            ac=AcPoint(voltage, q, tail, head),
        )


def _snapped(blocks: Generators, output: Floats) -> Floats:
    output = np.where(output < blocks.p_min + _AT_LIMIT, blocks.p_min, output)
    return np.where(output > blocks.p_max - _AT_LIMIT, blocks.p_max, output)


def least_imbalance(instance: Instance, closed: Mask, seconds: float) -> Complexes | None:
    """The power that each bus lacks, or has too much of if negative, at a local minimum of the sum.

    None if IPOPT finds no point even so. OutOfTimeError if it needs more than `seconds`.
    """
    deadline = time.monotonic() + seconds
    return AcOpf(instance, lambda: deadline - time.monotonic()).least_imbalance(closed)
