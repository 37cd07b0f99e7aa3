"""Cost tables: a price per MWh for each generator, in a row or in a column of its own."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ots.errors import InputError
from pipeline.formats.tables.cells import TITLE_ROWS, Row, is_number, read_numbers, read_rows
from pipeline.formats.tables.headings import Headings
from pipeline.records.case import Case

_PER_MWH = r"( ?[(\[]?\S{0,4}(/| ?per )mwh?[)\]]?)?"
_ROLES = {
    "generator": r"(gen|generator|unit|element)( ?(name|uid|id|row|number|no\.?))?|name|row",
    "bus": r"bus( ?(number|no\.?))?|i",
    "id": r"id|machine( ?id)?",
    "price": rf"(marginal |variable |linear )?(price|costs?){_PER_MWH}|cost linear",
}
_OTHER_UNIT = re.compile(r"[kg]wh", re.IGNORECASE)
_FORM = "Give the columns `generator` and `price`, with a row for each generator"


def read_prices(path: Path, case: Case) -> dict[int, float]:
    """By the generator's row in the case."""
    headings = Headings.of_generators(case)
    rows, mark = read_rows(path, partial(_fit, headings))
    start = _header_position(rows, headings)
    for row in rows[: start + 1]:
        if unit := _OTHER_UNIT.search(" ".join(row.cells)):
            raise InputError(f"{row.place}: it says {unit[0]}, but prices must be per MWh")
    header, *body = rows[start:]
    for row in body:
        if any(row.cells[len(header.cells) :]):
            raise InputError(
                f"{row.place}: {len(row.cells)} cells, but the header has {len(header.cells)}. "
                "With decimal commas, separate the cells by semicolons"
            )
    if "price" in map(_role, header.cells):
        named, prices = _by_row(header, body, mark)
    elif len(body) == 1 and all(headings.fits(cell) for cell in header.cells if cell):
        columns = {k: cell for k, cell in enumerate(header.cells) if cell}
        named = [(header.place, cell) for cell in columns.values()]
        prices = read_numbers(body, columns, mark)[0].tolist()
    else:
        raise InputError(f"{header.place}: no column is headed `price`. {_FORM}")
    found: dict[int, float] = {}
    for (place, name), price in zip(named, prices, strict=True):
        if (row_number := int(headings.key(name, place))) in found:
            raise InputError(f"{place}: generator {name} appears twice")
        found[row_number] = price
    return found


def _role(heading: str) -> str | None:
    text = " ".join(heading.lower().replace("_", " ").split())
    return next((name for name, words in _ROLES.items() if re.fullmatch(words, text)), None)


def _header_position(rows: Sequence[Row], headings: Headings) -> int:
    top = rows[:TITLE_ROWS]
    widest = max(sum(map(bool, row.cells)) for row in top)
    for position, row in enumerate(top):
        roles = set(map(_role, row.cells)) - {None}
        if "price" in roles and len(roles) > 1:
            return position
    return next(k for k, row in enumerate(top) if sum(map(bool, row.cells)) == widest)


def _fit(headings: Headings, top: list[Row]) -> tuple[bool, int]:
    cells = top[_header_position(top, headings)].cells
    known = sum(
        bool(_role(cell)) or (headings.fits(cell) and not is_number(cell)) for cell in cells
    )
    return known > 1, known or sum(map(headings.fits, cells))


def _by_row(header: Row, body: list[Row], mark: str) -> tuple[list[tuple[str, str]], list[float]]:
    """Other columns, such as the fuel, are remarks."""
    roles = [_role(cell) for cell in header.cells]
    naming = ["generator"] if "generator" in roles else ["bus", "id"] if "bus" in roles else ["id"]
    for role in (*naming, "price"):
        if roles.count(role) != 1:
            count = "more than one column" if role in roles else "no column"
            raise InputError(f"{header.place}: {count} gives the {role}. {_FORM}")
    if not body:
        raise InputError(f"{header.place}: no generator follows the header")
    named = [(row.place, "-".join(row.cell(roles.index(r)) for r in naming)) for row in body]
    return named, read_numbers(body, {roles.index("price"): "price"}, mark)[:, 0].tolist()
