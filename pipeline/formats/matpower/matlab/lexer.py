"""Text to tokens. A run of rows of plain numbers is one token, which makes big tables fast."""

import re
import unicodedata
from array import array
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pipeline.formats.matpower.matlab.limits import MAX_TOKENS, Budget, MatlabError, check_nesting


class Token(NamedTuple):
    kind: str
    """"number", "string", "name", "rows", "eof", a line end, or the operator itself."""
    value: Any
    line: int
    space_before: bool = False
    space_after: bool = False


class Rows(NamedTuple):
    values: np.ndarray
    lines: list[int]


_TOKEN = re.compile(
    r"""(?P<space>[ \t\f\v]++|\.\.\.[^\n]*+\n?)
      | (?P<comment>[%\#][^\n]*+)
      | (?P<number>(?:\d++(?:\.(?![*/^']|\.\.)\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?)
      | (?P<name>[A-Za-z]\w*+)
      | (?P<operator>\.[*/^']|[<>=~!]=|&&|\|\||[-+*/^<>=~!&|:,;.()\[\]{}'"\n])""",
    re.VERBOSE | re.ASCII,
)
_STRINGS = {
    quote: re.compile(f"{quote}((?:[^{quote}\n]++|{quote * 2})*+){quote}") for quote in "'\""
}
_PLAIN_ROW = re.compile(
    r"((?:[-+0-9.eE \t,]++|[Ii]nf|NaN|nan)++)"
    r"(?:(?=\])|(?=[;\n%#])((?:[ \t\n;]++|[%#][^\n]*+)++))"
)
_STRAY_COMMA = re.compile(r"(?:^|,)[ \t]*+,")
_LONGEST_PLAIN_ROW = 1_000_000
_BLOCK_MARK = re.compile(r"\n[ \t]*+[%#]([{}])[ \t]*+(?=\n)")
_COLUMN_NAMES = "%column_names%"
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_SPELLINGS = {"!": "~", "!=": "~=", ".'": "'"}
_VALUE_ENDS = {"number", "string", "name", ")", "]", "}", "'"}


def tokens(text: str, budget: Budget) -> Iterator[Token]:
    """The value of a `[` token is the `%column_names%` comment above it, split into names."""
    return _Lexer(_without_block_comments(text), budget).run()


def _without_block_comments(text: str) -> str:
    """Each line of a `%{ ... %}` block becomes an empty comment, so line numbers hold."""
    text = f"\n{text}\n"
    parts, depth, position = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                parts.append(text[position : mark.start()])
                position = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                parts.append("\n%" * text.count("\n", position, mark.end()))
                position = mark.end()
    if depth:
        line = text.count("\n", 0, position + 1)
        raise MatlabError("this block comment is never closed by a %}", line)
    return "".join([*parts, text[position:]])[1:]


class _Lexer:
    def __init__(self, text: str, budget: Budget) -> None:
        self.text = text
        self.budget = budget
        self.position = 0
        self.line = 1
        self.count = 0
        self.open: list[Token] = []
        self.column_names: tuple[str, ...] = ()

    def run(self) -> Iterator[Token]:
        previous = "\n"
        while True:
            if previous in ("[", ";", "\n") and self.open and self.open[-1].kind == "[":
                while rows := self._plain_rows():
                    yield Token("rows", rows, rows.lines[0])
            token = self._next(previous)
            self._track_brackets(token)
            yield token
            previous = token.kind

    def _tick(self) -> None:
        self.count += 1
        if self.count > MAX_TOKENS:
            raise MatlabError(f"the file is over the limit of {MAX_TOKENS:,} tokens", self.line)

    def _next(self, previous: str) -> Token:
        spaced = False
        while self.position < len(self.text):
            self._tick()
            match = _TOKEN.match(self.text, self.position)
            if match is None:
                raise MatlabError(f"unexpected {_describe(self.text[self.position])}", self.line)
            kind, word, line = match.lastgroup or "", match[0], self.line
            self.position = match.end()
            self.line += word.endswith("\n")
            if kind in ("space", "comment"):
                spaced = True
                if word.startswith(_COLUMN_NAMES) and not self.open:
                    self.column_names = tuple(word.removeprefix(_COLUMN_NAMES).lower().split())
                continue
            if kind == "number":
                return Token(kind, float(word.lower().replace("d", "e")), line, spaced)
            if kind == "name":
                return Token(kind, word, line, spaced)
            in_table = bool(self.open) and self.open[-1].kind != "("
            transposes = previous in _VALUE_ENDS and not (spaced and in_table)
            if word == '"' or (word == "'" and not transposes):
                return Token("string", self._string(word), line, spaced)
            names = self.column_names
            if word in "[{":
                self.column_names = ()
            gap = self.text.startswith((" ", "\t", "..."), self.position)
            return Token(_SPELLINGS.get(word, word), names, line, spaced, gap)
        return Token("eof", None, self.line - 1)

    def _string(self, quote: str) -> str:
        match = _STRINGS[quote].match(self.text, self.position - 1)
        if match is None:
            raise MatlabError(f"this string has no closing {quote}", self.line)
        self.position = match.end()
        return match[1].replace(quote * 2, quote)

    def _track_brackets(self, token: Token) -> None:
        if token.kind in _CLOSERS:
            self.open.append(token)
            check_nesting(len(self.open), token.line)
        elif token.kind in _CLOSERS.values():
            if not self.open or _CLOSERS[self.open.pop().kind] != token.kind:
                raise MatlabError(f"this {token.kind} matches no opening bracket", token.line)
        elif token.kind == "eof" and self.open:
            first = self.open[0]
            raise MatlabError(
                f"this {first.kind} is never closed: the file ends first, and may be truncated",
                first.line,
            )
        elif token.kind == "=" and self.open and self.open[0].kind != "(":
            first = self.open[0]
            raise MatlabError(
                f"this {first.kind} is not closed before the = on line {token.line}", first.line
            )

    def _plain_rows(self) -> Rows | None:
        """Take rows of one width for as long as they hold nothing but numbers."""
        values, width = array("d"), 0
        lines: list[int] = []
        while match := _PLAIN_ROW.match(self.text, self.position):
            row = _plain_numbers(match[1])
            if not row or (width and len(row) != width):
                break
            self._tick()
            width = len(row)
            self.budget.spend(width)
            values.extend(row)
            lines.append(self.line)
            self.line += (match[2] or "").count("\n")
            self.position = match.end()
        return Rows(np.frombuffer(values).reshape(-1, width), lines) if lines else None


def _plain_numbers(row: str) -> list[float]:
    """Nothing if the row needs the parser, as `1 - 2` does."""
    if len(row) > _LONGEST_PLAIN_ROW or ("," in row and _STRAY_COMMA.search(row)):
        return []
    try:
        return list(map(float, row.replace(",", " ").split()))
    except ValueError:
        return []


def _describe(character: str) -> str:
    if character.isascii() and character.isprintable():
        return f"character {character}"
    return f"character U+{ord(character):04X} ({unicodedata.name(character, 'unnamed').lower()})"
