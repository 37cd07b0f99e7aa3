"""An instance as the arrays of `state.py`."""

import heapq
from itertools import product

import numpy as np
from scipy import sparse

from ots.ac.circuit import ac_data, admittances, idle_voltages, middle_output
from ots.ac.kernel.state import (
    ACTIVE,
    MAGNITUDE,
    WIDTH,
    Iterate,
    Lines,
    Pattern,
    Problem,
    Sources,
    Work,
)
from ots.ac.opf import Start
from ots.problem.instance import Floats, Instance, Ints, Mask

_LEAST_VOLTAGE = 0.1
"""In place of a lower limit of zero, where the polar equations are singular."""


def _minimum_degree(buses: int, links: list[tuple[int, int]]) -> dict[int, set[int]]:
    """The buses in an order of elimination, each with its neighbours when its turn comes."""
    neighbours: list[set[int]] = [set() for _ in range(buses)]
    for one, other in links:
        if one != other:
            neighbours[one].add(other)
            neighbours[other].add(one)
    queue, eliminated = sorted((len(near), bus) for bus, near in enumerate(neighbours)), {}
    while queue:
        degree, bus = heapq.heappop(queue)
        if bus not in eliminated and degree == len(near := neighbours[bus]):
            eliminated[bus] = near
            for other in near:
                neighbours[other] |= near
                neighbours[other] -= {other, bus}
                heapq.heappush(queue, (len(neighbours[other]), other))
    return eliminated


class _Ordering:
    def __init__(self, buses: int, links: list[tuple[int, int]]) -> None:
        eliminated = _minimum_degree(buses, links)
        self.bus = np.array(list(eliminated))
        self.position = np.argsort(self.bus)
        position = self.position.tolist()
        columns = [sorted(position[bus] for bus in near) for near in eliminated.values()]
        places = [(k, k) for k in range(buses)]
        places += [(row, k) for k, rows in enumerate(columns) for row in rows]
        self._block = {place: block for block, place in enumerate(places)}
        target = [
            self._block[row, other]
            for rows in columns
            for count, row in enumerate(rows, 1)
            for other in rows[:count]
        ]
        start = np.cumsum([buses, *map(len, columns)])
        self.pattern = Pattern(start, _ints([row for row, _ in places]), _ints(target))

    def block(self, row: int, column: int) -> int:
        return self._block.get((row, column), -1)


def _ints(values: object) -> Ints:
    return np.array(values, dtype=np.int64, order="C")


