"""Solve a case: the Python API, and what the command and the sweep call."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np

from ots import verification
from ots.errors import InputError
from ots.methods import solve as mathematics
from ots.opf import DcOpf
from ots.settings import Settings
from ots.solution import Progress, relative_gap
from pipeline.case import Case
from pipeline.derive import derive_one
from pipeline.grid import build_grid
from pipeline.options import SolveOptions, parse_options
from pipeline.readers.checks import warnings_that_hold
from pipeline.readers.sources import load_case
from pipeline.result import Result
from pipeline.scenario import Scenario
from pipeline.switched import ac_fields, topology
from pipeline.tabulate import to_result


def solve(case: Any, **options: Any) -> Result:
    """Solve one instance.

    `case` is a Case, a pandapower net, or anything that `load_case` takes. The options are the
    flags of `ots solve`, with underscores: `solve("blumsack118", max_open=2)`.
    """
    chosen = parse_options(SolveOptions, options)
    if chosen.budget_curve:
        raise InputError("budget_curve: call `solve` once for each `max_open`")
    loaded = load_case(case)
    if loaded is not case:  # whoever loaded a Case has its warnings at hand
        for text in warnings_that_hold(loaded, chosen.rated):
            warnings.warn(text, stacklevel=2)
    [scenario] = derive_one(loaded, chosen)
    return solve_scenario(
        loaded,
        scenario,
        chosen.settings(chosen.method),
        ac_source=case if chosen.ac_check else None,
    )


def solve_scenario(
    case: Case,
    scenario: Scenario,
    settings: Settings,
    *,
    ac_source: Any = None,
    on_progress: Callable[[Progress], None] | None = None,
    stop: Event | None = None,
) -> Result:
    """With `ac_source`, the case's origin, an AC power flow checks the result as well."""
    grid = build_grid(case, scenario)
    with _naming(case):
        solution = mathematics.solve(grid.instance, settings, on_progress, stop)
    result = to_result(grid, solution, str(settings.method))
    return result if ac_source is None else replace(result, **ac_fields(grid, solution, ac_source))


def check_problem(case: Case, scenario: Scenario, settings: Settings) -> None:
    """Raise InputError for what no solve could get past."""
    instance = build_grid(case, scenario).instance
    with _naming(case):
        mathematics.check(instance, settings)


@contextmanager
def _naming(case: Case) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{case.name}: {error}") from None


def recheck(case: Case, scenario: Scenario, result: Result) -> list[str]:
    """The faults in a stored result, found from the stored data alone. Empty if it is sound."""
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
    if (result.cost is not None) != (result.status in ("optimal", "time_limit")):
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
    output, flow = (
        grid.block_output(dispatch.p_mw.to_numpy()),
        flows.flow_mw.to_numpy() / grid.base_mw,
    )
    bound = -np.inf if result.lower_bound is None else result.lower_bound
    broken = {
        "open_branches disagrees with the flows": set(switched) - set(branches)
        or (flows.closed != closed).any(),
        "the cost is not that of a DC-OPF on its topology": differs(result.cost, closed),
        "the lower bound is above the cost": bound > result.cost,
        "the gap does not follow from the bounds": result.gap is not None
        and not np.isclose(result.gap, relative_gap(result.cost, bound)),
    }
    found += [fault for fault, is_broken in broken.items() if is_broken]
    return found + verification.faults(instance, closed, output, flow, result.cost)
