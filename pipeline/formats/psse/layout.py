"""Where each record of a RAW file stands. powerio reads the values, but does not say that."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ots.errors import InputError
from pipeline.formats.common.files import read_text

VERSIONS = range(32, 36)
SWITCHES, SYSTEM_WIDE = "SYSTEM SWITCHING DEVICE", "SYSTEM-WIDE"
SECTIONS = (
    SYSTEM_WIDE,
    "BUS",
    "LOAD",
    "FIXED SHUNT",
    "GENERATOR",
    "BRANCH",
    SWITCHES,
    "TRANSFORMER",
    "AREA",
    "TWO-TERMINAL DC",
    "VSC DC LINE",
    "IMPEDANCE CORRECTION",
    "MULTI-TERMINAL DC",
    "MULTI-SECTION LINE",
    "ZONE",
    "INTER-AREA TRANSFER",
    "OWNER",
    "FACTS DEVICE",
    "SWITCHED SHUNT",
    "GNE DEVICE",
    "INDUCTION MACHINE",
    "SUBSTATION",
)
_ALSO_CALLED = {"VOLTAGE SOURCE CONVERTER": "VSC DC LINE", "FACTS CONTROL DEVICE": "FACTS DEVICE"}
_FIELD = re.compile(r"""[ \t]*((?:'[^']*')+|"[^"]*"|[^,/\s'"]*)[ \t]*(,?)""")
_HEADER_LINES = 3


@dataclass(frozen=True)
class Line:
    number: int
    text: str

    @cached_property
    def spans(self) -> list[tuple[int, int]]:
        """Of its fields, which commas or blanks separate. A slash begins a comment."""
        spans, start = [], 0
        while (match := _FIELD.match(self.text, start)) and (match[1] or match[2]):
            spans.append(match.span(1))
            start = match.end()
        return spans

    def field(self, position: int) -> str:
        """Empty if it is left to its default."""
        start, end = self.spans[position] if position < len(self.spans) else (0, 0)
        return self.text[start:end].strip("'\"").strip()

    def with_field(self, position: int, value: str) -> str:
        if position < len(self.spans):
            start, end = self.spans[position]
            return self.text[:start] + value + self.text[end:]
        end = self.spans[-1][1]
        rest = self.text[end:].removeprefix(",")
        return self.text[:end] + "," * (position - len(self.spans) + 1) + value + rest


Record = list[Line]


@dataclass(frozen=True)
class Layout:
    path: Path
    version: int
    header: list[Line]
    sections: dict[str, list[Record]]

    def records(self, section: str) -> list[Record]:
        return self.sections.get(section, [])

    def fault(self, line: Line, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line.number}: {cause}")

    def status_field(self, section: str) -> int:
        """Its position in the first line of a branch's record."""
        return {"BRANCH": 13 if self.version < 34 else 23, SWITCHES: 16, "TRANSFORMER": 11}[section]


def sections_of(version: int) -> list[str]:
    return [name for name in SECTIONS if version > 33 or name not in (SYSTEM_WIDE, SWITCHES)]


def read_layout(path: Path) -> Layout:
    numbered = enumerate(read_text(path).split("\n"), 1)
    lines = [Line(number, text) for number, text in numbered if not text.lstrip().startswith("@!")]
    while lines and not lines[0].text.strip():
        lines.pop(0)
    header, body = lines[:_HEADER_LINES], [line for line in lines[_HEADER_LINES:] if line.spans]
    layout = Layout(path, _version(path, header), header, {})
    for name, own in _split(layout, body):
        layout.sections[name] = list(_records(layout, name, own))
    return layout


def _version(path: Path, header: list[Line]) -> int:
    first = header[0] if header else Line(1, "")
    place, version = f"{path}, line {first.number}", first.field(2)
    if first.field(0) == "1":
        raise InputError(
            f"{place}: with IC = 1 this file only changes another case. Save the whole"
        )
    if not re.fullmatch(r"\d\d(\.0*)?", version) or int(float(version)) not in VERSIONS:
        found = f"is of version {version[:20]}" if version else "gives no version in its header"
        raise InputError(f"{place}: the file {found}; RAW versions 32 to 35 can be read")
    return int(float(version))


def _split(layout: Layout, body: list[Line]) -> Iterator[tuple[str, list[Line]]]:
    """A lone 0 ends a section. The next is the one that its comment names, or else in order."""
    order, own = sections_of(layout.version), list[Line]()
    if order[0] == SYSTEM_WIDE and body and re.fullmatch(r"[1-9]\d*", body[0].field(0)):
        order.pop(0)
    for line in body:
        if len(line.spans) > 1 or line.field(0).upper() not in ("0", "Q"):
            own.append(line)
            continue
        yield order.pop(0), own
        if line.field(0) != "0" or not order:
            return
        named = re.search(r"BEGIN (.*?)(?: DATA)?\W*$", line.text.upper())
        name = named and _ALSO_CALLED.get(named[1], named[1])
        order, own = order[order.index(name) if name in order else 0 :], []
    if own or "SWITCHED SHUNT" in order:
        last = (body or layout.header)[-1]
        raise layout.fault(last, f"the file ends in its {order[0].lower()} data; is it cut short?")


def _records(layout: Layout, section: str, lines: list[Line]) -> Iterator[Record]:
    start = 0
    while start < len(lines):
        size = 3 if section in ("TWO-TERMINAL DC", "VSC DC LINE") else 1
        if section == "TRANSFORMER":
            size = 4 if lines[start].field(2) in ("", "0") else 5
        if start + size > len(lines):
            raise layout.fault(lines[start], f"this {section.lower()} record needs {size} lines")
        yield lines[start : start + size]
        start += size
