"""The user's own RAW file, with the opened branches out of service and nothing else changed."""

import re
from pathlib import Path

from ots.errors import InputError
from pipeline.formats.common.files import read_bytes, wide_encoding
from pipeline.formats.psse.layout import Line, read_layout
from pipeline.formats.psse.parsing import parse
from pipeline.formats.psse.reader import branch_rows, read_file
from pipeline.records.case import Case

_LINE_END = re.compile(r"(\r\r\n|\r\n|\r|\n)")


def encode(case: Case, path: Path, original: Path) -> bytes:
    before, layout = read_file(original).branches, read_layout(original)
    if len(case.branches) > len(before):
        raise InputError(f"{path}: a RAW export cannot hold added lines. Export to .m")
    same = ["element", "reactance"]
    if not case.branches[same].equals(before[same]):
        raise InputError(
            f"{original}: the file has changed since case {case.name} was read from it"
        )
    data = read_bytes(original)
    encoding = wide_encoding(data) or "latin-1"  # which gives every byte back as it was
    pieces, rows = _LINE_END.split(data.decode(encoding)), branch_rows(layout, parse(layout)[0])
    for opened in before.index[before.in_service & ~case.branches.in_service]:
        number, position = rows[opened]["line"], layout.status_field(rows[opened]["section"])
        pieces[2 * number - 2] = Line(number, pieces[2 * number - 2]).with_field(position, "0")
    return "".join(pieces).encode(encoding)
