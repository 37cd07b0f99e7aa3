import random
from dataclasses import replace

import pandas as pd
import pytest

from ots.errors import InputError
from pipeline.formats.tables.branch_lists import read_branches
from pipeline.records.case import BRANCH_COLUMNS, BUS_COLUMNS, GENERATOR_COLUMNS, Case, table

ELEMENTS = ["line 0", "line 12", "trafo 3", "trafo3w 0 hv", "impedance 1"]
ENDS = {"from_bus": [1] * 5, "to_bus": [2] * 5, "reactance": [0.1] * 5}
CASE = Case(
    "five",
    100.0,
    table(BUS_COLUMNS, {"bus": [1, 2], "load_mw": [0, 1]}),
    table(BRANCH_COLUMNS, {"branch": range(1, 6), "element": ELEMENTS, **ENDS}),
    table(GENERATOR_COLUMNS, {"generator": [], "bus": [], "p_min_mw": [], "p_max_mw": []}),
)
MATPOWER = replace(CASE, branches=CASE.branches.assign(element=""))


def read(tmp_path, text, case=CASE):
    path = tmp_path / "list.txt"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_branches(path, case)


def test_any_way_of_writing_reads_the_same(tmp_path):
    for seed in range(300):
        rng = random.Random(seed)
        wanted = rng.sample(range(1, 6), rng.randint(1, 5))
        lines = rng.choice([[], ["Branch"], ["Free to open in 2031", "", "branch;"], ["# 1 2"]])
        for number in wanted:
            entry = rng.choice([f"{number}", f"{number}.0", f"branch {number}"])
            entry = rng.choice([entry, ELEMENTS[number - 1], ELEMENTS[number - 1].upper()])
            form = rng.choice(["{}", " {}\t", '"{}"', "{};;", "{} # 4 to 5", "{}\n", "{}\xa0"])
            lines.append(form.format(entry))
        text = rng.choice(["\n", "\r\n", "\r"]).join(lines)
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
        assert read(tmp_path, text.encode(encoding)) == tuple(wanted), seed


def test_a_repeat_counts_once(tmp_path):
    assert read(tmp_path, "3\n2\nline 12") == (3, 2)


def test_a_workbook(tmp_path):
    pd.DataFrame({"branch": [5, "line 12"]}).to_excel(tmp_path / "list.xlsx", index=False)
    assert read_branches(tmp_path / "list.xlsx", CASE) == (5, 2)


def test_the_heading_line_is_ambiguous_only_where_there_are_elements(tmp_path):
    assert read(tmp_path, "Line\n2", MATPOWER) == (2,)
    with pytest.raises(InputError, match="Write 'line 2' or 'branch 2'"):
        read(tmp_path, "Line\n2")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n\n6", "line 3: unknown branch 6"),
        ("0", "line 1: unknown branch 0.*from 1 to 5"),
        ("line 1", "line 1: unknown branch 'line 1'"),
        ("trafo3w 0", "'trafo3w 0 hv'"),
        ("from,to\n1,2", "line 2: '1,2' holds more than one number"),
        ("1 2\n3", "line 1: '1 2' holds more than one number"),
        ("1-2", "more than one number"),
        ("1.000", "more than one number"),
        ("-1", "line 1: '-1' is neither"),
        ("lien 12\n1", "line 1: 'lien 12' is neither"),
        ("please open line 12\n1", "line 1: .* is neither"),
        ("1\ntwo", "line 2: 'two' is neither"),
        ("1\n#N/A", "line 2: #N/A stands in place of a branch"),
        ("branch\nNaN\n1", "line 2: NAN stands in place"),
        ("bus\n1", "announces buses"),
        ("Bus number\n1", "announces buses"),
        ("Line no.\n2", "Write 'line 2' or 'branch 2'"),
        ("index\n2", "Write 'line 2' or 'branch 2'"),
        ("transformer_ids\n3", "Write 'trafo 3' or 'branch 3'"),
        ("branch\n# none", "names no branch"),
    ],
)
def test_a_fault_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=f"list.txt.*{message}"):
        read(tmp_path, text)


def test_an_element_needs_a_pandapower_case(tmp_path):
    with pytest.raises(InputError, match="has no pandapower elements"):
        read(tmp_path, "line 2", MATPOWER)


def test_damage_gives_a_message_or_known_branches(tmp_path):
    whole, refused = b"branch\n1\nline 12\ntrafo3w 0 hv\n", 0
    for seed in range(300):
        rng = random.Random(seed)
        at = rng.randrange(len(whole))
        try:
            found = read(tmp_path, whole[:at] + rng.randbytes(2) + whole[at + 1 :])
            assert set(found) <= {1, 2, 3, 4, 5}
        except InputError:
            refused += 1
    assert refused > 100
