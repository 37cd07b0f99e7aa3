"""Checking a store again from its own data alone."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path

import pyarrow as pa

from pipeline.records.case import Case
from pipeline.records.result import DETAIL_COLUMNS, Result
from pipeline.records.scenario import Scenario
from pipeline.store import files, rows
from pipeline.store.files import StoreError
from pipeline.store.reading import Store
from pipeline.store.rows import Row
from pipeline.store.swept_case import SweptCase, case_tables
from pipeline.store.tables import CASE_PARTS, TABLES

Recheck = Callable[[Case, Scenario, Result], list[str]]
_KEYS = ("sweep", "case", "case_id", "instance", "method")


def stray_files(store: Store) -> Iterator[str]:
    """Files that pandas would read, but that belong to no sweep or case."""
    # Listed before the sweeps are, so that one which starts meanwhile is no stray.
    listed = [path for name in TABLES for path in files.listing(store.root / name)]
    sweeps = store.table("sweeps").to_dict("records")
    stems = {files.sweep_stem(row) for row in sweeps}
    for path in listed:
        stem = "-".join(path.name.split("-")[:3])
        try:
            if path.name == files.SCHEMA_FILE:
                belongs = not len(files.read(path))
            elif path.parent.name in ("cases", *CASE_PARTS):
                ids = files.read(path)["case_id"].unique().to_pylist()
                belongs = [files.case_file(case_id) for case_id in ids] in ([path.name], [])
            elif path.parent.name == "sweeps":
                belongs = stem in stems and path.name == files.record_file(stem)
            else:
                belongs = stem in stems
        except StoreError as error:
            yield str(error)
        else:
            if not belongs:
                yield f"{path}: it belongs to no stored sweep or case, or repeats another file"


def sweep_faults(store: Store, sweep: str, recheck: Recheck) -> Iterator[str]:
    """Everything wrong with a stored sweep. `recheck` tests one result against its network."""
    record = store.sweep(sweep)
    try:
        read = lru_cache(maxsize=32)(files.read)
        cases = {case: SweptCase(store.root, record, case, read) for case in record["cases"]}
        yield from _misplaced(store, record, cases)
        counts = Counter(
            (row["case"], row["instance"], row["method"])
            for path in files.listing(store.root / "results", files.sweep_stem(record))
            for row in _keys(path)
        )
        if len(counts) < record["result_count"]:
            lost = record["result_count"] - len(counts)
            yield f"{sweep}: {lost} of its {record['result_count']} results are missing"
        for name, swept in cases.items():
            tables = case_tables(store.root, swept.case["case_id"])
            if rows.case_fingerprint(tables) != swept.case["case_id"]:
                yield f"{sweep}: the tables of the case {name} no longer match their fingerprint"
                continue
            case = rows.to_case(tables)
            for (owner, instance, method), count in counts.items():
                if owner == name and instance is not None and method:
                    faults = _result_faults(swept, case, instance, method, recheck)
                    for fault in [f"stored {count} times"] if count > 1 else faults:
                        yield f"{sweep}: {name}, instance {instance}, {method}: {fault}"
    except StoreError as error:
        yield str(error)


def _keys(path: Path) -> list[Row]:
    found = files.read(path)
    keys = [key for key in _KEYS if key in found.schema.names]
    if path.parent.name == "results":
        return found.select(keys).to_pylist()
    return found.group_by(keys).aggregate([]).to_pylist()


def _misplaced(store: Store, record: Row, cases: dict[str, SweptCase]) -> Iterator[str]:
    """A row outside its own file would be seen by pandas, and missed by the other checks."""

    def at_home(row: Row, path: Path) -> bool:
        swept = cases.get(row["case"])
        if swept is None or None in row.values() or row["sweep"] != record["sweep"]:
            return False
        home = swept.path(path.parent.name, row["instance"], row.get("method"))
        return home == path and row["case_id"] == swept.case["case_id"]

    for table in ("results", "instances", *DETAIL_COLUMNS):
        for path in files.listing(store.root / table, files.sweep_stem(record)):
            if not all(at_home(row, path) for row in _keys(path)):
                yield f"{path}: it holds rows that belong in another file or sweep"


def _result_faults(
    swept: SweptCase, case: Case, instance: int, method: str, recheck: Recheck
) -> Iterator[str]:
    stored, drawn = swept.result(instance, method), swept.instance(instance)
    if len(stored) != 1 or len(drawn) != 1:
        yield f"it has {len(stored)} rows in `results` and {len(drawn)} in `instances`"
        return
    row = stored.to_pylist()[0]
    if (
        not rows.instance_fingerprint(drawn)
        == drawn["instance_id"][0].as_py()
        == row["instance_id"]
    ):
        yield "its instance no longer matches its fingerprint"
        return
    failed = row["status"] == "error"
    details: dict[str, pa.Table] = {} if failed else swept.details(instance, method)
    if rows.checksum(stored, details) != row["checksum"]:
        yield "its rows no longer match their checksum"
    if not failed:
        try:
            scenario = rows.to_scenario(drawn.to_pylist()[0])
            yield from recheck(case, scenario, rows.to_result(row, details))
        except (ValueError, TypeError, LookupError) as error:  # altered rows can hold anything
            yield f"its rows make no result: {error}"
