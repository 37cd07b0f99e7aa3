import random
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from ots.errors import InputError
from pipeline.formats.tables.headings import Headings
from pipeline.formats.tables.series import read_series
from pipeline.records.case import BRANCH_COLUMNS, BUS_COLUMNS, GENERATOR_COLUMNS, Case, table

CASE = Case(
    "four",
    100.0,
    table(BUS_COLUMNS, {"bus": [1, 2, 7, 1040], "load_mw": [0, 1, 2, 3]}),
    table(BRANCH_COLUMNS, {"branch": [], "from_bus": [], "to_bus": [], "reactance": []}),
    table(GENERATOR_COLUMNS, {"generator": [], "bus": [], "p_min_mw": [], "p_max_mw": []}),
)
TABLE = pd.DataFrame(
    [[1234.5, 0, -3.25], [20, 7.125, 1e-3]],
    index=pd.Index(["Früh, kalt", "007"], name="scenario"),
    columns=[7, 1, 1040],
)


def read_demands(path, case):
    table = read_series(path, Headings.of_buses(case))
    labels = table.labels or map(str, range(len(table.mw)))
    return pd.DataFrame(table.mw, pd.Index(labels, name="scenario"), table.keys)


def read(tmp_path, text):
    path = tmp_path / "demands.csv"
    path.write_text(text, encoding="utf-8")
    return read_demands(path, CASE)


def saved(rng):
    """TABLE as some spreadsheet or editor might save it."""
    separator = rng.choice(",;\t|")
    comma = separator != "," and rng.random() < 0.5
    pad, end = rng.choice(["", " "]), rng.choice(["", separator])
    order = rng.sample(range(4), 4)

    def number(value):
        text = format(value, rng.choice(["", ".4f", ",.4f", ".6E"]))
        return text.translate(str.maketrans(".,", ",.")) if comma else text

    def line(cells):
        cells = [f'"{c}"' if separator in c or rng.random() < 0.2 else c for c in cells]
        return separator.join(pad + cells[k] + pad for k in order) + end

    bus = rng.choice(["{}", "Bus {}", "bus_{}", "{}.0"])
    lines = [
        *rng.choice([[], [f"sep={separator}"]]),
        *rng.choice([[], ["Demand 2031, in MW"], ["2031" + separator * 3, ""], ["# 1, 2, 7, 9"]]),
        line([rng.choice(["scenario", "SCENARIO"]), *map(bus.format, TABLE.columns)]),
    ]
    for label, row in TABLE.iterrows():
        lines += [line([label, *map(number, row)]), *rng.choice([[], [""], [separator * 3]])]
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
    return rng.choice(["\n", "\r\n", "\r"]).join(lines).encode(encoding)


def test_any_way_of_saving_reads_the_same(tmp_path):
    path = tmp_path / "demands.csv"
    for seed in range(300):
        path.write_bytes(saved(random.Random(seed)))
        found = read_demands(path, CASE)
        assert list(found.index) == list(TABLE.index), seed
        assert found.to_dict() == TABLE.to_dict(), seed


