"""Seeded properties: the way tables are written does not matter, and damage gets our message."""

import io
import random

import numpy as np
import pytest
from scipy.io import savemat

from ots.errors import InputError
from pipeline.formats.matpower.tables import read_tables
from pipeline.formats.sources import load_case
from tests.paths import INPUTS

WIDTHS = {"bus": 13, "gen": 21, "branch": 13, "gencost": 7}
ENCODINGS = ["utf-8", "utf-8-sig", "cp1252", "cp437", "utf-16", "utf-16-be", "utf-32", "utf-32-le"]
COMMENTS = ["", "", " % it's ]; [1 2", " # é ...", "%{ not a block"]
DECOYS = ["", "", "\n", "% 1 2 3;\n", "%{\n9 9 9];\n  %{\n'\n%}\n%}\n"]

pytestmark = pytest.mark.filterwarnings("error")


def spelt(value, rng):
    forms = [f"{value!r}", f"{value:+.17e}", f"{value:.17E}".replace("E", "D")]
    if rng.random() < 0.1:
        forms = [f"{value * 4!r}/4", f"( {value!r} )", f"-({-value!r})", f"{value!r} + 0"]
    return rng.choice(forms[:1] * 30 + forms)


def written_table(target, table, rng):
    gaps = rng.choice([["\t"], [" ", "  "], [",", ", ", " ,"], [" "] * 20 + [",", " ... ]'\n "]])
    factor = rng.choice([1, 1, 1024])
    by_columns = rng.random() < 0.2
    text = f"{target} = [" + rng.choice(["", "\n", " ...\n"])
    for row in (table.T * factor if by_columns else table * factor).tolist():
        text += spelt(row[0], rng) + "".join(rng.choice(gaps) + spelt(x, rng) for x in row[1:])
        line_end = rng.choice(["", ";", " ;", ","]) + rng.choice(COMMENTS) + "\n"
        text += rng.choice([";", line_end + rng.choice(DECOYS)])
    text += "]" + "'" * by_columns + rng.choice([";", "", ","]) + "\n"
    return text + (f"{target}(:, 1:end) = {target} / {factor};\n" if factor > 1 else "")


@pytest.mark.parametrize("seed", range(60))
def test_any_way_of_writing_the_tables_reads_the_same(seed, tmp_path):
    rng, numbers = random.Random(seed), np.random.default_rng(seed)
    tables = {
        name: numbers.normal(0, 100, (rng.randint(1, 6), width)).round(rng.choice([0, 3, 15]))
        for name, width in WIDTHS.items()
    }
    name = rng.choice(["mpc", "grid", "e", "Case_2"])
    parts = [written_table(f"{name}.{field}", table, rng) for field, table in tables.items()]
    parts += [f"{name}.version = '2'; {name}.baseMVA = 100\n", f"{name}.notes = {{'%', \"]\"}};\n"]
    rng.shuffle(parts)
    head, tail = rng.choice(
        [("", ""), (f"function {name} = f\n", "return;"), (f"function [{name}] = f()\n", "end")]
    )
    text = head + rng.choice(DECOYS).join(parts) + tail
    path = tmp_path / "case.m"
    path.write_text(text, rng.choice(ENCODINGS), newline=rng.choice(["\n", "\r\n", "\r"]))
    read = read_tables(path)
    for field, table in tables.items():
        assert getattr(read, field).values.tolist() == table.tolist()


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(len(data))
        junk = [b"", rng.randbytes(1), rng.randbytes(4), b"\xff\xff\xff\x7f", b"\0", b"-", b"1e999"]
        junk += [b"NaN", b"'", b"...", b"\n", *(bytes([sign]) for sign in b"[](){};,%=:.*^0")]
        piece = rng.choice(junk)
        data[at : at + rng.choice([len(piece), len(piece), 0, 1, 9])] = piece
    return bytes(data[: rng.randrange(len(data))] if rng.random() < 0.1 else data)


def uncompressed_mat():
    fields = read_tables(INPUTS / "syntax_bus_names.m").fields
    file = io.BytesIO()
    savemat(file, {"mpc": fields})
    return file.getvalue()


@pytest.mark.parametrize(
    "name",
    [
        "syntax_unit_conversion.m",
        "cost_piecewise.m",
        "saved_utf16.m",
        "saved_binary.mat",
        "new.mat",
    ],
)
def test_damaged_files_read_or_get_our_message(name, tmp_path):
    rng = random.Random(name)
    data = uncompressed_mat() if name == "new.mat" else (INPUTS / name).read_bytes()
    path = tmp_path / name
    messages = []
    for _ in range(120):
        path.write_bytes(damaged(data, rng))
        try:
            load_case(path)
        except InputError as error:
            messages.append(str(error))
    assert len(messages) > 30
    assert all(message.startswith(str(path)) for message in messages)


@pytest.mark.parametrize("name", ["plain.m", "saved_binary.mat"])
def test_a_file_cut_short_is_refused(name, tmp_path):
    data = (INPUTS / name).read_bytes()
    path = tmp_path / name
    for size in range(0, len(data) - 8, 13):
        path.write_bytes(data[:size])
        with pytest.raises(InputError):
            load_case(path)
