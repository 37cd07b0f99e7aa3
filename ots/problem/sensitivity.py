"""Shift factors from one sparse factorisation. Only the rows that are asked for are ever dense."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ots.problem import graph
from ots.problem.instance import Floats, Instance, Ints, Mask, Network

BASE = -1
"""Stands in place of an outage for the state with no line lost."""

OVERLOAD_TOLERANCE = 1e-7
_CHUNK = 64


class SingularNetworkError(Exception):
    """The injections do not determine the flows: some loop has no reactance."""


class ShiftFactors:
    """Kirchhoff's laws for one topology, with flows and angles both unknown.

    Keeping the flows lets a reactance be zero. The matrix is symmetric, so one solve gives a
    line's sensitivity to every injection and to an angle inserted in every line.
    """

    def __init__(self, network: Network, closed: Mask) -> None:
        self.network, self.closed = network, closed
        self._free = np.setdiff1d(
            np.arange(network.n_buses), graph.reference_buses(network, closed)
        )
        incidence = sparse.diags_array(closed * 1.0) @ network.incidence[:, self._free]
        reactance = sparse.diags_array(np.where(closed, network.reactance, 1.0))
        matrix = sparse.block_array([[reactance, -incidence], [-incidence.T, None]], format="csc")
        try:
            self._lu = splu(matrix)
        except RuntimeError:
            raise SingularNetworkError from None
        if np.abs(self._lu.U.diagonal()).min(initial=1.0) < 1e-12:
            raise SingularNetworkError

    def flows(self, injection: Floats, extra_shift: Floats | float = 0.0) -> Floats:
        shift = (self.network.shift + extra_shift) * self.closed
        right = np.concatenate([-shift, -injection[self._free]])
        return self._lu.solve(right)[: self.network.n_lines]

    def rows(self, lines: Ints) -> tuple[Floats, Floats]:
        """How these lines' flows answer each bus's injection, and each line's phase shift."""
        count = self.network.n_lines
        unit = np.zeros((count + len(self._free), len(lines)), order="F")
        unit[lines, np.arange(len(lines))] = 1.0
        response = self._lu.solve(unit).T
        by_injection = np.zeros((len(lines), self.network.n_buses))
        by_injection[:, self._free] = -response[:, count:]
        return by_injection, -response[:, :count] * self.closed

    def outage_factors(self, outages: Ints) -> tuple[Floats, Mask]:
        """The share of each outage's flow that each line takes on, and which outages split.

        Ruiz et al. (19). A line whose loss splits the network moves nothing: it must be idle.
        """
        response = self.rows(outages)[1]
        own = response[np.arange(len(outages)), outages]
        moves = np.abs(own) > 1e-9 * self.network.susceptance[outages].clip(max=1e3)
        factors = -response * (moves / np.where(moves, own, 1.0))[:, None]
        return factors, ~moves & self.closed[outages]


def chunks(lines: Ints) -> Iterator[Ints]:
    return (lines[start : start + _CHUNK] for start in range(0, len(lines), _CHUNK))


def base_overloads(
    network: Network, closed: Mask, flow: Floats, most: int
) -> list[tuple[int, int]]:
    """The `most` worst overloads with no line lost, as pairs (BASE, line)."""
    excess = np.where(closed, np.maximum(flow - network.flow_max, network.flow_min - flow), 0.0)
    worst = np.argsort(-excess, kind="stable")[:most]
    return [(BASE, int(line)) for line in worst if excess[line] > OVERLOAD_TOLERANCE]


def outage_overloads(
    instance: Instance, factors: ShiftFactors, flow: Floats
) -> list[tuple[int, int]]:
    """Pairs (outage, line), worst first: for each overloaded line, its worst outage.

    The pair (c, c) means that losing c splits the network into parts that do not balance.
    """
    network = instance.network
    worst, culprit = np.zeros(network.n_lines), np.zeros(network.n_lines, dtype=np.int64)
    for outages in chunks(instance.outages):
        shares, splits = factors.outage_factors(outages)
        excess = np.abs(flow + shares * flow[outages, None]) - network.emergency
        excess[np.arange(len(outages)), outages] = np.abs(flow[outages]) * splits
        worse = excess.max(axis=0) > worst
        worst[worse], culprit[worse] = (
            excess.max(axis=0)[worse],
            outages[excess.argmax(axis=0)][worse],
        )
    lines = np.argsort(-worst, kind="stable")[: (worst > OVERLOAD_TOLERANCE).sum()]
    return [(int(culprit[line]), int(line)) for line in lines]


class FlowModel:
    """Flows as linear functions of the dispatch p and the switchable lines' slacks v.

    This is Ψ(p − l) + Φv of Ruiz et al. (23), with each flow-cancelling transaction scaled so that
    v is the b·Δθ across the open line, which the big-Ms bound.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.factors = ShiftFactors(instance.network, np.ones(instance.network.n_lines, dtype=bool))
        self.switchable = np.flatnonzero(instance.switchable)
        self._rows: dict[int, Floats] = {}

    def rows(self, outage: int, lines: Ints) -> tuple[Floats, Floats, Floats]:
        """Coefficients of p, coefficients of v, and constants, after the loss of `outage`.

        The lost line's own row is what must be zero: nothing, unless it is a bridge.
        """
        rows = self._base_rows(lines)
        if outage != BASE:
            shares = self.factors.outage_factors(np.array([outage]))[0][0]
            rows += shares[lines, None] * self._base_rows(np.array([outage]))
        rows[np.abs(rows) < 1e-11] = 0.0
        blocks = len(self.instance.generators)
        return rows[:, :blocks], rows[:, blocks:-1], rows[:, -1]

    def _base_rows(self, lines: Ints) -> Floats:
        instance, network = self.instance, self.instance.network
        missing = np.array([line for line in lines.tolist() if line not in self._rows], dtype=int)
        for part in chunks(missing):
            by_injection, by_shift = self.factors.rows(part)
            by_output = by_injection @ instance.generators.injection
            by_slack = by_shift[:, self.switchable] / network.susceptance[self.switchable]
            constant = by_shift @ network.shift - by_injection @ instance.demand
            self._rows.update(
                zip(part.tolist(), np.column_stack([by_output, by_slack, constant]), strict=True)
            )
        width = len(instance.generators) + len(self.switchable) + 1
        return np.array([self._rows[line] for line in lines.tolist()]).reshape(len(lines), width)


def island_balance(instance: Instance) -> tuple[Floats, Floats]:
    """Ruiz et al. (26) for each island: coefficients of p, and the demand they must sum to."""
    island = graph.islands(instance.network)
    member = sparse.csr_array((np.ones(len(island)), (island, np.arange(len(island)))))
    return (member @ instance.generators.injection).toarray(), member @ instance.demand
