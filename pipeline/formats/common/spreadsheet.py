"""Excel workbooks as rows of cells, within limits that a small file cannot unpack past."""

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from ots.errors import InputError
from pipeline.formats.common.files import read_bytes

MAX_UNPACKED_BYTES = 512 * 2**20
MAX_CELLS = 20_000_000
_MAX_ROWS = 2**20  # Excel's own limit

Sheet = list[tuple[Any, ...]]


def is_workbook(path: Path) -> bool:
    if path.suffix.lower() in (".xls", ".ods", ".xlsb"):
        raise InputError(f"{path}: this kind of workbook cannot be read; save it as .xlsx")
    return path.suffix.lower() in (".xlsx", ".xlsm")


def read_sheets(path: Path) -> dict[str, Sheet]:
    """Every sheet by name. A formula gives its saved value, or its text if never calculated."""
    data = io.BytesIO(read_bytes(path))
    try:
        with zipfile.ZipFile(data) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                limit = MAX_UNPACKED_BYTES >> 20
                raise InputError(f"{path}: the workbook unpacks to over the limit of {limit} MiB")
            calculated = _is_calculated(archive)
        with warnings.catch_warnings(action="ignore"):  # openpyxl remarks on styles
            return _sheets(data, path, calculated)
    except InputError:
        raise
    except Exception as error:  # zip, XML and openpyxl each have their own errors
        raise InputError(f"{path}: not an Excel workbook, or damaged: {error}") from None


def only_sheet(path: Path) -> list[list[str]]:
    """The one sheet that holds anything, as text."""
    filled = {
        name: rows
        for name, rows in read_sheets(path).items()
        if any(cell is not None for row in rows for cell in row)
    }
    if not filled:
        raise InputError(f"{path}: the workbook is empty")
    if len(filled) > 1:
        raise InputError(f"{path}: several sheets hold data ({', '.join(filled)}); keep only one")
    (rows,) = filled.values()
    for number, row in enumerate(rows, 1):
        for cell in row:
            if isinstance(cell, str) and re.match(r"=[\w(+-]", cell):
                raise InputError(
                    f"{path}, row {number}: the formula {cell[:60]!r} has no value yet; "
                    "open the workbook in a spreadsheet program and save it"
                )
    return [["" if cell is None else str(cell).strip() for cell in row] for row in rows]


def _is_calculated(archive: zipfile.ZipFile) -> bool:
    """Scripts save a formula with 0 or nothing as its value, and ask Excel to calculate it."""
    books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
    return not any(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name)) for name in books)


def _sheets(data: io.BytesIO, path: Path, calculated: bool) -> dict[str, Sheet]:
    from openpyxl import load_workbook  # slow to import, and most runs read no workbook

    sheets: dict[str, Sheet] = {}
    cells = 0
    book = load_workbook(data, read_only=True, data_only=calculated, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # the size that a sheet declares may be wrong
        rows, width = [], 1
        for row in sheet.iter_rows(values_only=True):
            rows.append(tuple(row))
            width = max(width, len(row))
            if cells + width * len(rows) > MAX_CELLS or len(rows) > _MAX_ROWS:
                raise InputError(f"{path}: the workbook spans over the limit of {MAX_CELLS} cells")
        cells += width * len(rows)
        sheets[sheet.title] = [row + (None,) * (width - len(row)) for row in rows]
    return sheets
