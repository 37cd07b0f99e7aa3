"""Where the rows of one case in one sweep are kept."""

from collections.abc import Callable
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from ots.errors import InputError
from pipeline.records.result import DETAIL_COLUMNS
from pipeline.store import files
from pipeline.store.files import StoreError
from pipeline.store.rows import Row
from pipeline.store.tables import CASE_PARTS


def case_tables(root: Path, case_id: str) -> dict[str, pa.Table]:
    name = files.case_file(case_id)
    tables = {table: files.read(root / table / name) for table in (*CASE_PARTS, "cases")}
    if not len(tables["cases"]):
        raise StoreError(f"{root}: the case {case_id} is missing from the store")
    return tables


class SweptCase:
    """`record` is the sweep's row in `sweeps`. A caller that reads much gives a cached `read`."""

    def __init__(
        self, root: Path, record: Row, case: str, read: Callable[[Path], pa.Table] = files.read
    ) -> None:
        cases = record["cases"]
        if case not in cases:
            raise InputError(
                f"the sweep {record['sweep']} has no case {case!r}: {', '.join(cases)}"
            )
        self.root, self.stem, self.read = root, files.sweep_stem(record), read
        case_id = record["case_ids"][cases.index(case)]
        self.case: Row = case_tables(root, case_id)["cases"].to_pylist()[0]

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
