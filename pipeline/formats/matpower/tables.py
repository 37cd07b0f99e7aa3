"""MATPOWER's own tables from a `.m` or `.mat` file, in the layout of version 2."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from ots.errors import InputError
from pipeline.formats.common.files import read_bytes, read_text
from pipeline.formats.matpower.layout import (
    BRANCH,
    BUS,
    CANDIDATE,
    COST,
    DCLINE,
    GEN,
    INPUT_WIDTH,
    LIBRARY,
    OTS_BRANCH,
    OTS_BUS,
    SWITCH,
)
from pipeline.formats.matpower.matlab import matfile
from pipeline.formats.matpower.matlab.arrays import is_cell
from pipeline.formats.matpower.matlab.interpreter import Origin, Workspace, evaluate
from pipeline.formats.matpower.matlab.limits import MatlabError
from pipeline.records.case import Case

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_VERSION_1_BRANCH_WIDTH = BRANCH["ANGMIN"]
_NO_ANGLE_LIMITS = (-360.0, 360.0)
_CANDIDATE_DEFAULTS = dict.fromkeys(CANDIDATE, 0.0) | {"br_status": 1.0}
_CANDIDATE_NEEDS = ("f_bus", "t_bus", "br_x", "rate_a", "construction_cost")


@dataclass(frozen=True)
class Table:
    """A matrix that gives its columns by name and can say where each row came from."""

    source: str
    name: str
    values: np.ndarray
    columns: Mapping[str, int]
    known_lines: Sequence[int] = ()

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, column: str) -> np.ndarray:
        return self.values[:, self.columns[column]]

    @property
    def lines(self) -> list[int]:
        """Each row's line in the file, or 0."""
        return [*self.known_lines, *[0] * (len(self) - len(self.known_lines))]

    def fault(self, row: int, cause: str) -> InputError:
        place = f"{self.source}, line {line}" if (line := self.lines[row]) else self.source
        return InputError(f"{place}: row {row + 1} of {self.name} {cause}")

    def require(self, column: str, valid: np.ndarray, needed: str) -> None:
        if not valid.all():
            row = int(np.argmin(valid))
            raise self.fault(row, f"has {column} = {self[column][row]:.10g}; it must be {needed}")

    def bus_numbers(self, column: str) -> np.ndarray:
        values = self[column]
        whole = (np.abs(values) < 2**53) & (values == np.floor(values))
        self.require(column, whole, "a whole number below 2^53")
        return values.astype(np.int64)


@dataclass(frozen=True)
class Tables:
    base_mva: float
    bus: Table
    gen: Table
    branch: Table
    gencost: Table
    dcline: Table
    dclinecost: Table
    ne_branch: Table
    switch: Table
    ots_bus: Table
    ots_branch: Table
    fields: Mapping[str, Any]
    """Everything that the case holds, as it was written."""
    warnings: tuple[str, ...]

    def names(self, rows: Table) -> list[str] | None:
        """The rows' names; None where the case gives some that are not one string a row."""
        cells = self.fields.get(f"{rows.name}_name")
        if cells is None or (isinstance(cells, np.ndarray) and not cells.size):
            return [""] * len(rows)
        if rows is self.gen and is_cell(cells) and len(cells) == len(rows):
            cells = cells[:, :1]  # further columns give the type and the fuel
        names = cells.ravel().tolist() if is_cell(cells) else [cells]
        if len(names) != len(rows) or not all(isinstance(name, str) for name in names):
            return None
        return [name.strip() for name in names]

    @property
    def is_load(self) -> np.ndarray:
        """Which generators MATPOWER takes for dispatchable loads."""
        return (self.gen["PMIN"] < 0) & (self.gen["PMAX"] == 0)

    def digest(self) -> str:
        """Changes with any number in the tables, and not with comments or layout."""
        digest = sha256(repr(self.base_mva).encode())
        for rows in vars(self).values():
            if isinstance(rows, Table):
                digest.update(repr(rows.values.shape).encode() + rows.values.tobytes())
        return digest.hexdigest()


@dataclass(frozen=True, eq=False, kw_only=True)
class MatpowerCase(Case):
    """Scenarios keep the digest, so an export can tell that the file is still the one read."""

    tables_digest: str


def read_tables(path: Path) -> Tables:
    try:
        if path.suffix.lower() == ".mat":
            workspace = Workspace(matfile.variables(read_bytes(path)))
        else:
            workspace = evaluate(read_text(path), LIBRARY)
        return _tables(str(path), *_case_fields(workspace))
    except MatlabError as error:
        place = f"{path}, line {error.line}" if error.line else path
        raise InputError(f"{place}: {error}") from None


def _case_fields(workspace: Workspace) -> tuple[dict[str, Any], dict[str, Origin]]:
    """The case among a file's variables: one struct, or the separate tables of version 1."""
    variables, outputs = workspace.variables, workspace.outputs
    if len(outputs) >= 4:
        names = dict(zip(_VERSION_1_OUTPUTS, outputs, strict=False))
        if outputs[-1] == "gencost":  # some files leave out the areas
            names["gencost"] = "gencost"
    elif name := _struct_name(workspace):
        return variables[name], workspace.origins.get(name, {})
    else:
        names = {name: name for name in variables}
    fields = {field: variables[name] for field, name in names.items() if name in variables}
    origins = {
        field: workspace.origins.get(name, {}).get("", Origin()) for field, name in names.items()
    }
    return {"version": "1"} | fields, origins


