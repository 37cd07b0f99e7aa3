"""Tables in MW with a row for each scenario or hour, and a column for each bus, area or unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache, partial
from hashlib import sha256
from pathlib import Path

import numpy as np

from ots.errors import InputError
from pipeline.formats.common.files import read_bytes
from pipeline.formats.tables import times
from pipeline.formats.tables.cells import SUMS, TITLE_ROWS, Row, read_numbers, read_rows
from pipeline.formats.tables.headings import Headings

_SCENARIO = "scenario"
_OTHER_UNIT = re.compile(r"(?<![a-z])([kg]w|p\.u\.|per[ -]unit)(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Series:
    path: Path
    keys: list[int | str]
    """The bus, area or generator of each column."""
    mw: np.ndarray
    places: list[str]
    """Of each row, for messages."""
    labels: list[str] | None
    times: list[datetime] | None


def read_series(path: Path, headings: Headings) -> Series:
    return _read(path, headings, sha256(read_bytes(path)).digest())


@lru_cache(maxsize=8)  # a sweep draws its scenarios several times
def _read(path: Path, headings: Headings, _content: bytes) -> Series:
    rows, mark = read_rows(path, partial(_fit, headings))
    start = _header_position(rows, headings)
    header, *body = rows[start:]
    _check_titles(rows[:start], header, headings)
    names = [_role(cell) or cell.lower() for cell in header.cells]
    if body and not names[0] and times.looks_like_time(body[0].cells[0]):
        names[0] = "time"  # pandas writes its index under an empty heading
    keys = _keys(header, names, headings)
    if not body:
        raise InputError(f"{header.place}: no scenario follows the header")
    _check_repeated_header(header, body)
    _check_unnamed_columns(names, body, headings.noun)
    said = {k: re.sub(rf"(?i)^{headings.noun}[ _]*", "", header.cells[k]) for k in keys.values()}
    columns = {column: f"{headings.noun} {text}" for column, text in said.items()}
    mw = read_numbers(body, columns, mark)
    places = [row.place for row in body]
    return Series(path, list(keys), mw, places, _labels(names, body), _times(names, header, body))


def _role(heading: str) -> str | None:
    """What the column says of its row, if it holds no megawatts."""
    return _SCENARIO if heading.lower() == _SCENARIO else times.role(heading)


def _fit(headings: Headings, top: list[Row]) -> tuple[bool, int]:
    cells = top[_header_position(top, headings)].cells
    valid = [_is_column(cell, headings) for cell in cells if cell]
    return all(valid), sum(valid)


def _is_column(cell: str, headings: Headings) -> bool:
    return bool(headings.fits(cell) or _role(cell))


def _header_position(rows: Sequence[Row], headings: Headings) -> int:
    """The first row that is not a title.

    A title is narrower than the table, or else a header with a slip in it could be passed over
    and a row of whole megawatts taken for bus numbers.
    """
    top = [
        (position, [cell for cell in row.cells if cell])
        for position, row in enumerate(rows[:TITLE_ROWS])
        if not row.cells[0].startswith("#")
    ]
    is_column = partial(_is_column, headings=headings)
    widest = max((len(cells) for _, cells in top), default=0)
    for position, cells in top:
        labelled = _SCENARIO in map(str.lower, cells) or len(cells) >= widest - 1
        if labelled and any(map(_role, cells)) and all(map(is_column, cells)) and len(cells) > 1:
            return position
    numbered = (cells for _, cells in top if 2 * sum(map(is_column, cells)) > len(cells))
    width = len(next(numbered, [])) or widest
    return next((position for position, cells in top if len(cells) >= width), 0)


def _check_titles(titles: Sequence[Row], header: Row, headings: Headings) -> None:
    labelled = any(map(_role, header.cells))
    for row in titles:
        text = " ".join(row.cells)
        if (unit := _OTHER_UNIT.search(text)) and "mw" not in text.lower():
            raise InputError(
                f"{row.place}: the title says {unit[0]}, but the table must be in MW. "
                "Convert it, or say MW in the title"
            )
        # NumPy's savetxt writes its header so, and whole megawatts below would pass for buses.
        cells = [cell for cell in (row.cells[0].lstrip("# "), *row.cells[1:]) if cell]
        as_wide = len(cells) == sum(map(bool, header.cells))
        hidden = row.cells[0].startswith("#") and all(_is_column(c, headings) for c in cells)
        if hidden and as_wide and not labelled:
            raise InputError(f"{row.place}: this looks like the header; remove the # before it")


def _check_repeated_header(header: Row, body: list[Row]) -> None:
    """Files joined end to end repeat it, and its bus numbers would pass for megawatts."""
    names = [cell.lower() for cell in header.cells]
    words = {name for name in names if _role(name)}
    for row in body:
        cells = [cell.lower() for cell in row.cells]
        if (cells == names and len(names) > 1) or not words.isdisjoint(cells):
            raise InputError(f"{row.place}: a second header; keep only the first")


def _keys(header: Row, names: list[str], headings: Headings) -> dict[int | str, int]:
    """Each bus, area or generator that the header names, with its column."""
    keys: dict[int | str, int] = {}
    for column, (cell, name) in enumerate(zip(header.cells, names, strict=True)):
        if _role(name) and names.count(name) > 1:
            raise InputError(f"{header.place}: the column {name} appears twice")
        if name and not _role(name):
            if (key := headings.key(cell, header.place)) in keys:
                raise InputError(f"{header.place}: {headings.noun} {key} appears twice")
            keys[key] = column
    if not keys:
        raise InputError(f"{header.place}: the header names no {headings.noun}")
    return keys


def _check_unnamed_columns(names: list[str], body: list[Row], noun: str) -> None:
    # pandas writes its row numbers under an empty heading.
    counted = all(row.cells[0] == str(number) for number, row in enumerate(body))
    unnamed = [k for k, name in enumerate(names) if not name and not (k == 0 and counted)]
    for row in body:
        if any(row.cells[len(names) :]):
            raise InputError(
                f"{row.place}: {len(row.cells)} cells, but the header has {len(names)}. "
                "With decimal commas, separate the cells by semicolons"
            )
        for column in filter(row.cell, unnamed):
            raise InputError(
                f"{row.place}: column {column + 1} holds {row.cells[column][:60]!r} but has no "
                f"heading; head it by its {noun}, or 'time' or '{_SCENARIO}'"
            )


def _labels(names: list[str], body: list[Row]) -> list[str] | None:
    if _SCENARIO not in names:
        return None
    column = names.index(_SCENARIO)
    labels: dict[str, None] = {}
    for row in body:
        if not (label := row.cell(column)):
            raise InputError(f"{row.place}: the scenario's label is empty")
        if label in labels:
            raise InputError(f"{row.place}: scenario {label[:60]!r} appears twice")
        if labels and label.lower().rstrip(":") in SUMS:
            raise InputError(
                f"{row.place}: the row {label!r} looks like a sum of the scenarios; "
                "remove it, or give it another label"
            )
        labels[label] = None
    return list(labels)


def _times(names: list[str], header: Row, body: list[Row]) -> list[datetime] | None:
    columns = {
        name: [times.Cell(row.place, row.cell(column)) for row in body]
        for column, name in enumerate(names)
        if times.role(name)
    }
    return times.read_times(columns, header.place) if columns else None
