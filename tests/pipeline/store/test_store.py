import itertools
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pandas as pd
import pyarrow.parquet as pq
import pytest

from ots.errors import InputError
from pipeline.formats.sources import load_case
from pipeline.options import Study
from pipeline.records.result import DETAIL_COLUMNS, Result
from pipeline.scenarios.draws import derive
from pipeline.solving.verify_stored import recheck
from pipeline.store import Store, StoreError, files, tables
from pipeline.store.rows import case_id
from pipeline.store.verifying import stray_files, sweep_faults
from pipeline.store.writing import add_case, versions
from tests.paths import DATA, INPUTS, ROOT
from tests.pipeline.stores import PLAIN, opened, solved, sweep

VERSION_1 = DATA / "store-v1"
TAP = load_case(INPUTS / "tap.m")
AC = {"model": "ac", "method": "auto", "max_open": 1}
KEY = ["sweep", "case", "instance", "method"]


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store")


def faults(store):
    found = [f for name in store.sweep_names() for f in sweep_faults(store, name, recheck)]
    return [*stray_files(store), *found]


def read(store, table):
    return pd.read_parquet(store.root / table)


@pytest.mark.parametrize("name", ["cost_piecewise", "isolated_bus", "syntax_bus_names"])
def test_a_case_comes_back_as_it_went_in(store, name):
    case = load_case(INPUTS / f"{name}.m")
    stored = store.case(add_case(store, case))
    for table in tables.CASE_PARTS:
        pd.testing.assert_frame_equal(getattr(stored, table), getattr(case, table))
    assert case_id(stored) == case_id(case) != case_id(replace(case, base_mva=1.0))


def test_a_scenario_and_a_result_come_back_as_they_went_in(store):
    study = Study(method="TR-H(1)", instances=1, fuel_spread=0.1, max_open=2, gap=0.001)
    sweep(store, **study.model_dump(exclude_unset=True))
    [scenario] = derive(PLAIN, study)
    assert store.scenario("s", "plain", 0) == scenario
    result = solved(PLAIN, scenario, study.settings("TR-H(1)"))
    stored = store.result("s", "plain", 0, "TR-H(1)")
    assert stored.to_dict() == result.to_dict()
    for table in DETAIL_COLUMNS:
        pd.testing.assert_frame_equal(getattr(stored, table), getattr(result, table))
    assert read(store, "results").gap_limit.tolist() == [0.001]


def test_column_types_do_not_depend_on_the_rows(store):
    add_case(store, PLAIN)
    empty = {table: read(store, table).dtypes for table in tables.TABLES}
    sweep(store, "a", load_factor=9)  # infeasible, so mostly nulls
    sweep(store, "b", max_open=1)
    for table, dtypes in empty.items():
        assert read(store, table).dtypes.equals(dtypes) and store.table(table).dtypes.equals(dtypes)
    assert empty["results"].max_open == "Int64" and not faults(store)
    for path in store.root.glob("*/*.parquet"):
        assert pq.read_metadata(path).metadata[b"ots_format_version"] == b"1"


def test_a_rerun_adds_only_what_is_missing(store):
    assert len(sweep(store)) == 2
    assert sweep(store) == sweep(store, instances=1) == []
    assert sweep(store, instances=3) == [(2, "SO")]
    assert sweep(store, method=["SO", "SR-N(1)"], instances=1) == [(0, "SR-N(1)")]
    assert len(sweep(store, case=TAP)) == 2
    assert read(store, "results").sweep.tolist() == ["s"] * 6 and not faults(store)


@pytest.mark.parametrize("change", ["option", "case", "file"])
def test_changed_input_sets_the_old_sweep_aside(store, tmp_path, change):
    listed = tmp_path / "lines.txt"
    listed.write_text("3\n4\n")
    sweep(store, switchable=listed)
    old = read(store, "results")
    if change == "file":
        listed.write_text("3\n6\n")
    changed = {"option": {"gap": 0.01}, "case": {"case": replace(TAP, name="plain")}}
    assert len(sweep(store, switchable=listed, **changed.get(change, {}))) == 2
    assert store.table("results", "s~1").checksum.equals(old.checksum)
    for table in ("results", "instances", "flows"):
        assert read(store, table).groupby("sweep").instance.nunique().to_dict() == {
            "s": 2,
            "s~1": 2,
        }
    assert store.latest_sweep() == "s" and not faults(store)


def test_a_run_cut_off_before_any_write_can_be_run_again(tmp_path, monkeypatch):
    """Covers setting a sweep aside, too. The real kill -9 is in tests/flows."""
    start, write = Store(tmp_path / "start"), files.write
    sweep(start, instances=1)
    for allowed in itertools.count():
        store = Store(shutil.copytree(start.root, tmp_path / str(allowed)))
        writes = itertools.count()

        def cut_off(path, rows, writes=writes, allowed=allowed):
            if next(writes) >= allowed:
                raise StoreError
            write(path, rows)

        with monkeypatch.context() as patch:
            patch.setattr(files, "write", cut_off)
            try:
                sweep(store, instances=1, seed=1)
                break
            except StoreError:
                sweep_back = allowed % 2
        sweep(store, instances=1, seed=0 if sweep_back else 1)
        results = read(store, "results")
        assert results[results.sweep == "s"].seed.tolist() == [0 if sweep_back else 1]
        assert not results.duplicated(KEY).any() and not faults(store)
    assert allowed > 10


