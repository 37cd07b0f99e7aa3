"""A solution in per-unit arrays, turned into a Result in the user's units and numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ots.bounds.bounds import Bounds
from ots.solution import OperatingPoint, Solution, relative_gap
from pipeline.per_unit import ac_point
from pipeline.per_unit.shedding import ROUNDING_MW, by_bus, of_units, shedding_table
from pipeline.per_unit.to_instance import Grid
from pipeline.records.case import table
from pipeline.records.result import DETAIL_COLUMNS, HOURLY, Result


def to_result(grid: Grid, solution: Solution, method: str) -> Result:
    best, as_built, rounds = solution.best, solution.as_built, solution.rounds
    fields: dict[str, Any] = {}
    if best is not None:
        fields |= _topology_fields(grid, solution, best)
        fields |= ac_point.summary_fields(grid, best, switched=True)
    if as_built is not None:
        fields |= _shedding_fields(grid, as_built, "closed_")
        fields |= ac_point.summary_fields(grid, as_built, switched=False)
    if effort := solution.effort:
        counts = ("rows", "columns", "nonzeros", "nodes")
        fields |= {f"milp_{name}": getattr(effort, name) for name in counts}
        fields["solver_seconds"] = effort.seconds
    if rounds:
        fields["big_m_pct"] = rounds[-1].big_m_pct(rounds[0])
        fields["capacity_pct"] = rounds[-1].capacity_pct(rounds[0])
        fields["bounds"] = _bounds(grid, rounds)
    trace = np.array([(p.seconds, p.cost, p.lower_bound) for p in solution.trace]).reshape(-1, 3)
    trace[~np.isfinite(trace)] = np.nan
    return Result(
        case=grid.case.name,
        method=method,
        time=grid.time,
        status=solution.status,
        message=solution.message,
        lower_bound=_number(solution.lower_bound),
        closed_cost=None if as_built is None else as_built.cost,
        verified=solution.verified,
        seconds=solution.seconds,
        heuristic_seconds=solution.heuristic_seconds,
        tightening_seconds=solution.tightening_seconds,
        milp_seconds=solution.milp_seconds,
        formulation_used=solution.formulation,
        cut_count=None if solution.cuts is None else solution.cuts.count,
        n1_loading_before_pct=_percent(solution.n1_loading_before, 1),
        n1_loading_after_pct=_percent(solution.n1_loading_after, 1),
        trace=_table("trace", seconds=trace[:, 0], cost=trace[:, 1], lower_bound=trace[:, 2]),
        **fields,
    )


def dispatch_tables(grid: Grid, point: OperatingPoint) -> dict[str, pd.DataFrame]:
    """A result's `dispatch`, which is net of curtailment, and its `shedding`."""
    units, (output, relief) = grid.units, grid.outputs(point.output)
    shedding = shedding_table(grid.shedding, relief)
    output = output + of_units(shedding, units)
    dispatch = _table(
        "dispatch",
        **{name: units[name] for name in ("generator", "element", "bus")},
        p_mw=output,
        **(ac_point.dispatch_columns(grid, point.ac, output) if point.ac else {}),
    )
    return {"dispatch": dispatch, "shedding": shedding}


def _shedding_fields(grid: Grid, point: OperatingPoint, prefix: str = "") -> dict[str, float]:
    """Of a plan, the means of its hours."""
    pairs = zip(grid.hours, point.hours, strict=True)
    relief = np.concatenate([hour.outputs(own.output)[1] for hour, own in pairs])
    relief = np.where(np.abs(relief) > ROUNDING_MW, relief, 0.0) / len(grid.hours)
    amounts = {"shed_mw": relief.clip(min=0), "curtailed_mw": (-relief).clip(min=0)}
    return {prefix + name: float(mw.sum()) + 0.0 for name, mw in amounts.items()}


def _hourly_tables(
    grid: Grid, point: OperatingPoint, as_built: OperatingPoint | None
) -> dict[str, pd.DataFrame]:
    if not grid.by_hour:
        price = point.price[grid.node.to_numpy()] / grid.base_mw + 0.0
        prices = _table("prices", bus=grid.node.index, price=price)
        return dispatch_tables(grid, point) | {
            "flows": _flows(grid, point, as_built),
            "prices": prices,
        }
    before = as_built.hours if as_built else [None] * len(grid.hours)
    each = list(map(_hourly_tables, grid.hours, point.hours, before))
    hours = _table(
        "hours",
        hour=range(len(each)),
        time=[hour.time for hour in grid.hours],
        cost=[own.cost for own in point.hours],
        closed_cost=[own and own.cost for own in before],
    )
    tables = {"hours": hours}
    for name in HOURLY:
        when = hours.iloc[np.repeat(hours.index, [len(own[name]) for own in each])]
        rows = pd.concat([own[name] for own in each], ignore_index=True)
        tables[name] = rows.assign(hour=when.hour.array, time=when.time.array)
    return tables