class ElasticModel:
    """The AC-OPF in units of `unit`, where any bus may be out of balance at `penalty` a p.u."""

    def __init__(self, instance: Instance, unit: float, penalty: float) -> None:
        self._instance, self._ac, self._penalty = instance, ac_data(instance), penalty / unit
        ac, network, buses = self._ac, instance.network, instance.network.n_buses
        active, reactive = instance.generators, ac.reactive
        low, high, linear, quadratic = (
            np.append(getattr(active, name), getattr(reactive, name))
            for name in ("p_min", "p_max", "linear", "quadratic")
        )
        self._movable = movable = low < high
        self._fixed = fixed = np.where(movable, 0.0, low)
        self.constant = active.constant + reactive.constant + fixed @ (linear + quadratic * fixed)
        """The cost that the problem leaves out, in the instance's own units."""
        nothing = sparse.csr_array((buses, len(reactive)))
        feeds = sparse.block_array(
            [[active.injection, nothing], [ac.reactive_of_output, reactive.injection]], format="csc"
        )
        load = ac.load - [1, 1j] @ (feeds @ fixed).reshape(2, -1)
        slack = sparse.eye_array(2 * buses)
        feeds = sparse.hstack([feeds[:, movable], slack, -slack], format="csc")
        feeds.eliminate_zeros()
        pairs = [
            pair
            for first, last in zip(feeds.indptr[:-1], feeds.indptr[1:], strict=True)
            for pair in product(range(first, last), repeat=2)
        ]
        kind, fed = np.divmod(feeds.indices.astype(np.int64), buses)
        links = [*zip(network.tail.tolist(), network.head.tolist(), strict=True)]
        links += map(tuple, fed[_ints(pairs)].tolist())
        self._order = order = _Ordering(buses, links)
        at = order.position[fed].tolist()
        placed = _ints([(i, j, order.block(at[i], at[j])) for i, j in pairs])
        none = np.zeros(WIDTH * buses)
        sources = Sources(
            linear=np.append(linear[movable] / unit, none + self._penalty),
            quadratic=np.append(quadratic[movable] / unit, none),
            owner=np.repeat(np.arange(feeds.shape[1]), np.diff(feeds.indptr)),
            balance=WIDTH * order.position[fed] + ACTIVE + kind,
            share=feeds.data.astype(float),
            pairs=placed[placed[:, 2] >= 0],
        )
        self._outputs = middle_output(low[movable], high[movable])
        held = (ac.v_min >= ac.v_max)[order.bus]
        limits = np.full((2, buses, WIDTH), np.inf)
        limits[:, ~held, MAGNITUDE] = np.array([-ac.v_min.clip(min=_LEAST_VOLTAGE), ac.v_max])[
            :, order.bus[~held]
        ]
        limits = np.hstack(
            [limits.reshape(2, -1), [-low[movable], high[movable]], [none, none + np.inf]]
        )
        upper, bounded = np.nonzero(np.isfinite(limits))
        side = 2.0 * upper - 1
        self.problem = Problem(
            order.pattern,
            self._lines(),
            sources,
            load[order.bus].astype(complex),
            ac.shunt[order.bus].astype(complex),
            held,
            _ints(bounded),
            side,
            side * limits[upper, bounded],
        )

    def _lines(self) -> Lines:
        ac, network, order = self._ac, self._instance.network, self._order
        ends = _ints(order.position[np.array([network.tail, network.head]).T])
        own, mutual = (np.array(part.T, dtype=complex, order="C") for part in admittances(ac))
        blocks = [order.block(*place) for two in ends.tolist() for place in product(two, repeat=2)]
        return Lines(
            ends,
            own,
            mutual,
            per_rating=ac.rating.clip(min=1e-9) ** -2,
            is_current=np.array(ac.rating_is_current, dtype=bool),
            angle_limit=np.column_stack([ac.angle_max, -ac.angle_min]).astype(float),
            block=_ints(blocks).reshape(-1, 2, 2),
        )

    def cold_start(self, closed: Mask) -> Iterate:
        problem, buses = self.problem, len(self._order.bus)
        angle, magnitude = (part[self._order.bus] for part in idle_voltages(self._instance, closed))
        at_buses = np.column_stack([angle, magnitude, np.ones(buses), np.zeros(buses)])
        x = np.concatenate([at_buses.ravel(), self._outputs, np.zeros(WIDTH * buses)])
        s = np.append(
            problem.side * (problem.bound - x[problem.bounded]), np.ones(WIDTH * len(closed))
        )
        z = np.zeros(len(s))
        z[np.flatnonzero(problem.bounded >= len(x) - WIDTH * buses)] = self._penalty
        return Iterate(x, s, z)

    def imbalance(self, point: Iterate) -> float:
        return float(point.x[-WIDTH * len(self._order.bus) :].sum())

    def as_start(self, point: Iterate) -> Start:
        """The same point, for IPOPT."""
        first = WIDTH * len(self._order.bus)
        at_buses = point.x[:first].reshape(-1, WIDTH)[self._order.position]
        outputs = self._fixed.copy()
        outputs[self._movable] = point.x[first:-first]
        active, reactive = np.split(outputs, [len(self._instance.generators)])
        return Start(at_buses[:, 0], at_buses[:, MAGNITUDE], active, reactive)


def new_work(problem: Problem) -> Work:
    buses, lines, sources = len(problem.load), len(problem.lines.ends), len(problem.sources.linear)
    unknowns, limits = WIDTH * buses + sources, len(problem.bounded) + WIDTH * lines

    def zeros(*shape: int) -> Floats:
        return np.zeros(shape)

    return Work(
        island=np.zeros(buses, dtype=np.int64),
        blocks=zeros(len(problem.pattern.row), WIDTH, WIDTH),
        inverse=zeros(len(problem.pattern.row) + 1, WIDTH, WIDTH),
        residual=zeros(unknowns),
        compliance=zeros(sources),
        h=zeros(limits),
        normal=zeros(lines, WIDTH, WIDTH),
        aim=zeros(limits),
        step=Iterate(zeros(unknowns), zeros(limits), zeros(limits)),
        line_gradient=zeros(2 * WIDTH),
        line_hessian=zeros(2 * WIDTH, 2 * WIDTH),
        flow_slope=np.zeros(WIDTH, dtype=complex),
        system=zeros(2 * WIDTH, 2 * WIDTH + 1),
    )
