"""Cases, scenarios and results as Arrow rows and back, with their fingerprints."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyarrow as pa

from pipeline.records.case import Case, table
from pipeline.records.columns import Column
from pipeline.records.result import DETAIL_COLUMNS, RESULT_COLUMNS, Result
from pipeline.records.scenario import SCENARIO_COLUMNS, Scenario
from pipeline.store.tables import CASE_PARTS, TABLES

Row = dict[str, Any]


def from_rows(name: str, rows: list[Row]) -> pa.Table:
    """Rows of the table `name`. NaN and whatever is left out become null."""
    schema = TABLES[name].schema
    records = pa.array(rows, pa.struct(list(schema)), from_pandas=True)
    return pa.Table.from_arrays(records.flatten(), schema=schema)


def from_frame(name: str, frame: pd.DataFrame, keys: Row) -> pa.Table:
    """A frame as rows of the table `name`, with the same `keys` in every row."""
    schema = TABLES[name].schema
    arrays = [
        pa.array([keys[f.name]] * len(frame), f.type)
        if f.name in keys
        else pa.array(frame[f.name].to_numpy(), f.type, from_pandas=True)
        for f in schema
    ]
    return pa.Table.from_arrays(arrays, schema=schema)


def to_frame(columns: tuple[Column, ...], rows: pa.Table) -> pd.DataFrame:
    values = {c.name: rows[c.name].to_pylist() for c in columns}
    return table(columns, {name: [_frozen(v) for v in cells] for name, cells in values.items()})


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


def _content(rows: pa.Table, *without: str) -> dict[str, list[Any]]:
    """What a fingerprint covers. Empty columns are left out, so that releases can add columns."""
    # The sweep's name is left out too: it changes when the sweep is set aside.
    return {
        name: column.to_pylist()
        for name, column in zip(rows.column_names, rows.columns, strict=True)
        if name != "sweep" and name not in without and column.null_count < len(column)
    }


def case_rows(case: Case) -> dict[str, pa.Table]:
    """The case's rows in each table. `cases` comes last, since writing it completes the case."""
    keys = {"case": case.name, "case_id": ""}
    tables = {name: from_frame(name, getattr(case, name), keys) for name in CASE_PARTS}
    counts = {
        "bus_count": len(case.buses),
        "branch_count": len(case.branches),
        "generator_count": len(case.generators),
    }
    tables["cases"] = from_rows("cases", [keys | counts | {"base_mva": case.base_mva}])
    fingerprint = case_fingerprint(tables)
    return {name: filled(rows, "case_id", fingerprint) for name, rows in tables.items()}


def case_fingerprint(tables: Mapping[str, pa.Table]) -> str:
    return digest({name: _content(rows, "case_id") for name, rows in tables.items()})


def case_id(case: Case) -> str:
    return case_rows(case)["cases"]["case_id"][0].as_py()


def to_case(tables: Mapping[str, pa.Table]) -> Case:
    row = tables["cases"].to_pylist()[0]
    buses, branches, generators = (to_frame(c, tables[name]) for name, c in CASE_PARTS.items())
    return Case(row["case"], row["base_mva"], buses, branches, generators)


def instance_row(scenario: Scenario, keys: Row) -> pa.Table:
    row = from_rows("instances", [vars(scenario) | keys])
    return filled(row, "instance_id", instance_fingerprint(row))


def instance_fingerprint(row: pa.Table) -> str:
    return digest(_content(row, "instance_id"))


def to_scenario(row: Row) -> Scenario:
    return Scenario(**{name: _frozen(v) for name, v in _given(SCENARIO_COLUMNS, row).items()})


def checksum(row: pa.Table, details: Mapping[str, pa.Table]) -> str:
    parts = {name: _content(rows) for name, rows in details.items() if len(rows)}
    return digest(parts | {"results": _content(row, "checksum")})


def to_result(row: Row, details: Mapping[str, pa.Table]) -> Result:
    frames = {name: to_frame(DETAIL_COLUMNS[name], rows) for name, rows in details.items()}
    return Result(**_given(RESULT_COLUMNS, row), **frames)


def filled(rows: pa.Table, name: str, text: str) -> pa.Table:
    """The rows with `text` all down the column `name`."""
    column = pa.array([text] * len(rows), pa.string())
    return rows.set_column(rows.schema.get_field_index(name), name, column)


def _given(columns: tuple[Column, ...], row: Row) -> Row:
    return {c.name: row[c.name] for c in columns if row[c.name] is not None}


def _frozen(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value
