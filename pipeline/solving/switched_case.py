"""Acting on a result: the switched case, its export, its AC check, and an order of opening."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ots.errors import InputError
from ots.heuristics.order import switching_order
from ots.methods.solve import optimal_power_flow
from ots.problem.instance import Mask
from ots.solution import Solution
from pipeline.formats.export import export_case, export_format
from pipeline.formats.sources import RAW_FOLDER, matpower_file
from pipeline.per_unit.shedding import served_load
from pipeline.per_unit.to_instance import Grid
from pipeline.per_unit.to_result import dispatch_tables
from pipeline.records.case import Case
from pipeline.records.result import Result
from pipeline.records.scenario import with_loads


def topology(grid: Grid, result: Result) -> Mask:
    switched = [*(result.open_branches or []), *(result.built_branches or [])]
    return grid.instance.as_built ^ grid.lines.branch.isin(switched).to_numpy()


def switched_case(grid: Grid, closed: Mask) -> Case:
    """The scenario as a case of its own, with the open branches out of service."""
    branches = grid.case.branches
    is_open = branches.branch.isin(grid.lines.branch[~closed])
    in_service = branches.in_service & ~is_open
    branches = branches.assign(
        in_service=in_service, build_cost=branches.build_cost.mask(in_service)
    )
    return replace(grid.case, branches=branches)


def check_export(path: Path, source: Any) -> None:
    export_format(path, source, "--export ")
    if not path.parent.is_dir():
        raise InputError(f"--export {path}: there is no folder {path.parent}")


def export(grid: Grid, result: Result, path: Path, source: Any) -> None:
    """Write the switched case in the format that the name's ending tells."""
    export_case(switched_case(grid, topology(grid, result)), path, source)


def opening_order(grid: Grid, result: Result) -> list[dict[str, Any]]:
    """Each switch in turn, with the cost after it: None where that step is infeasible."""
    opf = optimal_power_flow(grid.instance, lambda: inf)
    steps = switching_order(opf, grid.instance.as_built, topology(grid, result))
    return [{"branch": int(grid.lines.branch.iloc[line]), "cost": cost} for line, cost in steps]


@dataclass(frozen=True)
class _SourceFile:
    name: str
    content: bytes


def ac_source(source: Any) -> Any:
    """What the AC check needs of a case's origin, in a form that can go to another machine."""
    if isinstance(source, str | os.PathLike):
        for path in (matpower_file(source), Path(source).expanduser(), RAW_FOLDER / source):
            if path is not None and path.is_file():
                return _SourceFile(path.name, path.read_bytes())
    return source


@contextmanager
def _unpacked(source: Any) -> Iterator[Any]:
    if not isinstance(source, _SourceFile):
        yield source
        return
    with TemporaryDirectory() as folder:
        (path := Path(folder, source.name)).write_bytes(source.content)
        yield path


def ac_fields(grid: Grid, solution: Solution, source: Any) -> dict[str, Any]:
    """The result's `ac_` fields: an AC power flow at the dispatch before and after switching."""
    from pipeline.solving.ac_check import ac_check  # pandapower is slow to import

    fields: dict[str, Any] = {}
    with _unpacked(source) as origin:
        for when, point in (("before", solution.as_built), ("after", solution.best)):
            if point is not None:
                case, tables = switched_case(grid, point.closed), dispatch_tables(grid, point)
                served = with_loads(case.buses, served_load(tables["shedding"], case.buses))
                check = ac_check(replace(case, buses=served), tables["dispatch"], origin)
                fields[f"ac_converged_{when}"] = check.converged
                fields[f"ac_loading_{when}_pct"] = check.worst_loading_pct
                fields[f"ac_vm_min_{when}"] = check.vm_min_pu
                fields[f"ac_vm_max_{when}"] = check.vm_max_pu
    return fields
