"""The tree that the parser builds."""

from dataclasses import dataclass

from pipeline.formats.matpower.matlab.lexer import Rows


@dataclass(frozen=True, slots=True)
class Reference:
    """A name with what follows it, such as `mpc.bus(:, 3)`. A step is a field or subscripts."""

    name: str
    steps: "tuple[str | Subscripts, ...]"
    line: int


@dataclass(frozen=True, slots=True)
class Subscripts:
    items: "tuple[Expression | None, ...]"
    """None is a lone colon."""
    braces: bool


@dataclass(frozen=True, slots=True)
class Chain:
    """Operators applied from left to right, each with its further operands (none if unary)."""

    first: "Expression"
    operations: "tuple[tuple[str, tuple[Expression, ...]], ...]"


@dataclass(frozen=True, slots=True)
class Row:
    items: "tuple[Expression, ...]"
    line: int


@dataclass(frozen=True, slots=True)
class Literal:
    """A matrix in brackets, or a cell array in braces."""

    rows: tuple[Row | Rows, ...]
    braces: bool
    column_names: tuple[str, ...]


Expression = float | str | Reference | Chain | Literal


@dataclass(frozen=True, slots=True)
class Assignment:
    target: Reference
    value: Expression
    line: int


@dataclass(frozen=True, slots=True)
class Call:
    """`[A, B] = f` or a bare `f`."""

    outputs: tuple[str, ...]
    function: Reference
    line: int


@dataclass(frozen=True, slots=True)
class If:
    branches: "tuple[tuple[Expression, tuple[Statement, ...]], ...]"
    line: int


@dataclass(frozen=True, slots=True)
class Return:
    line: int


Statement = Assignment | Call | If | Return


@dataclass(frozen=True, slots=True)
class Program:
    outputs: tuple[str, ...]
    """What the function returns; nothing for a script."""
    body: tuple[Statement, ...]