def _switching_fields(
    grid: Grid, point: OperatingPoint, as_built: OperatingPoint | None
) -> dict[str, Any]:
    branch, opened = grid.lines.branch.to_numpy(), ~point.closed & ~grid.instance.candidate
    elements = zip(grid.lines.element.to_numpy()[opened], branch[opened], strict=True)
    saving = None
    if as_built is not None:
        saved = as_built.cost - point.cost
        saving = _percent(saved, as_built.cost) if saved > 1e-9 * abs(as_built.cost) else 0.0
    return {
        "cost": point.cost,
        "saving_pct": saving,
        "open_branches": branch[opened].tolist(),
        "open_elements": [element or f"branch {number}" for element, number in elements],
    }


def _alternatives(grid: Grid, points: Sequence[OperatingPoint], solution: Solution) -> pd.DataFrame:
    rows = [_switching_fields(grid, point, solution.as_built) for point in points]
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    verified = [solution.verified] * len(rows)
    return _table("alternatives", rank=range(1, len(rows) + 1), verified=verified, **columns)


def _topology_fields(grid: Grid, solution: Solution, best: OperatingPoint) -> dict[str, Any]:
    candidate, closed = grid.instance.candidate, solution.as_built
    tables = _hourly_tables(grid, best, closed)
    fields: dict[str, Any] = {
        **_switching_fields(grid, best, closed),
        "gap": _number(relative_gap(best.cost, solution.lower_bound)),
        "built_branches": grid.lines.branch.to_numpy()[best.closed & candidate].tolist(),
        **tables,
        **_shedding_fields(grid, best),
        "shed_buses": by_bus(tables["shedding"], "shed_mw").index.tolist(),
        "curtailed_buses": by_bus(tables["shedding"], "curtailed_mw").index.tolist(),
    }
    if best.ac is not None:
        columns = ac_point.voltage_columns(grid, best.ac, closed.ac if closed else None)
        fields["voltages"] = _table("voltages", **columns)
    if solution.alternatives:
        fields["alternatives"] = _alternatives(grid, solution.alternatives, solution)
    if cuts := solution.cuts:
        fields["lp_gap_pct"] = _percent(max(best.cost - cuts.before, 0), best.cost)
        if relative_gap(best.cost, cuts.before) > 1e-6:
            fields["gap_closed_pct"] = _percent(
                max(cuts.after - cuts.before, 0), best.cost - cuts.before
            )
    return fields


def _flows(grid: Grid, point: OperatingPoint, as_built: OperatingPoint | None) -> pd.DataFrame:
    network = grid.instance.network
    room = np.minimum(network.flow_max - point.flow, point.flow - network.flow_min)
    own = ("branch", "element", "name", "from_bus", "to_bus", "rating_mw")
    columns = {name: grid.lines[name] for name in own} | {
        "closed": point.closed,
        "flow_mw": point.flow * grid.base_mw + 0.0,  # the sum turns −0 into 0
        "loading_pct": _loading_pct(grid, point),
        "binding": room < 1e-6,
    }
    if as_built is not None:
        columns["closed_loading_pct"] = _loading_pct(grid, as_built)
    if point.ac is not None:
        columns |= ac_point.flow_columns(grid, point.ac)
    return _table("flows", **columns | {"binding": point.closed & columns["binding"]})


def _loading_pct(grid: Grid, point: OperatingPoint) -> np.ndarray:
    if point.ac is not None:
        return ac_point.loading_pct(grid, point.ac)
    return 100 * np.abs(point.flow * grid.base_mw) / grid.lines.rating_mw.to_numpy()


def _bounds(grid: Grid, rounds: tuple[Bounds, ...]) -> pd.DataFrame:
    start, count, base = rounds[0], len(grid.lines), grid.base_mw

    def stacked(name: str) -> np.ndarray:
        return np.concatenate([getattr(bounds, name) for bounds in rounds])

    if_switchable = np.tile(np.where(start.can_open, base, np.nan), len(rounds))
    return _table(
        "bounds",
        round=np.repeat(np.arange(len(rounds)), count),
        branch=np.tile(grid.lines.branch, len(rounds)),
        flow_min_mw=stacked("flow_min") * base,
        flow_max_mw=stacked("flow_max") * base,
        big_m_min_mw=stacked("slack_min") * if_switchable,
        big_m_max_mw=stacked("slack_max") * if_switchable,
        can_open=stacked("can_open"),
        can_close=stacked("can_close"),
        big_m_pct=np.repeat(np.array([b.big_m_pct(start) for b in rounds], dtype=float), count),
        capacity_pct=np.repeat(
            np.array([b.capacity_pct(start) for b in rounds], dtype=float), count
        ),
    )


def _table(kind: str, /, **columns: Any) -> pd.DataFrame:
    return table(DETAIL_COLUMNS[kind], columns)


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _percent(part: float | None, whole: float) -> float | None:
    return None if part is None or whole == 0 else float(100 * part / abs(whole))
