"""Opening a store, and reading tables, cases, scenarios and results from it."""

import os
from difflib import get_close_matches
from pathlib import Path

import pandas as pd
import pyarrow as pa

from ots.errors import InputError
from pipeline.records.case import Case
from pipeline.records.result import Result
from pipeline.records.scenario import Scenario
from pipeline.store import files, rows
from pipeline.store.rows import Row
from pipeline.store.swept_case import SweptCase, case_tables
from pipeline.store.tables import CASE_PARTS, TABLES

DEFAULT_FOLDER = "data/processed"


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
            for row in revisions(self, given_name):
                if row["sweep"] == name:
                    return row
        latest = self.latest_sweep()
        near = get_close_matches(name, self.sweep_names(), n=1)
        hint = f"Did you mean {near[0]}?" if near else f"The latest is {latest}."
        raise InputError(f"{self.root}: no sweep named {name!r}. {hint}")

    def case(self, case_id: str) -> Case:
        """The case with this fingerprint, as it was read. `Scenario.apply` gives an instance's."""
        return rows.to_case(case_tables(self.root, case_id))

    def scenario(self, sweep: str, case: str, instance: int) -> Scenario:
        """An instance as it was drawn."""
        found = SweptCase(self.root, self.sweep(sweep), case).instance(instance)
        return rows.to_scenario(_only(found, f"instance {instance} of {case} in {sweep}"))

    def result(self, sweep: str, case: str, instance: int, method: str) -> Result:
        """A result with its dispatch, flows, prices, bounds and trace."""
        swept = SweptCase(self.root, self.sweep(sweep), case)
        what = f"{method} result for instance {instance} of {case} in {sweep}"
        row = _only(swept.result(instance, method), what)
        return rows.to_result(row, swept.details(instance, method))


def revisions(store: Store, given_name: str) -> list[Row]:
    """The sweeps that were run under this name, oldest first."""
    paths = files.listing(store.root / "sweeps", files.label(given_name))
    return sorted((row for path in paths for row in _rows(path)), key=lambda r: r["revision"])


def _rows(path: Path) -> list[Row]:
    return files.read(path).to_pylist()


def _only(found: pa.Table, what: str) -> Row:
    if not len(found):
        raise InputError(f"the store has no {what}")
    return found.to_pylist()[0]
