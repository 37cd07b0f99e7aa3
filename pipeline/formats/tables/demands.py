"""Demand tables: a row a scenario, a column a bus, in MW."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ots.errors import InputError
from pipeline.formats.common.case_checks import TOO_LARGE
from pipeline.formats.common.files import read_bytes, read_text
from pipeline.formats.common.spreadsheet import is_workbook, only_sheet
from pipeline.records.case import Case

_SCENARIO = "scenario"
_BUS = re.compile(r"(?:bus[\s_-]*)?([0-9]{1,18})(?:\.0)?", re.IGNORECASE)
_SEPARATORS = ",;\t| "
_SUMS = ("total", "totals", "grand total", "sum", "summe", "gesamt")
_OTHER_UNIT = re.compile(r"(?<![a-z])([kg]w|p\.u\.|per[ -]unit)(?![a-z])", re.IGNORECASE)
_TITLE_ROWS = 50


def _number_pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{other}'’ \xa0\u202f\u2009][0-9]{{3}})+"
    digits = rf"(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return re.compile(rf"[-+−]?(?:{digits})(?:[eE][-+]?[0-9]+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


class _Row(NamedTuple):
    place: str
    cells: list[str]


class _Cell(NamedTuple):
    place: str
    bus: int
    text: str

    def refused(self, cause: str) -> InputError:
        return InputError(f"{self.place}, bus {self.bus}: {cause}")


def read_demands(path: Path, case: Case) -> pd.DataFrame:
    """The table in MW, indexed by scenario label, with a column for each bus that it names."""
    if path.suffix.lower() in (".parquet", ".pq"):
        rows, mark = _parquet_rows(path), "."
    elif is_workbook(path):
        numbered = enumerate(only_sheet(path), 1)
        rows, mark = [_Row(f"{path}, row {n}", row) for n, row in numbered if any(row)], "."
    else:
        rows, separator = _text_rows(path)
        mark = "." if separator in ", " else ""  # the others are used with either decimal mark
    if not rows:
        raise InputError(f"{path}: the table is empty")
    start = _header_position(rows)
    header, *body = rows[start:]
    _check_titles(rows[:start], header)
    names = [cell.lower() for cell in header.cells]
    buses = _buses(header, case)
    if not body:
        raise InputError(f"{header.place}: no scenario follows the header")
    _check_repeated_header(names, body)
    _check_unnamed_columns(names, body)
    cells = [
        _Cell(row.place, bus, _cell(row, column)) for row in body for bus, column in buses.items()
    ]
    return pd.DataFrame(
        _numbers(cells, mark).reshape(len(body), len(buses)),
        index=pd.Index(_labels(names, body), name=_SCENARIO),
        columns=list(buses),
    )


def _parquet_rows(path: Path) -> list[_Row]:
    data = io.BytesIO(read_bytes(path))
    try:
        frame = pd.read_parquet(data)
        # As in a CSV file, an index is a column: it may hold labels, or buses if transposed.
        if _SCENARIO not in (str(name).strip().lower() for name in frame.columns):
            frame = frame.reset_index(names=[name or "" for name in frame.index.names])
    except Exception as error:  # pyarrow, and pandas on damaged metadata, raise many kinds
        raise InputError(f"{path}: not a Parquet table, or damaged: {error}") from None
    body = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return [
        _Row(f"{path}, header", [str(name).strip() for name in frame.columns]),
        *(_Row(f"{path}, row {n}", [str(c).strip() for c in row]) for n, row in enumerate(body, 1)),
    ]


def _text_rows(path: Path) -> tuple[list[_Row], str]:
    """The rows that hold anything, under the separator that makes the best header."""
    text = read_text(path)
    text = re.sub(r'\A"?sep=.?"?[,;\t]*(?=\n)', "", text, flags=re.IGNORECASE)  # a hint to Excel

    def fit(separator: str) -> tuple[bool, int]:
        try:
            top = list(islice(_split(text, separator, path), _TITLE_ROWS))
        except InputError:
            return False, -1
        cells = top[_header_position(top)].cells if top else []
        valid = [_is_column(cell) for cell in cells if cell]
        return all(valid), sum(valid)

    separator = max(_SEPARATORS, key=fit)
    return list(_split(text, separator, path)), separator


def _split(text: str, separator: str, path: Path) -> Iterator[_Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield _Row(f"{path}, line {reader.line_num}", cells)
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}; is a quote open?") from None


def _is_column(cell: str) -> bool:
    return cell.lower() == _SCENARIO or bool(_BUS.fullmatch(cell))


def _header_position(rows: Sequence[_Row]) -> int:
    """The first row that is not a title.

    A title is narrower than the table, or else a header with a slip in it could be passed over
    and a row of whole megawatts taken for bus numbers.
    """
    top = [
        (position, [cell for cell in row.cells if cell])
        for position, row in enumerate(rows[:_TITLE_ROWS])
        if not row.cells[0].startswith("#")
    ]
    for position, cells in top:
        if _SCENARIO in map(str.lower, cells) and all(map(_is_column, cells)) and len(cells) > 1:
            return position
    numbered = (cells for _, cells in top if 2 * sum(map(_is_column, cells)) > len(cells))
    width = len(next(numbered, [])) or max((len(cells) for _, cells in top), default=0)
    return next((position for position, cells in top if len(cells) >= width), 0)


def _check_titles(titles: Sequence[_Row], header: _Row) -> None:
    labelled = _SCENARIO in map(str.lower, header.cells)
    for row in titles:
        text = " ".join(row.cells)
        if (unit := _OTHER_UNIT.search(text)) and "mw" not in text.lower():
            raise InputError(
                f"{row.place}: the title says {unit[0]}, but demands must be in MW. "
                "Convert them, or say MW in the title"
            )
        # NumPy's savetxt writes its header so, and whole megawatts below would pass for buses.
        cells = [cell for cell in (row.cells[0].lstrip("# "), *row.cells[1:]) if cell]
        as_wide = len(cells) == sum(map(bool, header.cells))
        if (
            row.cells[0].startswith("#")
            and as_wide
            and all(map(_is_column, cells))
            and not labelled
        ):
            raise InputError(f"{row.place}: this looks like the header; remove the # before it")


def _check_repeated_header(names: list[str], body: list[_Row]) -> None:
    """Files joined end to end repeat it, and its bus numbers would pass for megawatts."""
    for row in body:
        cells = [cell.lower() for cell in row.cells]
        if (cells == names and len(names) > 1) or (_SCENARIO in names and _SCENARIO in cells):
            raise InputError(f"{row.place}: a second header; keep only the first")


def _buses(header: _Row, case: Case) -> dict[int, int]:
    """Each bus that the header names, with its column."""
    known = set(case.buses.bus)
    buses: dict[int, int] = {}
    if [cell.lower() for cell in header.cells].count(_SCENARIO) > 1:
        raise InputError(f"{header.place}: the column {_SCENARIO} appears twice")
    for column, cell in enumerate(header.cells):
        if cell.lower() in ("", _SCENARIO):
            continue
        if not (match := _BUS.fullmatch(cell)):
            raise InputError(
                f"{header.place}: the heading {cell[:60]!r} is neither a bus number nor "
                f"'{_SCENARIO}'. The table needs a row a scenario and a column a bus"
            )
        bus = int(match[1])
        if bus not in known:
            raise InputError(
                f"{header.place}: unknown bus {bus}; "
                f"the buses of {case.name} are numbered from {min(known)} to {max(known)}"
            )
        if bus in buses:
            raise InputError(f"{header.place}: bus {bus} appears twice")
        buses[bus] = column
    if not buses:
        raise InputError(f"{header.place}: the header names no bus")
    return buses


def _cell(row: _Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _check_unnamed_columns(names: list[str], body: list[_Row]) -> None:
    # pandas writes its row numbers under an empty heading.
    counted = all(row.cells[0] == str(number) for number, row in enumerate(body))
    for row in body:
        for column, cell in enumerate(row.cells):
            if cell and column >= len(names):
                raise InputError(
                    f"{row.place}: {len(row.cells)} cells, but the header has {len(names)}. "
                    "With decimal commas, separate the cells by semicolons"
                )
            if cell and not names[column] and not (column == 0 and counted):
                raise InputError(
                    f"{row.place}: column {column + 1} holds {cell[:60]!r} but has no heading; "
                    f"give it a bus number or '{_SCENARIO}'"
                )


def _labels(names: list[str], body: list[_Row]) -> list[str]:
    if _SCENARIO not in names:
        return [str(number) for number in range(len(body))]
    column = names.index(_SCENARIO)
    labels: dict[str, None] = {}
    for row in body:
        label = _cell(row, column)
        if not label:
            raise InputError(f"{row.place}: the scenario's label is empty")
        if label in labels:
            raise InputError(f"{row.place}: scenario {label[:60]!r} appears twice")
        if labels and label.lower().rstrip(":") in _SUMS:
            raise InputError(
                f"{row.place}: the row {label!r} looks like a sum of the scenarios; "
                "remove it, or give it another label"
            )
        labels[label] = None
    return list(labels)


def _numbers(cells: list[_Cell], usual_mark: str) -> np.ndarray:
    mark = _decimal_mark(cells, usual_mark)
    plain = str.maketrans({mark: ".", "−": "-"} | dict.fromkeys("'’ \xa0\u202f\u2009"))
    thousands = "," if mark == "." else "."
    values = np.array([float(cell.text.replace(thousands, "").translate(plain)) for cell in cells])
    for position in np.flatnonzero(np.abs(values) >= TOO_LARGE):
        raise cells[position].refused(f"{cells[position].text[:60]!r} is too large")
    return values


def _decimal_mark(cells: list[_Cell], usual_mark: str) -> str:
    """The table's one decimal mark, as shown by the cells that can be read in only one way."""
    shown: dict[str, _Cell] = {}
    unclear: list[_Cell] = []
    grouped = False
    for cell in cells:
        marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell.text)]
        if not marks:
            cause = f"{cell.text[:60]!r} is not a number" if cell.text else "the cell is empty"
            raise cell.refused(cause)
        if len(marks) == 1:
            shown.setdefault(marks[0], cell)
            grouped |= cell.text.count(".") + cell.text.count(",") > 1
        elif "." in cell.text or "," in cell.text:  # 1,234: a fraction, or thousands?
            unclear.append(cell)
    if len(shown) > 1:
        first, second = shown.values()
        raise second.refused(
            f"{second.text[:60]!r} has another decimal mark than {first.text[:60]!r} before it; "
            "use one throughout"
        )
    mark = next(iter(shown), usual_mark)
    for cell in unclear:
        if not (mark and (mark in cell.text or grouped)):
            whole, fraction = re.sub("[.,]", "", cell.text), cell.text.replace(",", ".")
            raise cell.refused(
                f"{cell.text!r} is ambiguous: it may mean {fraction} or {whole}. "
                f"Write {cell.text}0 or {whole}"
            )
    return mark or "."
