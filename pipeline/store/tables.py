"""Every table of the store. The Arrow schemas and docs/store.md both come from here."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import get_args, get_origin

import pyarrow as pa

from pipeline.options import Options, Study, public_name
from pipeline.records.case import BRANCH_COLUMNS, BUS_COLUMNS, GENERATOR_COLUMNS
from pipeline.records.columns import Column, Kind
from pipeline.records.result import DETAIL_COLUMNS, RESULT_COLUMNS
from pipeline.records.scenario import SCENARIO_COLUMNS

FORMAT_VERSION = 1
VERSION_KEY = b"ots_format_version"

_ARROW_TYPES = {
    "int": pa.int64(),
    "float": pa.float64(),
    "bool": pa.bool_(),
    "text": pa.string(),
    "ints": pa.list_(pa.int64()),
    "floats": pa.list_(pa.float64()),
    "texts": pa.list_(pa.string()),
    "time": pa.timestamp("us", tz="UTC"),
    "clock": pa.timestamp("us"),
    "clocks": pa.list_(pa.timestamp("us")),
}
_NULLABLE_DTYPES = {"int": ("int64", "Int64"), "bool": ("bool", "boolean")}


@dataclass(frozen=True)
class Table:
    meaning: str
    columns: tuple[Column, ...]

    @cached_property
    def schema(self) -> pa.Schema:
        # Without these hints, pandas picks a column's type by whether it happens to hold a null.
        hints = [
            {"name": c.name, "field_name": c.name, "metadata": None}
            | dict(zip(("pandas_type", "numpy_type"), _NULLABLE_DTYPES[c.kind], strict=True))
            for c in self.columns
            if c.default is None and c.kind in _NULLABLE_DTYPES
        ]
        metadata = {
            VERSION_KEY: str(FORMAT_VERSION),
            b"pandas": json.dumps({"index_columns": [], "column_indexes": [], "columns": hints}),
        }
        return pa.schema([(c.name, _ARROW_TYPES[c.kind]) for c in self.columns], metadata)


# The column of each option that can change a result. `gap` is the result's own.
OPTION_NAMES = {
    option: "gap_limit" if option == "gap" else public_name(option)
    for option in (*Options.model_fields, "demand_spread", "paper")
}
_OPTION_UNITS = {
    "rating": "MW",
    "unrated_limit": "MW",
    "load_increment": "MW",
    "load_decrement": "MW",
    "open_cost": "per hour",
    "shed_cost": "per MWh",
    "angle_limit": "degrees",
    "time_limit": "s",
}


def _option_column(option: str) -> Column:
    field = Study.model_fields[option]
    types = (field.annotation, get_origin(field.annotation), *get_args(field.annotation))
    kinds: dict[type, Kind] = {bool: "bool", int: "int", float: "float", list: "texts"}
    kind: Kind = next((kind for python, kind in kinds.items() if python in types), "text")
    unit = _OPTION_UNITS.get(option, "")
    return Column(OPTION_NAMES[option], kind, unit, field.description or "", field.default)


OPTION_COLUMNS = tuple(_option_column(option) for option in OPTION_NAMES)

_SWEEP = Column("sweep", "text", "", "The sweep's name.")
_CASE = Column("case", "text", "", "The case's name.")
_CASE_ID = Column("case_id", "text", "", "Fingerprint of the case's name and content.")
_INSTANCE_ID = Column("instance_id", "text", "", "Fingerprint of the row in `instances`.")
_INSTANCE, _SCENARIO = SCENARIO_COLUMNS[:2]
_METHOD = next(column for column in RESULT_COLUMNS if column.name == "method")
RESULT_KEY = (_SWEEP, _CASE, _INSTANCE, _METHOD)

_CASES = (
    _CASE,
    _CASE_ID,
    Column("base_mva", "float", "MVA", "The base power of its per-unit values."),
    Column("bus_count", "int", "", "Its rows in `buses`."),
    Column("branch_count", "int", "", "Its rows in `branches`."),
    Column("generator_count", "int", "", "Its rows in `generators`."),
)
_SWEEPS = (
    _SWEEP,
    Column("given_name", "text", "", "The name it was run under."),
    Column("revision", "int", "", "1, and one more each time that name ran with changed input."),
    Column("cases", "texts", "", "The names of its cases."),
    Column("case_ids", "texts", "", "Their fingerprints."),
    Column("ac_ids", "texts", "", "With `ac_check`, fingerprints of the files they came from."),
    Column("started_at", "time", "UTC", "When its latest run began."),
    Column("ended_at", "time", "UTC", "When that run came to its end; null if it has not.", None),
    Column("result_count", "int", "", "Its rows in `results` when this row was written."),
    *OPTION_COLUMNS,
)
_RESULTS = (
    *RESULT_KEY,
    _SCENARIO,
    *(column for column in RESULT_COLUMNS if column not in RESULT_KEY),
    *OPTION_COLUMNS,
    Column("ots_version", "text", "", "The version of ots-pipeline that solved it."),
    Column("highspy_version", "text", "", "The version of highspy."),
    Column("pyomo_version", "text", "", "The version of Pyomo."),
    Column("finished_at", "time", "UTC", "When it was stored."),
    _CASE_ID,
    _INSTANCE_ID,
    Column("checksum", "text", "", "Of this row and the result's rows in other tables."),
)
_DETAILS = {
    "dispatch": "A row for each result and generator.",
    "flows": "A row for each result and branch.",
    "prices": "A row for each result and bus.",
    "voltages": "A row for each result of the AC model and each bus.",
    "shedding": "A row for each result and each load that it sheds or output that it curtails.",
    "bounds": "A row for each result, round of tightening and branch.",
    "trace": "A row each time that a result's cost or bound moved.",
    "hours": "A row for each plan and each of its hours.",
    "alternatives": "With `alternatives`, a row for each result and each of its best topologies.",
}
CASE_PARTS = {"buses": BUS_COLUMNS, "branches": BRANCH_COLUMNS, "generators": GENERATOR_COLUMNS}

TABLES = {
    "results": Table("A row for each sweep, case, instance and method.", _RESULTS),
    **{
        name: Table(_DETAILS[name], (*RESULT_KEY, _CASE_ID, *columns))
        for name, columns in DETAIL_COLUMNS.items()
    },
    "instances": Table(
        "A row for each sweep, case and instance. An empty list leaves that part of the case as "
        "it is.",
        (_SWEEP, _CASE, *SCENARIO_COLUMNS, _CASE_ID, replace(_INSTANCE_ID, meaning="Fingerprint.")),
    ),
    "sweeps": Table("A row for each sweep.", _SWEEPS),
    "cases": Table("A row for each case, and for each version of its content.", _CASES),
    **{
        name: Table(f"The {name} of each case, as it was read.", (_CASE, _CASE_ID, *columns))
        for name, columns in CASE_PARTS.items()
    },
}
