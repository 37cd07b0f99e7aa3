import re
from pathlib import Path

import pytest

from ots.errors import InputError
from pipeline.studies.loading import load_studies, packaged_studies
from tests.paths import ROOT

PARTS = """case = 'blumsack118'
instances = 2
[full]
instances = 50
[parts.low]
load_factor = 0.8
instances = 3
[parts.high]
"""


def load_study(source, flags):
    [only] = load_studies(source, flags)
    return only


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("studies").mkdir()

    def write(text):
        Path("studies/winter.toml").write_text(text)
        return "studies/winter.toml"

    return write


@pytest.mark.parametrize("name", packaged_studies())
def test_packaged_studies_are_valid(name):
    small = load_studies(name, {})
    if name != "demo":
        for part, full in zip(small, load_studies(name, {"full": True}), strict=True):
            assert full.time_limit > part.time_limit and full.instances >= part.instances
    # Even if no solve ends early, two cores finish with five minutes to spare.
    turns = (-(-part.instances * len(part.method) // 2) * part.time_limit for part in small)
    assert sum(turns) <= 25 * 60


def test_a_part_overrides_the_top_and_the_full_size_and_flags_override_both(study):
    def sizes(**flags):
        return [(s.part, s.load_factor, s.instances) for s in load_studies(study(PARTS), flags)]

    assert sizes() == [(["low"], 0.8, 3), (["high"], 1, 2)]
    assert sizes(full=True) == [(["low"], 0.8, 50), (["high"], 1, 50)]
    assert sizes(full=True, part=["high"], instances="7") == [(["high"], 1, 7)]


def test_the_study_files_in_the_docs_are_valid(study):
    pages = (ROOT / "docs").glob("*.md")
    texts = [text for p in pages for text in re.findall(r"```toml\n(.*?)```", p.read_text(), re.S)]
    assert {len(load_studies(study(text), {})) for text in texts} == {1, 2}


def test_parts_not_chosen_may_count_on_flags_or_clash_with_them(study):
    assert load_study(study(PARTS + "budget_curve = true"), {"part": "low", "max_open": 2})
    fisher = {"part": "low", "method": "fisher", "angle_limit": 30}
    assert load_study(study(PARTS + "formulation = 'cycle'"), fisher)


def test_a_missing_file_of_the_full_size_is_a_warning(study):
    loaded = load_study(study("case = 'blumsack118'\n[full]\ndemands = 'year.csv'"), {})
    assert loaded.warnings == ("studies/winter.toml: demands: there is no file studies/year.csv",)


def test_the_demo_applies_only_without_a_case():
    assert load_study(None, {"instances": "2"}).rating == 100
    assert load_study(None, {"case": ["grid.m"]}).rating is None
    assert load_study("demo", {"case": ["grid.m"]}).rating == 100


def test_flags_override_the_file(study):
    path = study("case = 'blumsack118'\nseed = 3\nac_check = true\nmethod = ['SO', 'auto']")
    loaded = load_study(path, {"ac_check": False, "method": ["tr-h4"]})
    assert (loaded.name, loaded.seed, loaded.ac_check) == ("winter", 3, False)
    assert loaded.method == ["TR-H(4)"]


def test_paths_are_relative_to_the_file(study):
    Path("data/raw").mkdir(parents=True)
    for path in ("data/raw/raw.m", "data/raw/both.m", "studies/both.m", "here.m"):
        Path(path).touch()
    path = study(
        "case = ['raw.m', 'both.m', 'here.m', 'pglib:case5']\nswitchable = 4\n"
        "contingencies = 'out.txt'\nstore = 'results'\ndemands = 'loads.csv'"
    )
    loaded = load_study(path, {"demands": "mine.csv"})
    assert loaded.case == ["data/raw/raw.m", "studies/both.m", "studies/here.m", "pglib:case5"]
    assert (loaded.switchable, loaded.contingencies) == ("4", "studies/out.txt")
    assert (loaded.store, loaded.demands) == ("studies/results", "mine.csv")


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("case = 'a.m'\nseed = -1", {"gap": "0"}, r"winter\.toml: seed"),
        ("case = 'a.m'\nseed = 1", {"seed": "x"}, "^--seed"),
        ("case = [1.5]", {}, r"winter\.toml: case"),
        ("seed = 1", {}, "names no case"),
        (PARTS + "seed = -1", {}, r"winter\.toml, part high: seed"),
        (PARTS + "instanses = 1", {}, "line 9: unknown key"),
        (PARTS + "store = 'a'", {}, "line 9: store holds for all parts"),
        (PARTS, {"part": ["middle"]}, "Its parts are low, high"),
        ("case = 'a.m'\n[parts]\nseed = 1", {}, r"begin each part with \[parts.NAME\]"),
        ("case = 'a.m'\n[[parts]]", {}, r"begin each part with \[parts.NAME\]"),
        (PARTS + "[parts.load0.8]", {}, "a name with a dot in quotes"),
        (PARTS + "[parts.low.full]", {}, "holds for all parts"),
        (PARTS + "[parts.low]", {}, "line 9: the section .* appears twice"),
        (PARTS.replace("= 50", "= 0"), {}, r"winter\.toml, \[full\]: instances"),
        (PARTS.replace("= 50", "= 0"), {"instances": 2}, r"\[full\]: instances"),
        (PARTS.replace("= 3", "= 0"), {"full": True}, "part low: instances"),
        (PARTS + "method = 'TX'", {"part": ["low"]}, "part high: method"),
        (PARTS.replace("= 50", "= 5\nbudget_curve = true"), {}, r"with \[full\]: --budget-curve"),
        (PARTS + "expected_seconds = 0", {}, "part high: expected_seconds"),
        ("case = 'a.m'", {"full": True}, r"no section \[full\]"),
    ],
)
def test_a_fault_is_named_where_it_was_written(study, text, flags, message):
    with pytest.raises(InputError, match=message):
        load_study(study(text), flags)