def test_a_failed_write_leaves_the_old_file(store):
    resource = pytest.importorskip("resource")
    sweep(store)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, limits[1]))
    try:
        with pytest.raises(StoreError, match="cannot write to the store"):
            sweep(store, instances=3)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not faults(store) and sweep(store, instances=3) == [(2, "SO")]


def test_pandas_reads_whole_rows_while_threads_write(store):
    study = Study(instances=250)
    failed = Result(case="plain", method="SO", status="error")
    with opened(store, "s", PLAIN, study) as writer, ThreadPoolExecutor(3) as threads:
        scenarios = [s for s in derive(PLAIN, study) if s.instance % 5 == 0] * 2
        writes = [threads.submit(writer.add_result, s, failed, versions()) for s in scenarios]
        seen = 0
        while not all(write.done() for write in writes):
            results = read(store, "results")
            assert len(results) >= seen and not results.duplicated(KEY).any()
            seen = len(results)
        assert not any(write.exception() for write in writes)
    assert sorted(read(store, "results").instance) == list(range(0, 250, 5))


def test_names_never_become_paths(store, tmp_path):
    names = ["../../up", "/root", "_hidden", ".", "a=b", "A=B", "網" * 150]
    for name in names:
        sweep(store, name, replace(PLAIN, name="../case"), instances=1)
    assert [path.name for path in tmp_path.iterdir()] == ["store"]
    assert {path.parent.parent for path in tmp_path.rglob("*.parquet")} == {store.root}
    assert sorted(read(store, "results").sweep) == sorted(names) and not faults(store)


def edit(column, value):
    def change(frame):
        frame.loc[0, column] = value
        return frame

    return change


@pytest.mark.parametrize(
    ("table", "change", "fault"),
    [
        ("results", edit("cost", 1.0), "checksum"),
        ("results", edit("status", "time_limit"), "checksum"),
        ("results", edit("status", "error"), "checksum"),
        ("results", edit("lower_bound", 0.0), "checksum"),
        ("results", edit("sweep", "other"), "another file or sweep"),
        ("results", lambda rows: rows[1:], "missing"),
        ("results", lambda rows: pd.concat([rows, rows[:1]]), "2 times"),
        ("flows", edit("flow_mw", 1e3), "checksum"),
        ("prices", lambda rows: rows[1:], "checksum"),
        ("instances", edit("rating", 1e3), "fingerprint"),
        ("branches", edit("reactance", 9.0), "fingerprint"),
    ],
)
def test_verifying_finds_tampering(store, table, change, fault):
    sweep(store)
    [_, path] = files.listing(store.root / table)
    pd.read_parquet(path).to_parquet(path)
    assert not faults(store)
    change(pd.read_parquet(path)).to_parquet(path)
    assert fault in " ".join(faults(store))


@pytest.mark.parametrize("table", tables.TABLES)
def test_verifying_finds_a_copied_or_damaged_file(store, table, tmp_path):
    (hours := tmp_path / "hours.csv").write_text("3\n90\n110\n")
    needs = {"shedding": {"load_factor": 3, "shed_cost": 99}, "voltages": AC}
    needs["hours"] = {"method": "auto", "demands": hours, "hours_per_plan": 2}
    needs["alternatives"] = {"method": "auto", "max_open": 1, "alternatives": 2}
    sweep(store, instances=1, **needs.get(table, {}))
    [_, path] = files.listing(store.root / table)
    for name in ("copy.parquet", f"{path.stem}-copy.parquet"):
        copy = shutil.copy(path, path.with_name(name))
        assert name in " ".join(faults(store))
        copy.unlink()
    path.write_bytes(path.read_bytes()[:100])
    try:
        assert path.name in " ".join(faults(store))
    except StoreError as error:
        assert table == "sweeps" and path.name in str(error)


def test_verifying_finds_a_wrong_result_that_was_stored_as_it_was(store):
    study = Study(instances=1)
    with opened(store, "s", PLAIN, study) as writer:
        writer.add_instances("plain")
        scenario = writer.scenario("plain", 0)
        result = solved(PLAIN, scenario, study.settings("SO"))
        writer.add_result(scenario, replace(result, cost=result.cost + 1), versions())
    assert "DC-OPF" in " ".join(faults(store))


def test_a_newer_store_is_refused_by_its_version(store):
    sweep(store)
    path = store.root / "sweeps" / files.SCHEMA_FILE
    pq.write_table(pq.read_table(path).replace_schema_metadata({"ots_format_version": "7"}), path)
    with pytest.raises(InputError, match="format version 7"):
        Store(store.root)


def test_the_version_1_store_opens_verifies_and_grows(tmp_path):
    store = Store(shutil.copytree(VERSION_1, tmp_path / "store"))
    assert store.sweep_names() == ["first", "second"] and not faults(store)
    assert sweep(store, "first", instances=4, demand_spread=0.1) == [(3, "SO")]
    assert len(read(store, "results")) == 9 and not faults(store)


def test_the_recipes_in_the_docs_run(tmp_path, monkeypatch):
    shutil.copytree(VERSION_1, tmp_path / "data/processed")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("OTS_STORE", raising=False)
    page, names = (ROOT / "docs/store.md").read_text(encoding="utf-8"), {}
    for recipe in re.findall(r"```python\n(.*?)```", page, re.S):
        exec(recipe, names)
    assert len(names["latest"]) == 2 and len(names["by_method"]) == 3
    assert names["opened"].times.sum() == names["results"].open_branches.map(len).sum()
    assert names["congested"].loading_pct.min() == pytest.approx(100)
    assert names["result"].cost == names["latest"].set_index("instance").cost[0]
