"""Does the saving of a DC result survive in AC? The AC-OPF before and after its switching."""

import time
from dataclasses import replace
from math import nan
from typing import Any

from ots.errors import InputError, OutOfTimeError, SolverError
from ots.methods.solve import optimal_power_flow
from pipeline.per_unit.to_instance import build_grid
from pipeline.records.case import Case
from pipeline.records.result import Result
from pipeline.records.scenario import Scenario
from pipeline.solving.switched_case import topology

_SAME_COST = 1e-6
"""IPOPT's costs are this exact, relatively."""


def ac_cost_fields(
    case: Case, scenario: Scenario, result: Result, seconds: float
) -> dict[str, Any]:
    """`ac_cost`, `ac_closed_cost`, `ac_verdict` and the alternatives' AC costs, with no outages."""
    if result.cost is None:
        return {}
    others = result.alternatives
    deadline = time.monotonic() + seconds * max(len(others), 1)
    in_ac = replace(
        scenario,
        model="ac",
        dc_model="matpower",
        outage_branches=(),
        angle_limit=None,
        switchable_branches=tuple({*(result.open_branches or ())}.union(*others.open_branches)),
    )
    switched = bool(result.open_branches or result.built_branches)
    try:
        grid = build_grid(case, in_ac)
        opf = optimal_power_flow(grid.instance, lambda: deadline - time.monotonic())
        before = opf.solve(grid.instance.as_built)
        after = opf.solve(topology(grid, result)) if switched else before
        points = [after] + [
            opf.solve(topology(grid, replace(result, open_branches=opened)))
            for opened in others.open_branches[1:]
        ]
    except (InputError, OutOfTimeError, SolverError) as error:
        why = f"the AC-OPF was not solved: {str(error) or 'it needs a longer --time-limit'}"
        return {
            "ac_verdict": "not_checked",
            "message": ". ".join(filter(None, [result.message, why])),
        }
    if after is None:
        verdict = "no_point"
    elif not switched:
        verdict = "nothing_switched"
    elif before is None or after.cost < before.cost - _SAME_COST * abs(before.cost):
        verdict = "saves"
    else:
        verdict = "no_saving"
    return {
        "ac_cost": after and after.cost,
        "ac_closed_cost": before and before.cost,
        "ac_verdict": verdict,
        "alternatives": others.assign(
            ac_cost=[p.cost if p else nan for p in points[: len(others)]]
        ),
    }
