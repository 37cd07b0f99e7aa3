"""What a solve returns."""

from dataclasses import dataclass
from math import inf
from typing import Literal, Protocol

from ots.bounds.bounds import Bounds
from ots.problem.instance import Complexes, Floats, Mask
from ots.solvers.report import Effort

Status = Literal["optimal", "time_limit", "feasible", "infeasible", "no_solution", "error"]
ANSWERED = ("optimal", "time_limit", "feasible")
"""The statuses that come with a checked topology."""


@dataclass(frozen=True, eq=False)
class AcPoint:
    """The AC side of an operating point. Powers flow into the line, and are 0 if it is open."""

    voltage: Complexes
    reactive_output: Floats
    power_tail: Complexes
    power_head: Complexes


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A topology with its cheapest dispatch. The cost includes that of switching."""

    closed: Mask
    cost: float
    output: Floats
    flow: Floats
    price: Floats
    ac: AcPoint | None = None
    by_hour: tuple["OperatingPoint", ...] = ()
    """Of a plan: each hour's point. The cost above is then their mean, and the rest the first's."""

    @property
    def hours(self) -> tuple["OperatingPoint", ...]:
        return self.by_hour or (self,)


class Opf(Protocol):
    """An optimal power flow that can be solved for any topology of one instance."""

    def solve(self, closed: Mask, below: float = inf) -> OperatingPoint | None: ...


@dataclass(frozen=True)
class Progress:
    """Both bounds at one moment. They are infinite until one is known."""

    seconds: float
    cost: float
    lower_bound: float

    @property
    def gap(self) -> float:
        return relative_gap(self.cost, self.lower_bound)


@dataclass(frozen=True)
class CutReport:
    """The LP relaxation's value before and after the cycle inequalities."""

    count: int
    before: float
    after: float


@dataclass(frozen=True, eq=False)
class Solution:
    """`best` is the answer and `as_built` is doing nothing. Each is None if there is none."""

    status: Status
    message: str
    best: OperatingPoint | None
    as_built: OperatingPoint | None
    lower_bound: float
    verified: bool
    seconds: float
    heuristic_seconds: float
    tightening_seconds: float
    milp_seconds: float
    formulation: str
    rounds: tuple[Bounds, ...]
    """The starting bounds, then those after each round of tightening."""
    trace: tuple[Progress, ...]
    cuts: CutReport | None
    n1_loading_before: float | None
    n1_loading_after: float | None
    alternatives: tuple[OperatingPoint, ...] = ()
    """If several were asked for: `best`, and then the next cheapest with no needless opening."""
    effort: Effort | None = None


def relative_gap(cost: float, lower_bound: float) -> float:
    if cost == inf:
        return inf
    # An absolute tolerance settles a cost of zero, where the ratio means nothing.
    if cost - lower_bound <= 1e-9:
        return 0.0
    return (cost - lower_bound) / abs(cost) if cost else inf
