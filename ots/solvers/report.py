"""What a solver says."""

from dataclasses import dataclass, replace
from typing import Literal

from ots.problem.instance import Floats

Outcome = Literal["optimal", "infeasible", "unbounded", "stopped", "failed"]


@dataclass(frozen=True)
class Effort:
    """The size of a MILP, and the solver's own work on it."""

    rows: int
    columns: int
    nonzeros: int
    nodes: int
    seconds: float

    def after(self, earlier: "Effort | None") -> "Effort":
        """The work on both, with the size of this one."""
        if earlier is None:
            return self
        return replace(
            self, nodes=self.nodes + earlier.nodes, seconds=self.seconds + earlier.seconds
        )


@dataclass(frozen=True, eq=False)
class MilpReport:
    outcome: Outcome
    bound: float
    values: Floats | None
    effort: Effort | None = None
