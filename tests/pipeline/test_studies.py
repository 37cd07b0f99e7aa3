from pathlib import Path

import pytest

from ots.errors import InputError
from pipeline.studies import load_study, packaged_studies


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
    assert load_study(name, {}).case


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
    ],
)
def test_a_fault_is_named_where_it_was_written(study, text, flags, message):
    with pytest.raises(InputError, match=message):
        load_study(study(text), flags)
