"""powerio's reading of a RAW file, with what it would misread put right first."""

import io
import json
import re
from collections.abc import Iterator
from typing import Any

import powerio

from ots.errors import InputError
from pipeline.formats.psse.layout import SWITCHES, Layout, Line, Record, sections_of

Network = dict[str, Any]

READ = ("BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", SWITCHES, "TRANSFORMER")
READ_TOO = ("TWO-TERMINAL DC", "IMPEDANCE CORRECTION", "SWITCHED SHUNT")
_BUS_FIELDS = {"BUS": 0, "BRANCH": 2, SWITCHES: 2, "TRANSFORMER": 3, "IMPEDANCE CORRECTION": 0}
"""How many fields at the start of a record are bus numbers, if not one."""
_NO_LIMIT = "9999"


def parse(layout: Layout) -> tuple[Network, list[str]]:
    """The network in powerio's own terms, and its remarks on values that it had to guess."""
    try:
        module = powerio.parse(io.StringIO("\n".join(_lines(layout))), format="psse")
    except powerio.PowerIOError as error:
        raise _placed(layout, str(error).rpartition("read error: ")[2]) from None
    guessed = (d.message for d in module.diagnostics if not d.code.endswith("RETAINED_SOURCE_ONLY"))
    network = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    # One with a winding out of service comes wrapped.
    network["transformers_3w"] = [each.get("value", each) for each in network["transformers_3w"]]
    return network, list(guessed)


def _lines(layout: Layout) -> Iterator[str]:
    """powerio finds the sections by comments that the format does not ask for, so each gets one."""
    yield from (",".join(_fields(layout.header[0])), "", "")
    base_kv = {line.field(0): line.field(2) for [line] in layout.records("BUS")}
    for name in sections_of(layout.version):
        if name in (*READ, *READ_TOO):
            yield from [f"0 / END OF DATA, BEGIN {name} DATA"] * (
                name != "BUS" or layout.version > 33
            )
            for record in layout.records(name):
                _check_buses(layout, name, record, base_kv)
                yield from map(",".join, _with_defaults(layout, name, record, base_kv))
    yield from ("0 / END OF DATA", "Q", "")


def _fields(line: Line) -> list[str]:
    return [line.text[start:end] for start, end in line.spans]


def _check_buses(layout: Layout, section: str, record: Record, known: dict[str, str]) -> None:
    is_link = section == "TWO-TERMINAL DC"
    for line in record[1:] if is_link else record[:1]:
        for position in range(_BUS_FIELDS.get(section, 1)):
            bus = line.field(position).removeprefix("-")
            if bus not in known and not (position == 2 and bus in ("", "0")):
                raise layout.fault(line, f"this {section.lower()} is at unknown bus {bus[:20]!r}")


def _with_defaults(
    layout: Layout, section: str, record: Record, base_kv: dict[str, str]
) -> list[list[str]]:
    """powerio takes a missing limit or reactance as 0, and skips an empty first field."""
    rows = [_fields(line) for line in record]

    def default(row: int, position: int, value: str) -> None:
        rows[row] += [""] * (position + 1 - len(rows[row]))
        rows[row][position] = rows[row][position] or value

    if section == "BUS":
        default(0, 4, "1")
    elif section == "GENERATOR":
        for upper in (4, 17 if layout.version > 34 else 16):
            default(0, upper, _NO_LIMIT)
            default(0, upper + 1, f"-{_NO_LIMIT}")
    elif section in ("BRANCH", SWITCHES):
        rows[0][1] = rows[0][1].removeprefix("-")  # a minus only marks the metered end
        if section == SWITCHES:
            default(0, 3, "0.0001")
        elif not record[0].field(4):
            raise layout.fault(record[0], "this branch has no reactance X")
    elif section == "TRANSFORMER":
        if not all(record[1].field(k) for k in ((1, 4, 7) if len(record) == 5 else (1,))):
            raise layout.fault(record[1], "this transformer lacks a reactance X")
        default(1, 0, "0")
        for winding in range(len(record) - 2):
            in_kv = record[0].field(4) == "2"
            default(2 + winding, 0, base_kv[record[0].field(winding)] if in_kv else "1")
    return rows


def _placed(layout: Layout, cause: str) -> InputError:
    """powerio quotes a bad value, but does not say where it stands."""
    if quoted := re.search(r'field (\d+) "(.*?)"', cause):
        lines = (
            line for records in layout.sections.values() for record in records for line in record
        )
        for line in lines:
            if line.field(int(quoted[1])) == quoted[2]:
                place = f"field {int(quoted[1]) + 1}"
                return layout.fault(line, f"{place} holds {quoted[2][:60]!r}, which is no number")
    return InputError(f"{layout.path}: {cause}")
