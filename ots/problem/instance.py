"""The switching problem as frozen data: per-unit, radians, and everything numbered from 0."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Network:
    """A closed line obeys θ[tail] − θ[head] = reactance · flow + shift.

    A reactance may be zero or negative. `flow_min` and `flow_max` hold the rating and the angle
    limits together, so they need not be symmetric or finite. `emergency` limits the flow, in both
    directions, after another line's outage.
    """

    n_buses: int
    tail: Ints
    head: Ints
    reactance: Floats
    shift: Floats
    flow_min: Floats
    flow_max: Floats
    emergency: Floats

    @property
    def n_lines(self) -> int:
        return len(self.tail)

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """Lines by buses: +1 at the tail and −1 at the head."""
        lines = np.tile(np.arange(self.n_lines), 2)
        signs = np.repeat([1.0, -1.0], self.n_lines)
        buses = np.concatenate([self.tail, self.head])
        return sparse.csr_array((signs, (lines, buses)), shape=(self.n_lines, self.n_buses))

    @cached_property
    def susceptance(self) -> Floats:
        """|1/x|, which turns an angle into the units of a big-M. It is 1 where x is zero."""
        return 1 / np.where(self.reactance == 0, 1.0, np.abs(self.reactance))


@dataclass(frozen=True, eq=False)
class Generators:
    """Blocks of output p, each costing linear · p + quadratic · p².

    `injection` (buses by blocks) says where a block's output goes: one entry of 1 for a generator,
    and two entries for a DC line. A piecewise-linear cost is a block for each segment.
    """

    injection: sparse.csr_array
    p_min: Floats
    p_max: Floats
    linear: Floats
    quadratic: Floats
    constant: float = 0.0

    def __len__(self) -> int:
        return len(self.p_min)

    def cost(self, p: Floats) -> float:
        return float(self.constant + self.linear @ p + self.quadratic @ p**2)


@dataclass(frozen=True, eq=False)
class AcNetwork:
    """What the AC model needs beyond the ends of the lines and the blocks of active power.

    A line is MATPOWER's: an ideal transformer at the tail, then a π circuit. With y = 1/impedance,
    the currents into it are
        I_tail = (y + shunt_tail) / |ratio|² · V_tail − y / conj(ratio) · V_head
        I_head = (y + shunt_head) · V_head − y / ratio · V_tail
    Any limit may be infinite.
    """

    impedance: Complexes
    ratio: Complexes
    shunt_tail: Complexes
    shunt_head: Complexes
    rating: Floats
    """Limits the apparent power at both ends, or the current where `rating_is_current`."""
    rating_is_current: Mask
    angle_min: Floats
    """With `angle_max`, limits θ[tail] − θ[head] while the line is closed."""
    angle_max: Floats
    load: Complexes
    """The constant power drawn at each bus. It takes the place of `Instance.demand`."""
    shunt: Complexes
    """Each bus's admittance to ground, which draws conj(shunt) · |V|²."""
    v_min: Floats
    v_max: Floats
    reactive: Generators
    """Blocks of reactive output, with their limits and costs."""
    reactive_of_output: sparse.csr_array
    """Buses by active blocks: the reactive injection that a fixed power factor ties to each."""


@dataclass(frozen=True, eq=False)
class Hour:
    """What changes from one hour of a plan to the next."""

    generators: Generators
    demand: Floats


@dataclass(frozen=True, eq=False)
class Instance:
    """Which lines to open so that demand is met at the least cost, with no island split.

    A topology is a mask of closed lines. Doing nothing leaves the candidates unbuilt and every
    other line closed; `change_cost` is paid for each line that departs from that.
    """

    network: Network
    generators: Generators
    demand: Floats
    switchable: Mask
    candidate: Mask
    change_cost: Floats
    max_open: int | None = None
    outages: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    keep_two_lines: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """Buses that must keep two closed lines, or all they have if that is fewer."""
    angle_limit: float | None = None
    """Fisher's box on every bus angle."""
    ac: AcNetwork | None = None
    """With this, the power flow is AC. `network` then gives only the ends of the lines."""
    later_hours: tuple[Hour, ...] = ()
    """With these, one topology serves several hours, and the cost is their mean."""

    @cached_property
    def hours(self) -> tuple["Instance", ...]:
        """Each hour as an instance of its own."""
        hours = (Hour(self.generators, self.demand), *self.later_hours)
        return tuple(
            replace(self, generators=hour.generators, demand=hour.demand, later_hours=())
            for hour in hours
        )

    @property
    def as_built(self) -> Mask:
        return ~self.candidate

    def switching_cost(self, closed: Mask) -> float:
        return float(self.change_cost[closed != self.as_built].sum())
