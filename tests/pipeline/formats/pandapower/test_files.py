import json
import random
import sys
import zipfile
from functools import cache

import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, ContinuousTapControl
from pandapower.timeseries import DFData

from ots.errors import InputError
from pipeline.formats.common import spreadsheet
from pipeline.formats.pandapower.reader import from_net, read_file
from pipeline.formats.sources import load_case
from tests.pipeline.formats.pandapower import nets as nets

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")


@cache
def full_net():
    net = nets.ring(*nets.ADDITIONS)
    ContinuousTapControl(net, 0, 1.0)
    ConstControl(net, "load", "p_mw", 0, "a", DFData(pd.DataFrame({"a": [1.0, 2.0]})))
    return net


def assert_same(case, expected):
    for name in ("buses", "branches", "generators"):
        pd.testing.assert_frame_equal(getattr(case, name), getattr(expected, name), rtol=1e-12)
    assert (case.base_mva, case.warnings) == (expected.base_mva, expected.warnings)


@pytest.mark.parametrize(("name", "save"), [("n.json", pp.to_json), ("n.xlsx", pp.to_excel)])
def test_a_file_reads_as_the_live_net(tmp_path, name, save):
    save(full_net(), str(tmp_path / name))
    assert_same(read_file(tmp_path / name), from_net(full_net(), "n"))


def test_any_way_of_saving_the_json_reads_the_same(tmp_path):
    content, expected = json.loads(pp.to_json(full_net())), from_net(full_net(), "n")
    rng = random.Random(0)
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        text = json.dumps(content, indent=rng.choice([None, 1, "\t"]), sort_keys=rng.random() < 0.5)
        (tmp_path / "n.json").write_text(text, encoding, newline=rng.choice(["\r\n", "\r"]))
        assert_same(read_file(tmp_path / "n.json"), expected)


@pytest.fixture
def foreign(tmp_path, monkeypatch):
    """An object of a user's own module, which could be imported and must not be."""
    (tmp_path / "my_controllers.py").write_text("class Mine(dict): pass")
    monkeypatch.syspath_prepend(tmp_path)
    yield {"_module": "my_controllers", "_class": "Mine", "_object": "{}"}
    assert "my_controllers" not in sys.modules


def in_a_cell(content, item):
    table = json.loads(content["_object"]["bus"]["_object"])
    table["data"][0][0] = item
    content["_object"]["bus"]["_object"] = json.dumps(table)
    return json.dumps(content)


def in_a_controller(content, item):
    module = {"_module": ConstControl.__module__, "_class": "ConstControl"}
    return in_a_cell(content, module | {"_object": json.dumps({"data_source": item})})


def under_a_repeated_key(content, item):
    return '{"_class": ' + json.dumps(item) + ", " + json.dumps(content)[1:]


def escaped(content, item):
    return json.dumps(item).replace("_module", "\\u005fmodule")


@pytest.mark.parametrize("place", [in_a_cell, in_a_controller, under_a_repeated_key, escaped])
def test_a_foreign_module_is_refused_unimported(tmp_path, foreign, place):
    (tmp_path / "n.json").write_text(place(json.loads(pp.to_json(nets.ring())), foreign))
    with pytest.raises(InputError, match=r"foreign module.*my_controllers"):
        read_file(tmp_path / "n.json")


