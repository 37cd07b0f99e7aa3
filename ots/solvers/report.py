"""What a solver says."""

from dataclasses import dataclass
from typing import Literal

from ots.problem.instance import Floats

Outcome = Literal["optimal", "infeasible", "unbounded", "stopped", "failed"]


@dataclass(frozen=True, eq=False)
class MilpReport:
    outcome: Outcome
    bound: float
    values: Floats | None
