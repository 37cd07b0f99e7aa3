"""How an instance is to be solved. Imports nothing heavy, so that the command starts quickly."""

import re
from dataclasses import dataclass, field
from typing import Literal

from ots.errors import InputError

Formulation = Literal["angle", "cycle", "shift-factor"]
Cuts = Literal["none", "basic", "more"]

_PUBLISHED = "ots.methods.published.schedule"
METHODS = {
    "auto": "ots.methods.auto.method",
    **dict.fromkeys(
        ("SO", "BasicCycles", "MoreCycles", "fisher", "conservative", "bilinear"), _PUBLISHED
    ),
}
"""Each named method's module, whose `solve(run)` offers topologies and raises the bound."""


@dataclass(frozen=True)
class Method:
    """A named method, or one of Pineda's tightening methods with its cost bound and rounds."""

    family: str = "auto"
    cost_bound: str = ""
    rounds: int = 0

    @classmethod
    def parse(cls, text: str) -> "Method":
        """Read `TR-H(4)`, `tr-h4` and the like."""
        typed = text.strip().upper()
        for name in METHODS:
            if typed == name.upper():
                return cls(name)
        match = re.fullmatch(r"(SR|TO|TR)-?([NH])(?:([1-9]\d{0,2})|\(([1-9]\d{0,2})\))?", typed)
        if match is None:
            raise InputError(
                f"unknown method {text!r}: use {', '.join(METHODS)}, or SR, TO or TR with a "
                "cost bound (N or H) and a number of rounds, such as TR-H(4)"
            )
        return cls(match[1], match[2], int(match[3] or match[4] or 1))

    @property
    def module(self) -> str:
        return METHODS.get(self.family, _PUBLISHED)

    def __str__(self) -> str:
        return f"{self.family}-{self.cost_bound}({self.rounds})" if self.rounds else self.family


@dataclass(frozen=True)
class Settings:
    """The options that choose the way to the answer, not the answer."""

    method: Method = field(default_factory=Method)
    gap: float = 1e-4
    time_limit: float = 600.0
    formulation: Formulation | None = None
    cuts: Cuts = "none"
    solver: str = "highs"
    write_out: bool = False
    tighten_only: bool = False
    threads: int = 1
    """At most. Only `auto` in the DC model uses more than one."""
    alternatives: int = 1

    @property
    def asks_for_milp(self) -> bool:
        """Whether some option has a meaning only for a MILP solver."""
        named = self.solver != "highs" or self.formulation in ("angle", "cycle")
        return named or self.cuts != "none" or self.write_out or self.tighten_only
