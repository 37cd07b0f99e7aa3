"""How a table's columns are declared: once, with type, unit and meaning."""

from dataclasses import dataclass, field, fields
from typing import Any, Literal

Kind = Literal["int", "float", "bool", "text", "ints", "floats", "texts", "time", "clock", "clocks"]
"""A `time` is in UTC. A `clock` has no zone."""


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    unit: str
    meaning: str
    default: Any = field(default=..., hash=False)
    """What the column holds where it is left out; `...` makes it required, `None` is null."""


def column(kind: Kind, unit: str, meaning: str, default: Any = ...) -> Any:
    """Declare a dataclass field that is also a stored column."""
    metadata = {"column": (kind, unit, meaning, default)}
    return field(metadata=metadata) if default is ... else field(default=default, metadata=metadata)


def columns_of(record: type) -> tuple[Column, ...]:
    """The columns that a dataclass declares with `column`."""
    return tuple(Column(f.name, *f.metadata["column"]) for f in fields(record) if f.metadata)