def test_a_table_may_not_be_a_path(tmp_path):
    content = json.loads(pp.to_json(nets.ring()))
    (tmp_path / "bus.json").write_text(content["_object"]["bus"]["_object"])
    content["_object"]["bus"]["_object"] = str(tmp_path / "bus.json")
    (tmp_path / "n.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match="may not refer to other files"):
        read_file(tmp_path / "n.json")


def edited_workbook(tmp_path, sheet, column, value):
    path = tmp_path / "n.xlsx"
    pp.to_excel(nets.ring(), str(path))
    book = openpyxl.load_workbook(path)
    book[sheet].cell(2, [cell.value for cell in book[sheet][1]].index(column) + 1).value = value
    book.save(path)
    return path


def test_a_foreign_module_in_a_workbook_is_refused_unimported(tmp_path, foreign):
    with pytest.raises(InputError, match="foreign module"):
        read_file(edited_workbook(tmp_path, "bus", "geo", json.dumps(foreign)))


@pytest.mark.parametrize("value", [None, "no"])
def test_a_flag_in_a_workbook_is_never_guessed(tmp_path, value):
    with pytest.raises(InputError, match="line 7 has in_service"):
        read_file(edited_workbook(tmp_path, "line", "in_service", value))


def test_a_workbook_may_not_span_or_unpack_past_the_limits(tmp_path):
    book = openpyxl.Workbook()
    book.active["XFD1"] = book.active["A1000000"] = 1
    book.save(tmp_path / "n.xlsx")
    with pytest.raises(InputError, match="spans over the limit"):
        read_file(tmp_path / "n.xlsx")
    with zipfile.ZipFile(tmp_path / "n.xlsx", "w") as archive:
        archive.writestr("sheet.xml", "")
        archive.getinfo("sheet.xml").file_size = spreadsheet.MAX_UNPACKED_BYTES + 1
    with pytest.raises(InputError, match="unpacks to over the limit"):
        read_file(tmp_path / "n.xlsx")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("n.p", "anything", "a pickle can run code"),
        ("n.json", "[" * 100_000, "nested deeper than the limit"),
        ("n.json", '{"a": 1,\n"b"}', "line 2, column 4: not valid JSON"),
        ("n.json", '{"baseMVA": 100}', "not a pandapower net"),
        ("n.xlsx", "bus,load", "not an Excel workbook"),
    ],
    ids=["pickle", "deep", "syntax", "other json", "text"],
)
def test_other_files_are_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        load_case(tmp_path / name)


@pytest.mark.parametrize(("name", "save"), [("n.json", pp.to_json), ("n.xlsx", pp.to_excel)])
def test_a_net_from_a_newer_pandapower_says_so(tmp_path, name, save):
    net = nets.ring()
    net.version, net.format_version = "3.105.1", "3.104.0"
    save(net, str(tmp_path / name))
    with pytest.raises(InputError, match=rf"{name}: this net needs a newer pandapower.* 3\.105\.1"):
        load_case(tmp_path / name)


def test_a_newer_pandapower_with_the_same_format_is_read(tmp_path):
    net = nets.ring()
    net.version = "3.105.1"
    pp.to_json(net, str(tmp_path / "n.json"))
    assert len(load_case(tmp_path / "n.json").buses) == 4


@pytest.mark.slow
def test_damage_gives_a_message_or_a_case(tmp_path):
    whole, refused = json.loads(pp.to_json(full_net())), 0
    tables = [name for name, item in full_net().items() if isinstance(item, pd.DataFrame)]
    tables = [name for name in tables if len(full_net()[name])]
    for seed in range(50):
        rng = random.Random(seed)
        content = json.loads(json.dumps(whole))
        item = content["_object"][rng.choice(tables)]
        table = json.loads(item["_object"])
        row = rng.choice([table["index"], table["columns"], *table["data"][:2]])
        row[rng.randrange(len(row))] = rng.choice([None, "x", -1, 1e308, [], {}, 0])
        item["_object"] = json.dumps(table)
        text = json.dumps(content)
        (tmp_path / "n.json").write_text(text[: rng.randrange(len(text))] if seed < 8 else text)
        try:
            assert len(read_file(tmp_path / "n.json").buses)
        except InputError as error:
            assert "n.json" in str(error)
            refused += 1
    assert refused > 10


def workbook_with(tmp_path, net, sheet, column, value):
    """The net as a workbook, with one cell of the sheet's first element edited."""
    path = tmp_path / "edited.xlsx"
    pp.to_excel(net, str(path))
    book = openpyxl.load_workbook(path)
    book[sheet].cell(2, [cell.value for cell in book[sheet][1]].index(column) + 1).value = value
    book.save(path)
    return path


def test_a_load_with_an_empty_controllable_cell_stays_fixed(tmp_path):
    path = workbook_with(tmp_path, nets.ring(nets.controllable_loads), "load", "controllable", None)
    assert read_file(path).buses.set_index("bus").load_mw[30] == 90


@pytest.mark.parametrize(
    ("sheet", "column", "value", "message"),
    [
        ("load", "p_mw", "100,5", "load 0 has p_mw = '100,5', not a number"),
        ("line", "parallel", 1.5, "line 7 has parallel = 1.5, not a whole number"),
    ],
)
def test_a_cell_of_the_wrong_type_is_named(tmp_path, sheet, column, value, message):
    with pytest.raises(InputError, match=message):
        read_file(workbook_with(tmp_path, nets.ring(), sheet, column, value))