def _struct_name(workspace: Workspace) -> str | None:
    structs = {name: item for name, item in workspace.variables.items() if isinstance(item, dict)}
    if workspace.outputs:
        if workspace.outputs[0] not in structs:
            raise MatlabError(f"the function returns `{workspace.outputs[0]}`, which is no case")
        return workspace.outputs[0]
    cases = ["mpc"] if "mpc" in structs else [name for name in structs if "bus" in structs[name]]
    if len(cases) > 1:
        raise MatlabError(
            f"the file holds several cases ({', '.join(cases)}); name one of them mpc"
        )
    return cases[0] if cases else None


def _tables(source: str, fields: dict[str, Any], origins: dict[str, Origin]) -> Tables:
    if missing := [name for name in _VERSION_1_OUTPUTS[:4] if name not in fields]:
        raise MatlabError(f"not a whole MATPOWER case: it has no {', '.join(missing)}")

    def table(name: str, values: np.ndarray, columns: Mapping[str, int], width: int) -> Table:
        lines = origins.get(name, Origin()).lines
        if not values.size:
            return Table(source, name, np.zeros((0, len(columns))), columns)
        if values.shape[1] < width:
            cause = f"{name} has {values.shape[1]} columns and needs {width}"
            raise MatlabError(cause, lines[0] if lines else 0)
        return Table(source, name, values, columns, lines)

    base = _matrix(fields, "baseMVA")
    if base.size != 1:
        raise MatlabError("baseMVA must be one number")
    branch, warnings = _version_2_branches(fields)
    candidates = _candidates(_matrix(fields, "ne_branch"), origins.get("ne_branch", Origin()))
    return Tables(
        base_mva=base.item(),
        bus=table("bus", _matrix(fields, "bus"), BUS, INPUT_WIDTH["bus"]),
        gen=table("gen", _matrix(fields, "gen"), GEN, GEN["PMIN"] + 1),
        branch=table("branch", branch, BRANCH, INPUT_WIDTH["branch"]),
        gencost=table("gencost", _matrix(fields, "gencost"), COST, COST["COST"]),
        dcline=table("dcline", _matrix(fields, "dcline"), DCLINE, INPUT_WIDTH["dcline"]),
        dclinecost=table("dclinecost", _matrix(fields, "dclinecost"), COST, COST["COST"]),
        ne_branch=table("ne_branch", candidates, BRANCH | CANDIDATE, len(CANDIDATE)),
        switch=table("switch", _matrix(fields, "switch"), SWITCH, len(SWITCH)),
        ots_bus=table("ots_bus", _matrix(fields, "ots_bus"), OTS_BUS, len(OTS_BUS)),
        ots_branch=table("ots_branch", _matrix(fields, "ots_branch"), OTS_BRANCH, len(OTS_BRANCH)),
        fields=fields,
        warnings=warnings,
    )


def _matrix(fields: dict[str, Any], name: str) -> np.ndarray:
    value = fields.get(name, np.zeros((0, 0)))
    if not isinstance(value, np.ndarray) or is_cell(value):
        raise MatlabError(f"{name} must be a full matrix of real numbers")
    return value.astype(float, copy=False)


def _version_2_branches(fields: dict[str, Any]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Version 1 has no angle limits: it keeps solved flows where version 2 keeps those."""
    branch, width = _matrix(fields, "branch"), _VERSION_1_BRANCH_WIDTH
    if "version" in fields:
        old = isinstance(fields["version"], str) and fields["version"] == "1"
    else:  # MATPOWER's own guess
        old = _matrix(fields, "gen").shape[1] < INPUT_WIDTH["gen"]
    if branch.shape[1] < width or (branch.shape[1] > width and not old):
        return branch, ()
    warnings: tuple[str, ...] = ()
    if branch.shape[1] == width + 2 and not np.isin(np.abs(branch[:, width:]), (0, 360)).all():
        warnings = (
            "The angle limits are ignored, as MATPOWER ignores them in a case of version 1. "
            "Set the case's version to '2' to use them.",
        )
    return np.hstack([branch[:, :width], np.tile(_NO_ANGLE_LIMITS, (len(branch), 1))]), warnings


def _candidates(values: np.ndarray, origin: Origin) -> np.ndarray:
    """`ne_branch` in the default order of its columns."""
    if not values.size:
        return values
    line = origin.lines[0] if origin.lines else 0
    names = origin.column_names or tuple(CANDIDATE)
    if len(names) != values.shape[1] or len(set(names)) < len(names):
        cause = f"ne_branch has {values.shape[1]} columns, which do not match: {' '.join(names)}"
        raise MatlabError(cause, line)
    if missing := [name for name in _CANDIDATE_NEEDS if name not in names]:
        raise MatlabError(f"the %column_names% of ne_branch lack {', '.join(missing)}", line)
    given = dict(zip(names, values.T, strict=True))
    return np.column_stack(
        [given.get(name, np.full(len(values), fill)) for name, fill in _CANDIDATE_DEFAULTS.items()]
    )
