"""The rows of a CSV file, a workbook or a Parquet file, and their numbers in either notation."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ots.errors import InputError
from pipeline.formats.common.case_checks import TOO_LARGE
from pipeline.formats.common.files import read_bytes, read_text
from pipeline.formats.common.spreadsheet import is_workbook, only_sheet

TITLE_ROWS = 50
SUMS = ("total", "totals", "grand total", "sum", "summe", "gesamt")
_SEPARATORS = ",;\t| "
_PLAIN = re.compile(r"[0-9.eE+\-]*")


def _number_pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{other}'’ \xa0\u202f\u2009][0-9]{{3}})+"
    digits = rf"(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return re.compile(rf"[-+−]?(?:{digits})(?:[eE][-+]?[0-9]+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


class Row(NamedTuple):
    place: str
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class _Cell(NamedTuple):
    place: str
    column: str
    text: str

    def refused(self, cause: str) -> InputError:
        return InputError(f"{self.place}, {self.column}: {cause}")


def read_rows(path: Path, fit: Callable[[list[Row]], tuple[bool, int]]) -> tuple[list[Row], str]:
    """The rows that hold anything, and the decimal mark that is usual in such a file, if one is.

    `fit` scores the first rows of a text file, so that the separator with the best header wins.
    """
    if path.suffix.lower() in (".parquet", ".pq"):
        rows, mark = _parquet_rows(path), "."
    elif is_workbook(path):
        numbered = enumerate(only_sheet(path), 1)
        rows, mark = [Row(f"{path}, row {n}", row) for n, row in numbered if any(row)], "."
    else:
        rows, separator = _text_rows(path, fit)
        mark = "." if separator in ", " else ""  # the others are used with either decimal mark
    if not rows:
        raise InputError(f"{path}: the table is empty")
    return rows, mark


def _parquet_rows(path: Path) -> list[Row]:
    data = io.BytesIO(read_bytes(path))
    try:
        frame = pd.read_parquet(data)
        # As in a CSV file, an index is a column: it may hold labels, or buses if transposed.
        labelled = {"scenario", "time"} & {str(name).strip().lower() for name in frame.columns}
        if (
            isinstance(frame.index, pd.DatetimeIndex)
            or "scenario" in frame.index.names
            or not labelled
        ):
            frame = frame.reset_index(names=[name or "" for name in frame.index.names])
    except Exception as error:  # pyarrow, and pandas on damaged metadata, raise many kinds
        raise InputError(f"{path}: not a Parquet table, or damaged: {error}") from None
    body = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return [
        Row(f"{path}, header", [str(name).strip() for name in frame.columns]),
        *(Row(f"{path}, row {n}", [str(c).strip() for c in row]) for n, row in enumerate(body, 1)),
    ]


def _text_rows(path: Path, fit: Callable[[list[Row]], tuple[bool, int]]) -> tuple[list[Row], str]:
    text = read_text(path)
    text = re.sub(r'\A"?sep=.?"?[,;\t]*(?=\n)', "", text, flags=re.IGNORECASE)  # a hint to Excel

    def score(separator: str) -> tuple[bool, int]:
        try:
            top = list(islice(_split(text, separator, path), TITLE_ROWS))
        except InputError:
            return False, -1
        return fit(top) if top else (True, 0)

    separator = max(_SEPARATORS, key=score)
    return list(_split(text, separator, path)), separator


def _split(text: str, separator: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield Row(f"{path}, line {reader.line_num}", cells)
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}; is a quote open?") from None


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def read_numbers(rows: Sequence[Row], columns: dict[int, str], usual_mark: str) -> np.ndarray:
    """The numbers in these columns. Each has the name that a message calls it by."""
    texts = [row.cell(column) for row in rows for column in columns]
    if (values := _plain_numbers(texts) if usual_mark == "." else None) is None:
        places = ((row.place, name) for row in rows for name in columns.values())
        cells = [_Cell(*place, text) for place, text in zip(places, texts, strict=True)]
        values = _numbers(cells, usual_mark)
    return values.reshape(len(rows), len(columns))


def _plain_numbers(texts: list[str]) -> np.ndarray | None:
    """Most tables hold nothing else, and this reads a year of them ten times as fast."""
    try:
        values = np.array(texts, dtype=float)
    except ValueError:
        return None
    return values if _PLAIN.fullmatch("".join(texts)) and (abs(values) < TOO_LARGE).all() else None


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
