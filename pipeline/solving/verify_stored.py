"""Checks a stored result against its network, from the stored data alone."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ots import verification
from ots.plan_opf import dc_opf
from ots.problem.instance import Mask
from ots.solution import ANSWERED, OperatingPoint, relative_gap
from pipeline.per_unit import ac_point
from pipeline.per_unit.shedding import of_units, shedding_output
from pipeline.per_unit.to_instance import Grid, build_grid
from pipeline.records.case import Case
from pipeline.records.result import HOURLY, Result
from pipeline.records.scenario import Scenario
from pipeline.solving.switched_case import topology


def recheck(case: Case, scenario: Scenario, result: Result) -> list[str]:
    """Its faults. Empty if it is sound."""
    if result.status == "error":
        return []
    grid = build_grid(case, scenario)
    # An AC-OPF is a local optimum, which a second solve need not find again.
    found = [] if grid.instance.ac else list(_dc_cost_faults(grid, result))
    if (result.cost is not None) != (result.status in ANSWERED):
        found.append(f"the status {result.status} does not fit the cost")
    if result.cost is None:
        return found
    if result.time != scenario.time:
        found.append("its time is not that of its instance")
    hours = _hours(result) if grid.by_hour else [(result, result.cost)]
    wanted = list(grid.lines.branch), list(grid.units.generator)
    rows = [(sorted(hour.flows.branch), sorted(hour.dispatch.generator)) for hour, _ in hours]
    if rows != [wanted] * len(grid.hours):
        return [*found, "rows of its flows or dispatch are missing or doubled"]
    points = [_stored_point(own, *hour) for own, hour in zip(grid.hours, hours, strict=True)]
    point = replace(points[0], cost=result.cost, by_hour=tuple(points) if grid.by_hour else ())
    return found + _field_faults(grid, result, point) + _power_flow_faults(grid, point)


def _hours(plan: Result) -> list[tuple[Result, float]]:
    """The plan with the tables of one hour at a time, and that hour's cost."""
    tables = {name: getattr(plan, name) for name in HOURLY}
    return [
        (replace(plan, **{name: rows[rows.hour == hour] for name, rows in tables.items()}), own)
        for hour, own in sorted(zip(plan.hours.hour, plan.hours.cost, strict=True))
    ]


def _dc_cost_faults(grid: Grid, result: Result) -> Iterator[str]:
    opf = dc_opf(grid.instance, lambda: np.inf)

    def differs(stored: float | None, closed: Mask) -> bool:
        point = opf.solve(closed)
        if point is None or stored is None:
            return (point is None) != (stored is None)
        return abs(point.cost - stored) > 1e-6 * (1 + abs(point.cost))

    known = result.closed_cost is not None or result.status != "no_solution"
    if known and differs(result.closed_cost, grid.instance.as_built):
        yield "closed_cost is not that of a DC-OPF with nothing switched"
    if result.cost is not None and differs(result.cost, topology(grid, result)):
        yield "the cost is not that of a DC-OPF on its topology"
    for other in result.alternatives.itertuples():
        closed = topology(grid, replace(result, open_branches=list(other.open_branches)))
        point = opf.solve(closed)
        if (
            not point
            or differs(other.cost, closed)
            or verification.point_faults(grid.instance, point)
        ):
            yield f"alternative {other.rank} breaks a limit, or does not have its cost"


def _stored_point(grid: Grid, result: Result, cost: float) -> OperatingPoint:
    dispatch, flows = result.dispatch.sort_values("generator"), result.flows.sort_values("branch")
    scheduled = dispatch.p_mw.to_numpy() - of_units(result.shedding, grid.units)
    relief = shedding_output(grid.shedding, result.shedding)
    return OperatingPoint(
        closed=topology(grid, result),
        cost=cost,
        output=grid.blocks.by_block(np.append(scheduled, relief)),
        flow=flows.flow_mw.to_numpy() / grid.base_mw,
        price=np.zeros(grid.instance.network.n_buses),  # no check reads it
        ac=ac_point.from_tables(grid, dispatch, flows, result.voltages)
        if grid.instance.ac
        else None,
    )


def _field_faults(grid: Grid, result: Result, point: OperatingPoint) -> list[str]:
    switched = {*(result.open_branches or []), *(result.built_branches or [])}
    bound = -np.inf if result.lower_bound is None else result.lower_bound
    pairs = zip(grid.hours, point.hours, strict=True)
    relief = np.concatenate([own.outputs(hour.output)[1] for own, hour in pairs]) / len(grid.hours)
    broken = {
        "open_branches disagrees with the flows": switched - set(grid.lines.branch)
        or (result.flows.closed != result.flows.branch.isin(grid.lines.branch[point.closed])).any(),
        "shed_mw or curtailed_mw disagrees with `shedding`": not np.allclose(
            [result.shed_mw or 0, result.curtailed_mw or 0],
            [relief.clip(min=0).sum(), -relief.clip(max=0).sum()],
        ),
        "the lower bound is above the cost": bound > point.cost,
        "the gap does not follow from the bounds": result.gap is not None
        and not np.isclose(result.gap, relative_gap(point.cost, bound)),
    }
    return [fault for fault, is_broken in broken.items() if is_broken]


def _power_flow_faults(grid: Grid, point: OperatingPoint) -> list[str]:
    if point.ac is not None:
        from ots.ac.verification import faults

        return faults(grid.instance, point)
    return verification.point_faults(grid.instance, point)
