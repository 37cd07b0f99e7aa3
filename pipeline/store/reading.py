"""Opening a store, and reading tables, cases, scenarios and results from it."""

import os
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ots.errors import InputError
from pipeline import names
from pipeline.case import Case
from pipeline.result import DETAIL_COLUMNS, Result
from pipeline.scenario import Scenario
from pipeline.store import files, rows
from pipeline.store.files import StoreError
from pipeline.store.rows import Row
from pipeline.store.tables import CASE_PARTS, TABLES

DEFAULT_FOLDER = "data/processed"
Reader = Callable[[Path], pa.Table]


class Store:
    """The store in `folder`, else in OTS_STORE, else in data/processed. Opening writes nothing."""

    def __init__(self, folder: str | os.PathLike[str] | None = None) -> None:
        text = os.fspath(folder or os.environ.get("OTS_STORE") or DEFAULT_FOLDER)
        self.root = Path(os.path.expanduser(text))  # noqa: PTH111 (Path's raises for unknown users)
        if os.path.lexists(self.root) and not self.root.is_dir():
            raise InputError(f"{self.root}: a store is a folder, and this is not one")
        if (self.root / "sweeps").is_dir():
            files.read(self.root / "sweeps" / files.SCHEMA_FILE)  # refuses a newer format

    def sweep_names(self) -> list[str]:
        """Every sweep, the one run most recently last."""
        found = [row for path in files.listing(self.root / "sweeps") for row in _rows(path)]
        return [row["sweep"] for row in sorted(found, key=lambda row: row["started_at"])]

    def latest_sweep(self) -> str:
        if stored := self.sweep_names():
            return stored[-1]
        raise InputError(f"{self.root}: no sweep is stored here; run `ots sweep`, or give --store")

    def latest_study(self) -> str:
        """The latest sweep, or if that is one of several parts, the name that they share."""
        latest = self.latest_sweep()
        whole, stored = latest.rpartition("/")[0], self.sweep_names()
        parts = [name for name in stored if names.is_part_of(name, whole)]
        return whole if whole and whole not in stored and len(parts) > 1 else latest

    def sweeps_named(self, name: str) -> list[str]:
        """The sweep of this name, and the parts of a study that was run under it."""
        found = [s for s in self.sweep_names() if s == name or names.is_part_of(s, name)]
        return found or [self.sweep(name)["sweep"]]  # which says that there is none

    def report_path(self, name: str) -> Path:
        return self.root / "reports" / f"{files.label(name)}.html"

    def table(self, name: str, sweep: str | None = None) -> pd.DataFrame:
        """A table, or its rows for one sweep. For the tables of cases, those of its cases."""
        folder = self.root / name
        if name not in TABLES:
            raise InputError(f"no table {name!r}: the store has {', '.join(TABLES)}")
        if sweep is None:
            paths = files.listing(folder)
        elif name == "cases" or name in CASE_PARTS:
            paths = [folder / files.case_file(i) for i in self.sweep(sweep)["case_ids"]]
        else:
            paths = files.listing(folder, files.sweep_stem(self.sweep(sweep)))
        found = pa.concat_tables([TABLES[name].schema.empty_table(), *map(files.read, paths)])
        keys = [key for key in ("sweep", "case", "instance", "method") if key in found.schema.names]
        return found.sort_by([(key, "ascending") for key in keys]).to_pandas()

    def sweep(self, name: str) -> Row:
        """A sweep's row in `sweeps`."""
        for given_name in (name, name.rpartition("~")[0]):
            for row in self.revisions(given_name):
                if row["sweep"] == name:
                    return row
        latest = self.latest_sweep()
        near = get_close_matches(name, self.sweep_names(), n=1)
        hint = f"Did you mean {near[0]}?" if near else f"The latest is {latest}."
        raise InputError(f"{self.root}: no sweep named {name!r}. {hint}")

    def revisions(self, given_name: str) -> list[Row]:
        """The sweeps that were run under this name, oldest first."""
        paths = files.listing(self.root / "sweeps", files.label(given_name))
        return sorted((row for path in paths for row in _rows(path)), key=lambda r: r["revision"])

    def case(self, case_id: str) -> Case:
        """The case with this fingerprint, as it was read. `Scenario.apply` gives an instance's."""
        return rows.to_case(self.case_tables(case_id))

    def case_tables(self, case_id: str) -> dict[str, pa.Table]:
        name = files.case_file(case_id)
        tables = {part: files.read(self.root / part / name) for part in (*CASE_PARTS, "cases")}
        if not len(tables["cases"]):
            raise StoreError(f"{self.root}: the case {case_id} is missing from the store")
        return tables

    def scenario(self, sweep: str, case: str, instance: int) -> Scenario:
        found = self.part(sweep, case).instance(instance)
        return rows.to_scenario(_only(found, f"instance {instance} of {case} in {sweep}"))

    def result(self, sweep: str, case: str, instance: int, method: str) -> Result:
        part = self.part(sweep, case)
        what = f"{method} result for instance {instance} of {case} in {sweep}"
        row = _only(part.result(instance, method), what)
        return rows.to_result(row, part.details(instance, method))

    def part(self, sweep: str, case: str, read: Reader = files.read) -> "Part":
        row = self.sweep(sweep)
        if case not in row["cases"]:
            raise InputError(f"the sweep {sweep} has no case {case!r}: {', '.join(row['cases'])}")
        case_id = row["case_ids"][row["cases"].index(case)]
        described = self.case_tables(case_id)["cases"].to_pylist()[0]
        return Part(self.root, files.sweep_stem(row), described, read)


class Part:
    """The rows of one case in one sweep."""

    def __init__(self, root: Path, stem: str, case: Row, read: Reader) -> None:
        self.root, self.stem, self.case, self.read = root, stem, case, read

    def path(self, table: str, instance: int, method: str | None = None) -> Path:
        if table == "results":
            return self.root / table / files.results_file(self.stem, instance)
        return self.root / table / files.block_file(self.stem, self.case, instance, method)

    def matching(self, found: pa.Table, instance: int, method: str | None = None) -> pa.Array:
        mask = pc.and_(
            pc.equal(found["instance"], instance), pc.equal(found["case"], self.case["case"])
        )
        return pc.and_(mask, pc.equal(found["method"], method)) if method else mask

    def instance(self, instance: int) -> pa.Table:
        return self._select("instances", instance)

    def result(self, instance: int, method: str) -> pa.Table:
        return self._select("results", instance, method)

    def details(self, instance: int, method: str) -> dict[str, pa.Table]:
        return {name: self._select(name, instance, method) for name in DETAIL_COLUMNS}

    def _select(self, table: str, instance: int, method: str | None = None) -> pa.Table:
        found = self.read(self.path(table, instance, method))
        return found.filter(self.matching(found, instance, method))


def _rows(path: Path) -> list[Row]:
    return files.read(path).to_pylist()


def _only(found: pa.Table, what: str) -> Row:
    if not len(found):
        raise InputError(f"the store has no {what}")
    return found.to_pylist()[0]
