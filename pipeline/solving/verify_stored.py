"""Checks a stored result against its network, from the stored data alone."""

import numpy as np

from ots import verification
from ots.dc_opf import DcOpf
from ots.solution import ANSWERED, relative_gap
from pipeline.per_unit.shedding import of_units, shedding_output
from pipeline.per_unit.to_instance import build_grid
from pipeline.records.case import Case
from pipeline.records.result import Result
from pipeline.records.scenario import Scenario
from pipeline.solving.switched_case import topology


def recheck(case: Case, scenario: Scenario, result: Result) -> list[str]:
    """Its faults. Empty if it is sound."""
    if result.status == "error":
        return []
    grid = build_grid(case, scenario)
    instance, branches = grid.instance, grid.lines.branch
    opf = DcOpf(instance, lambda: np.inf)

    def differs(stored: float | None, closed: np.ndarray) -> bool:
        point = opf.solve(closed)
        if point is None or stored is None:
            return (point is None) != (stored is None)
        return abs(point.cost - stored) > 1e-6 * (1 + abs(point.cost))

    found = []
    if (result.closed_cost is not None or result.status != "no_solution") and differs(
        result.closed_cost, instance.as_built
    ):
        found.append("closed_cost is not that of a DC-OPF with nothing switched")
    if (result.cost is not None) != (result.status in ANSWERED):
        found.append(f"the status {result.status} does not fit the cost")
    if result.cost is None:
        return found
    switched = [*(result.open_branches or []), *(result.built_branches or [])]
    closed = topology(grid, result)
    flows, dispatch = result.flows.sort_values("branch"), result.dispatch.sort_values("generator")
    if list(flows.branch) != list(branches) or list(dispatch.generator) != list(
        grid.units.generator
    ):
        return [*found, "rows of its flows or dispatch are missing or doubled"]
    scheduled = dispatch.p_mw.to_numpy() - of_units(result.shedding, grid.units)
    relief = shedding_output(grid.shedding, result.shedding)
    output = grid.blocks.by_block(np.append(scheduled, relief))
    flow = flows.flow_mw.to_numpy() / grid.base_mw
    bound = -np.inf if result.lower_bound is None else result.lower_bound
    broken = {
        "open_branches disagrees with the flows": set(switched) - set(branches)
        or (flows.closed != closed).any(),
        "the cost is not that of a DC-OPF on its topology": differs(result.cost, closed),
        "shed_mw or curtailed_mw disagrees with `shedding`": not np.allclose(
            [result.shed_mw or 0, result.curtailed_mw or 0],
            [relief.clip(min=0).sum(), -relief.clip(max=0).sum()],
        ),
        "the lower bound is above the cost": bound > result.cost,
        "the gap does not follow from the bounds": result.gap is not None
        and not np.isclose(result.gap, relative_gap(result.cost, bound)),
    }
    found += [fault for fault, is_broken in broken.items() if is_broken]
    return found + verification.faults(instance, closed, output, flow, result.cost)
