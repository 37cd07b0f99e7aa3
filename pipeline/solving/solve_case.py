"""Solve a case: the Python API, and what the command and the sweep call."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from threading import Event
from typing import Any

from ots.errors import InputError
from ots.methods import solve as mathematics
from ots.settings import Settings
from ots.solution import Progress
from pipeline.formats.sources import load_case
from pipeline.options import SolveOptions, parse_options
from pipeline.per_unit.to_instance import build_grid
from pipeline.per_unit.to_result import to_result
from pipeline.records.case import Case
from pipeline.records.result import Result
from pipeline.records.scenario import Scenario
from pipeline.scenarios.draws import derive_one
from pipeline.scenarios.input_warnings import input_warnings
from pipeline.solving.ac_costs import ac_cost_fields
from pipeline.solving.diagnosis import explained
from pipeline.solving.switched_case import ac_fields

_AC_CHECK_SECONDS = 60.0
"""The AC check comes on top of the time limit, and a short limit must not cut it off."""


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
        for text in input_warnings(loaded, chosen):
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
    # A diagnosis is one LP. It gets the time that is left, and always a little.
    seconds = max(settings.time_limit - solution.seconds, 0.04 * settings.time_limit, 0.5)
    solution = replace(solution, message=explained(case, scenario, solution, seconds))
    result = to_result(grid, solution, str(settings.method))
    if ac_source is None:
        return result
    costs = ac_cost_fields(case, scenario, result, max(settings.time_limit, _AC_CHECK_SECONDS))
    return replace(result, **ac_fields(grid, solution, ac_source), **costs)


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
