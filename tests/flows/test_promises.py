"""What was written against a release keeps working, and what it stored opens, verifies and grows.

Each folder tests/data/release-* was made with that release, and is never edited: `store` by
`ots sweep study.toml`, and `interface.json` by `python -m tests.interface`.
"""

import json
import shutil
import sys

import pandas as pd
import pytest

from tests.interface import interface
from tests.paths import DATA

pytestmark = pytest.mark.parametrize(
    "release", sorted(DATA.glob("release-*")), ids=lambda p: p.name
)


def test_every_name_flag_key_and_argument_is_still_offered(release):
    then, now = json.loads((release / "interface.json").read_text()), interface()
    for owner, names in then["names"].items():
        assert not set(names) - set(now["names"][owner]), owner
    for call, old in then["calls"].items():
        new = now["calls"][call]
        positional = [name for name, by_position, _ in old if by_position]
        assert [name for name, by_position, _ in new if by_position][
            : len(positional)
        ] == positional
        assert {name for name, *_ in old} <= {name for name, *_ in new}, call
        required_then, required_now = ({p[0] for p in ps if not p[2]} for ps in (old, new))
        assert required_now <= required_then, call


def test_its_program_runs(release, bare_site):
    shutil.copytree(release, bare_site.folder, dirs_exist_ok=True)
    program = bare_site.launch(sys.executable, "program.py")
    assert program.wait(300) == 0, program.err()


def test_its_store_opens_verifies_and_grows(release, site):
    shutil.copytree(release, site.folder, dirs_exist_ok=True)
    store = site.folder / "store"
    before = {table.name: pd.read_parquet(table) for table in store.iterdir()}
    assert site.run("verify", "--store", "store").out().count("results verified") == 3

    grown = site.run("sweep", "study.toml", "--full", "--workers", "1")
    assert "has changed" not in grown.out() + grown.err()
    assert len(pd.read_parquet(store / "results")) == len(before["results"]) * 3 // 2
    for name, old in before.items():
        if name != "sweeps":  # which tells of each sweep's latest run
            new = pd.read_parquet(store / name)[old.columns]
            assert set(map(repr, old.itertuples(False))) <= set(map(repr, new.itertuples(False)))
    site.run("verify", "--store", "store")

    # A new sweep stores the case anew, with columns that the release did not have.
    site.run("sweep", "--case", "six.m", "--method", "SO", "--instances", "1", "--store", "store")
    assert "opened" in site.run("priority", "--case", "six", "--store", "store").out()
