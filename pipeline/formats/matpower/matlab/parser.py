"""Tokens to a tree, with MATLAB's precedence and its rules for spaces inside brackets."""

from collections.abc import Iterator

from pipeline.formats.matpower.matlab.lexer import Rows, Token
from pipeline.formats.matpower.matlab.limits import MatlabError, check_nesting
from pipeline.formats.matpower.matlab.syntax import (
    Assignment,
    Call,
    Chain,
    Expression,
    If,
    Literal,
    Program,
    Reference,
    Return,
    Row,
    Statement,
    Subscripts,
)

_LEVELS = ("||", "&&", "|", "&", "< <= > >= == ~=", ":", "+ -", "* / .* ./", "unary", "^ .^ '")
_PRECEDENCE = {sign: level for level, signs in enumerate(_LEVELS) for sign in signs.split()}
_SEPARATORS = (";", ",", "\n")
_BLOCK_ENDS = ("end", "endif", "endfunction", "else", "elseif")
_UNSUPPORTED = ("for", "parfor", "while", "do", "switch", "try", "function", "global", "persistent")

ADVICE = "Case files are read, never run: load this one in MATLAB or Octave and use savecase"


def parse(tokens: Iterator[Token]) -> Program:
    return _Parser(tokens).program()


class _Parser:
    def __init__(self, tokens: Iterator[Token]) -> None:
        self.tokens = tokens
        self.token = next(tokens)
        self.depth = 0

    def take(self) -> Token:
        taken, self.token = self.token, next(self.tokens)
        return taken

    def accept(self, *kinds: str) -> bool:
        return self.token.kind in kinds and bool(self.take())

    def expect(self, *kinds: str) -> Token:
        if self.token.kind not in kinds:
            raise self.unexpected()
        return self.take()

    def at_word(self, *words: str) -> bool:
        return self.token.kind == "name" and self.token.value in words

    def unexpected(self) -> MatlabError:
        kind, value = self.token.kind, self.token.value
        words = {"eof": "end of the file", "\n": "end of the line", "rows": "row of numbers"}
        what = f"{kind} {value!r:.40}" if kind in ("name", "number", "string") else f"`{kind}`"
        return MatlabError(f"unexpected {words.get(kind, what)}", self.token.line)

    def skip_separators(self) -> None:
        while self.accept(*_SEPARATORS):
            pass

    def program(self) -> Program:
        self.skip_separators()
        is_function = self.at_word("function")
        outputs = self.header() if is_function else ()
        body = self.block()
        if is_function and self.at_word("end", "endfunction"):
            self.take()
            self.skip_separators()
        self.expect("eof")
        return Program(outputs, body)

    def header(self) -> tuple[str, ...]:
        self.take()
        outputs = self.names() if self.token.kind == "[" else (self.expect("name").value,)
        returns = self.token.kind == "="
        # MATLAB goes by the file's name, so any function name will do, even `case-1`.
        while self.token.kind not in (*_SEPARATORS, "(", "eof"):
            self.take()
        if self.accept("("):
            while not self.accept(")"):
                self.expect("name", ",", "~")
        return outputs if returns else ()

    def names(self) -> tuple[str, ...]:
        self.expect("[")
        names = []
        while not self.accept("]"):
            names.append("~" if self.accept("~") else self.expect("name").value)
            self.accept(",")
        return tuple(names)

    def block(self) -> tuple[Statement, ...]:
        statements = []
        self.skip_separators()
        while self.token.kind != "eof" and not self.at_word(*_BLOCK_ENDS):
            statements.append(self.statement())
            if not self.at_word(*_BLOCK_ENDS):
                self.expect(*_SEPARATORS, "eof")
            self.skip_separators()
        return tuple(statements)

    def statement(self) -> Statement:
        line = self.token.line
        if self.at_word(*_UNSUPPORTED):
            raise MatlabError(f"`{self.token.value}` is not supported here. {ADVICE}", line)
        if self.at_word("if"):
            return self.conditional()
        if self.at_word("return"):
            return Return(self.take().line)
        if self.token.kind == "[":
            outputs = self.names()
            self.expect("=")
            return Call(outputs, self.reference(False), line)
        target = self.reference(False)
        if self.accept("="):
            return Assignment(target, self.expression(), line)
        if self.token.kind not in (*_SEPARATORS, "eof"):
            raise MatlabError(
                f"the statement starting with `{target.name:.40}` is not an assignment. {ADVICE}",
                line,
            )
        return Call((), target, line)

    def conditional(self) -> If:
        line = self.token.line
        self.depth += 1
        check_nesting(self.depth, line)
        branches: list[tuple[Expression, tuple[Statement, ...]]] = []
        while not branches or self.at_word("elseif"):
            self.take()
            branches.append((self.expression(), self.block()))
        if self.at_word("else"):
            self.take()
            branches.append((1.0, self.block()))
        if not self.at_word("end", "endif"):
            raise MatlabError("this `if` has no `end`", line)
        self.take()
        self.depth -= 1
        return If(tuple(branches), line)

    def expression(self, in_table: bool = False, floor: int = 0) -> Expression:
        """Read operators of precedence `floor` and above."""
        self.depth += 1
        check_nesting(self.depth, self.token.line)
        first = self.operand(in_table, max(floor, _PRECEDENCE["unary"]))
        operations = []
        while (level := _PRECEDENCE.get(self.token.kind, -1)) >= floor:
            sign = self.token
            if in_table and sign.kind in "+-" and sign.space_before and not sign.space_after:
                break  # [1 -2] is two values, and [1 - 2] is one
            self.take()
            operands = [] if sign.kind == "'" else [self.expression(in_table, level + 1)]
            if sign.kind == ":" and self.accept(":"):
                operands.append(self.expression(in_table, level + 1))
            operations.append((sign.kind, tuple(operands)))
        self.depth -= 1
        return Chain(first, tuple(operations)) if operations else first

    def operand(self, in_table: bool, floor: int) -> Expression:
        if self.token.kind in ("+", "-", "~"):
            sign = self.take().kind
            value = self.expression(in_table, floor)
            if isinstance(value, float) and sign == "-":
                return -value
            return Chain(value, ((sign, ()),))
        if self.token.kind == "name":
            return self.reference(in_table)
        if self.token.kind in ("[", "{"):
            return self.literal()
        if self.accept("("):
            value = self.expression()
            self.expect(")")
            return value
        return self.expect("number", "string").value

    def reference(self, in_table: bool) -> Reference:
        name = self.expect("name")
        steps: list[str | Subscripts] = []
        while self.token.kind in (".", "(", "{") and not (in_table and self.token.space_before):
            steps.append(self.expect("name").value if self.accept(".") else self.subscripts())
            check_nesting(len(steps), name.line)
        return Reference(name.value, tuple(steps), name.line)

    def subscripts(self) -> Subscripts:
        closer = "}" if self.take().kind == "{" else ")"
        items: list[Expression | None] = []
        while not self.accept(closer):
            if items:
                self.expect(",")
            items.append(None if self.accept(":") else self.expression())
        return Subscripts(tuple(items), closer == "}")

    def literal(self) -> Literal:
        opener = self.take()
        closer = "}" if opener.kind == "{" else "]"
        rows: list[Row | Rows] = []
        while not self.accept(closer):
            if self.token.kind == "rows":
                rows.append(self.take().value)
            elif not self.accept(";", "\n"):
                rows.append(self.row(closer))
        return Literal(tuple(rows), closer == "}", opener.value)

    def row(self, closer: str) -> Row:
        line = self.token.line
        items = []
        ends = (";", "\n", closer)
        while self.token.kind not in ends:
            items.append(self.expression(in_table=True))
            if not (self.token.kind in ends or self.accept(",") or self.token.space_before):
                raise self.unexpected()
        return Row(tuple(items), line)