@pytest.mark.parametrize("name", ["d.parquet", "d.xlsx", "d.csv"])
@pytest.mark.parametrize("labelled", [True, False])
def test_what_pandas_writes(tmp_path, name, labelled):
    frame = TABLE if labelled else TABLE.reset_index(drop=True)
    path = tmp_path / name
    writer = {".parquet": "to_parquet", ".xlsx": "to_excel", ".csv": "to_csv"}[path.suffix]
    getattr(frame.rename(columns=str), writer)(path)
    found = read_demands(path, CASE)
    assert list(found.index) == (list(TABLE.index) if labelled else ["0", "1"])
    assert list(found.columns) == [7, 1, 1040]
    assert (found.to_numpy() == TABLE.to_numpy()).all()


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,2\n1.234,5", [1.234, 5]),
        ("1;2\n1,234;5,5", [1.234, 5.5]),
        ("1;2\n1.234;2.000,5", [1234, 2000.5]),
        ("1;2\n1 234,5;−2", [1234.5, -2]),
        ("1   2\n3.5   4", [3.5, 4]),
        ("Peak day\n1,2\n7,1", [7, 1]),
        ("MW, converted from kW\n1,2,7\n7,1,3", [7, 1, 3]),
        ("7\n12.5", [12.5]),
    ],
)
def test_numbers_that_have_one_reading(tmp_path, text, values):
    assert read(tmp_path, text).to_numpy().tolist() == [values]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,3\n5,6", "line 1: unknown bus 3"),
        ("1,2,bus 1\n5,6,7", "line 1: bus 1 appears twice"),
        ("scenario,1\na,5\n\na,6", "line 4: scenario 'a' appears twice"),
        ("scenario,1\na,5\nb,6\nTotal,11", "line 4: the row 'Total' looks like a sum"),
        ("scenario,1\n,5", "line 2: the scenario's label is empty"),
        ("1,2\n5,6\n5,", "line 3, bus 2: the cell is empty"),
        ("1,2\n5", "line 2, bus 2: the cell is empty"),
        ("1,2\n5,nan", "line 2, bus 2: 'nan' is not a number"),
        ("1,2\n5,1_0", "'1_0' is not a number"),
        ("1,2\n5,1e999", "too large"),
        ('1,2\n"1,234",5.5', "line 2, bus 1: '1,234' is ambiguous"),
        ("1;2\n1,234;5", "line 2, bus 1: '1,234' is ambiguous"),
        ("1;2\n1.234;5", "'1.234' is ambiguous"),
        ("1;2\n1.5;2,5", "another decimal mark"),
        ("1,2\n5,5,6,5", "line 2: 4 cells, but the header has 2"),
        ("1,,2\n5,6,7", "column 2 holds '6' but has no heading"),
        (",1,2\n5,6,7", "column 1 holds '5' but has no heading"),
        ("scenario,1,2\na,5,6\nscenario,2,1\nb,5,6", "line 3: a second header"),
        ("1,2\n5,6\n1,2\n7,8", "line 3: a second header"),
        ("Load [kW]\n1,2\n5,6", "line 1: the title says kW"),
        ("# 1,2\n7.0,2.0\n5.0,6.0", "line 1: this looks like the header"),
        ("# 1 2\n7 2\n5 6", "line 1: this looks like the header"),
        ("1,2", "no scenario follows"),
        ("scenario\na", "names no bus"),
        # In these, the first row of data would pass for a header.
        ("North,South\n1,2\n5,6", "line 1: the heading 'North'"),
        ("l,2,7\n1,2,7\n5,6,7", "line 1: the heading 'l'"),
        ("bus,load\n1,2\n2,7", "line 1: the heading 'bus'"),
    ],
)
def test_a_fault_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=f"demands.csv.*{message}"):
        read(tmp_path, text)


def test_a_null_in_parquet_is_named(tmp_path):
    pd.DataFrame({"1": [1.0, None]}).to_parquet(tmp_path / "d.parquet")
    with pytest.raises(InputError, match="row 2, bus 1: the cell is empty"):
        read_demands(tmp_path / "d.parquet", CASE)


@pytest.mark.parametrize(("name", "message"), [("bus", "heading 'bus'"), (None, "has no heading")])
def test_a_parquet_index_is_not_dropped(tmp_path, name, message):
    frame = pd.DataFrame({"1": [5.0, 6.0], "2": [7.0, 8.0]}, pd.Index([7, 1040], name=name))
    frame.to_parquet(tmp_path / "d.parquet")
    with pytest.raises(InputError, match=message):
        read_demands(tmp_path / "d.parquet", CASE)
    frame.assign(scenario=["a", "b"]).to_parquet(tmp_path / "d.parquet")
    assert read_demands(tmp_path / "d.parquet", CASE).at["b", 2] == 8


def test_a_formula_counts_only_once_calculated(tmp_path):
    path = tmp_path / "d.xlsx"
    pd.DataFrame({1: [5, "=A2*2"]}).to_excel(path, index=False, engine="openpyxl")
    with pytest.raises(InputError, match=r"row 3: the formula '=A2\*2' has no value"):
        read_demands(path, CASE)
    with zipfile.ZipFile(path) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    with zipfile.ZipFile(path, "w") as book:  # as Excel saves it
        for name, xml in parts.items():
            valued = re.sub(rb"<v ?/>|<v></v>", b"<v>10</v>", xml)
            book.writestr(name, valued.replace(b'fullCalcOnLoad="1"', b""))
    assert read_demands(path, CASE)[1].tolist() == [5, 10]


def test_a_workbook_with_two_tables_is_refused(tmp_path):
    with pd.ExcelWriter(tmp_path / "d.xlsx") as book:
        TABLE.to_excel(book, sheet_name="summer")
        TABLE.to_excel(book, sheet_name="winter")
    with pytest.raises(InputError, match="summer, winter"):
        read_demands(tmp_path / "d.xlsx", CASE)


@pytest.mark.parametrize("name", ["d.csv", "d.parquet", "d.xlsx"])
def test_damage_gives_a_message_or_a_whole_table(tmp_path, name):
    path = tmp_path / name
    TABLE.rename(columns=str).to_parquet(tmp_path / "d.parquet")
    TABLE.to_excel(tmp_path / "d.xlsx")
    TABLE.to_csv(tmp_path / "d.csv")
    whole, refused = path.read_bytes(), 0
    for seed in range(150):
        rng = random.Random(seed)
        at = rng.randrange(len(whole))
        path.write_bytes(whole[:at] + rng.randbytes(rng.randrange(3)) + whole[at + 2 :])
        try:
            assert np.isfinite(read_demands(path, CASE).to_numpy()).all()
        except InputError as error:
            assert name in str(error)
            refused += 1
    assert refused > 30
