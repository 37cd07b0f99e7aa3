"""Works out the values that a file's statements assign."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pipeline.formats.matpower.matlab import arrays
from pipeline.formats.matpower.matlab.arrays import Subscript, Value
from pipeline.formats.matpower.matlab.functions import FUNCTIONS, NOT_NUMBERS, operate
from pipeline.formats.matpower.matlab.lexer import Rows, tokens
from pipeline.formats.matpower.matlab.limits import Budget, MatlabError
from pipeline.formats.matpower.matlab.parser import ADVICE, parse
from pipeline.formats.matpower.matlab.syntax import (
    Assignment,
    Call,
    Chain,
    Expression,
    If,
    Literal,
    Reference,
    Row,
    Statement,
    Subscripts,
)


@dataclass(frozen=True)
class Origin:
    """Where a table was written out."""

    lines: Sequence[int] = ()
    column_names: tuple[str, ...] = ()


@dataclass(frozen=True)
class Workspace:
    variables: dict[str, Any]
    outputs: tuple[str, ...] = ()
    origins: dict[str, dict[str, Origin]] = field(default_factory=dict)
    """By variable, then by field; the field is "" for a variable that is itself a table."""


@dataclass(frozen=True)
class Library:
    """The constants that a file may ask for by name."""

    functions: Mapping[str, Sequence[Value]] = field(default_factory=dict)
    """What each returns, in order."""
    scripts: Mapping[str, Mapping[str, Value]] = field(default_factory=dict)
    """The variables that each defines."""


def evaluate(text: str, library: Library) -> Workspace:
    budget = Budget()
    program = parse(tokens(text, budget))
    interpreter = _Interpreter(library, budget)
    with np.errstate(all="ignore"):  # 1/0 is Inf in MATLAB, without a word
        interpreter.run(program.body)
    return Workspace(interpreter.variables, program.outputs, interpreter.origins)


@contextmanager
def _at(line: int) -> Iterator[None]:
    try:
        yield
    except MatlabError as error:
        error.line = error.line or line
        raise


class _Interpreter:
    def __init__(self, library: Library, budget: Budget) -> None:
        self.library = library
        self.budget = budget
        self.variables: dict[str, Any] = {}
        self.origins: dict[str, dict[str, Origin]] = {}
        self.ends: list[int] = []

    def run(self, body: Sequence[Statement]) -> bool:
        """False once a `return` is met."""
        for statement in body:
            with _at(statement.line):
                if isinstance(statement, Assignment):
                    self.assign(statement.target, statement.value)
                elif isinstance(statement, Call):
                    self.call(statement)
                elif not (isinstance(statement, If) and self.run(self.chosen(statement))):
                    return False
        return True

    def chosen(self, statement: If) -> Sequence[Statement]:
        for condition, body in statement.branches:
            holds = arrays.truth(self.value(condition))
            self.budget.spend(holds.size)
            if holds.size and holds.all():
                return body
        return ()

    def call(self, call: Call) -> None:
        name, steps = call.function.name, call.function.steps
        plain = steps in ((), (Subscripts((), False),)) and name not in self.variables
        if plain and not call.outputs and name in self.library.scripts:
            defined = dict(self.library.scripts[name])
        else:
            values = self.outputs(call.function, plain) if call.outputs else ()
            if not values:
                raise MatlabError(f"`{name:.40}` is not supported as a statement. {ADVICE}")
            if len(call.outputs) > len(values):
                raise MatlabError(f"{name} returns only {len(values)} values")
            defined = dict(zip(call.outputs, values, strict=False))
        self.budget.spend(len(defined), 100)
        for output, value in defined.items():
            self.origins.pop(output, None)
            self.owner(output, [])[output] = arrays.copied(value, self.budget)

    def outputs(self, function: Reference, plain: bool) -> Sequence[Value]:
        if function.name == "size" and "size" not in self.variables:
            return [arrays.matrix(n) for n in arrays.numbers(self.value(function)).ravel()[:2]]
        return self.library.functions.get(function.name, ()) if plain else ()

    def assign(self, target: Reference, expression: Expression) -> None:
        last = target.steps[-1] if target.steps else None
        steps = target.steps[:-1] if isinstance(last, Subscripts) else target.steps
        fields = [step for step in steps if isinstance(step, str)]
        if len(fields) < len(steps):
            raise MatlabError("arrays of structs, and edits inside a cell, are not supported")
        value = arrays.copied(self.value(expression), self.budget, len(fields))
        owner, name = self.owner(target.name, fields), (target.name, *fields)[-1]
        path = ".".join(fields)
        if not isinstance(last, Subscripts):
            owner[name] = value
            self.trace(target.name, path, expression, value)
            return
        erases = isinstance(expression, Literal) and not (
            expression.rows or expression.braces or last.braces
        )
        owner[name] = self.edited(
            owner.get(name, np.zeros((0, 0))), last, None if erases else value
        )
        if erases and path in (known := self.origins.get(target.name, {})):
            known[path] = replace(known[path], lines=())

    def trace(self, name: str, path: str, expression: Expression, value: Value) -> None:
        """Note where the value now at `name.path` was written out."""
        source: dict[str, Origin] = {}
        origin = Origin()
        if isinstance(expression, Literal) and isinstance(value, np.ndarray):
            lines = _lines(expression)
            origin = Origin(lines if len(lines) == len(value) else (), expression.column_names)
        elif isinstance(expression, Reference) and all(type(s) is str for s in expression.steps):
            source = self.origins.get(expression.name, {})
            origin = source.get(".".join(map(str, expression.steps)), origin)
            source = {} if expression.steps else source
        if not path:
            self.origins[name] = source | {"": origin}
            return
        known = self.origins.setdefault(name, {})
        names = origin.column_names or known.get(path, origin).column_names  # rows were added
        known[path] = replace(origin, column_names=names)

    def owner(self, name: str, fields: Sequence[str]) -> dict[str, Any]:
        """The struct that holds the last of these fields, made if need be."""
        if name in NOT_NUMBERS:  # plain rows are read before any statement is
            raise MatlabError(f"{name} cannot be assigned to")
        struct = self.variables
        for step in (name, *fields)[:-1]:
            inner = struct.get(step)
            if inner is None or (isinstance(inner, np.ndarray) and not inner.size):
                inner = struct[step] = {}
            if not isinstance(inner, dict):
                raise MatlabError(f"{step:.40} is not a struct")
            struct = inner
        return struct

    def edited(self, array: Value, step: Subscripts, value: Value | None) -> np.ndarray:
        if not isinstance(array, np.ndarray):
            raise MatlabError("only matrices and cell arrays can be edited by index")
        subscripts = self.subscripts(array, step)
        if value is None:
            return arrays.deleted(array, subscripts, self.budget)
        if step.braces:
            value = arrays.cell_row([value])
        elif not isinstance(value, np.ndarray):
            raise MatlabError("text or a struct cannot be put into a table")
        return arrays.assigned(array, subscripts, value, self.budget)

    def subscripts(self, array: np.ndarray, step: Subscripts) -> list[Subscript]:
        if len(step.items) not in (1, 2):
            raise MatlabError("an array takes one or two subscripts")
        subscripts = []
        extents = array.shape if len(step.items) == 2 else (array.size,)
        for item, extent in zip(step.items, extents, strict=True):
            self.ends.append(extent)
            subscripts.append(None if item is None else arrays.numbers(self.value(item)))
            self.ends.pop()
        return subscripts

    def value(self, expression: Expression) -> Value:
        if isinstance(expression, float):
            return arrays.matrix(expression)
        if isinstance(expression, Reference):
            with _at(expression.line):
                return self.referenced(expression)
        if isinstance(expression, Chain):
            return self.chained(expression)
        if isinstance(expression, Literal):
            rows = [self.row(row, expression.braces) for row in expression.rows]
            lines = [row.lines[0] if isinstance(row, Rows) else row.line for row in expression.rows]
            return arrays.stacked(rows, lines, self.budget)
        return expression

    def row(self, row: Row | Rows, braces: bool) -> Value:
        if isinstance(row, Rows):
            return row.values
        with _at(row.line):
            values = [self.value(item) for item in row.items]
            if braces:
                return arrays.cell_row([arrays.copied(value, self.budget) for value in values])
            return arrays.beside(values, self.budget)

    def chained(self, chain: Chain) -> Value:
        value = self.value(chain.first)
        for sign, operands in chain.operations:
            if sign in ("&&", "||"):
                settled = _holds(value) == (sign == "||")
                value = np.array([[_holds(value if settled else self.value(operands[0]))]])
            else:
                value = operate(sign, [value, *map(self.value, operands)], self.budget)
        return value

    def referenced(self, reference: Reference) -> Value:
        name, steps = reference.name, reference.steps
        if name == "end" and self.ends:
            value: Value = arrays.matrix(self.ends[-1])
        elif name in self.variables:
            value = self.variables[name]
        elif steps and isinstance(steps[0], Subscripts) and not steps[0].braces:
            value, steps = self.returned(name, steps[0].items), steps[1:]
        else:
            value = self.returned(name, ())
        for step in steps:
            value = self.selected(value, step)
        return value

    def returned(self, name: str, items: Sequence[Expression | None]) -> Value:
        if name in self.library.functions and not items:
            return self.library.functions[name][0]
        if name not in FUNCTIONS:
            if items:
                raise MatlabError(f"{name:.40}(...) is no known table or function. {ADVICE}")
            raise MatlabError(f"`{name:.40}` is not defined")
        arguments = [self.value(item) for item in items if item is not None]
        if len(arguments) < len(items):
            raise MatlabError(f"a lone colon is no argument for {name}")
        return FUNCTIONS[name](arguments, self.budget)

    def selected(self, value: Value, step: str | Subscripts) -> Value:
        if isinstance(step, str):
            if not isinstance(value, dict) or step not in value:
                raise MatlabError(f"there is no field `{step:.40}`")
            return value[step]
        if not isinstance(value, np.ndarray):
            raise MatlabError("only matrices and cell arrays can be indexed")
        picked = arrays.indexed(value, self.subscripts(value, step), self.budget)
        if step.braces and not (arrays.is_cell(picked) and picked.size == 1):
            raise MatlabError("braces must pick one cell of a cell array")
        return picked.item() if step.braces else picked


def _holds(value: Value) -> bool:
    return bool(arrays.truth(arrays.matrix(arrays.scalar(value))).item())


def _lines(literal: Literal) -> list[int]:
    return [
        line
        for row in literal.rows
        for line in (row.lines if isinstance(row, Rows) else [row.line])
    ]
