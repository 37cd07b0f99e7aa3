"""How a table's columns are declared: once, with type, unit and meaning."""

from dataclasses import dataclass
from typing import Any, Literal

Kind = Literal["int", "float", "bool", "text", "ints", "floats", "texts", "time"]


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    unit: str
    meaning: str
    default: Any = ...
    """What the column holds where it is left out; `...` makes it required, `None` is null."""
