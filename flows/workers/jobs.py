"""One solve as a job for a worker process, which imports this and nothing of Prefect."""

from functools import partial
from typing import Any

from flows.workers.pool import Job
from ots.methods.solve import warm_up
from ots.settings import Settings
from pipeline.records.case import Case
from pipeline.records.result import Result
from pipeline.records.scenario import Scenario
from pipeline.solving import solve_case
from pipeline.store.writing import versions


def solve_job(case: Case, scenario: Scenario, settings: Settings, ac_source: Any) -> Job:
    """A solve keeps its own time limit. It is killed only when it is well past that."""
    grace = 20 if ac_source is None else 120
    work = partial(_solve, case, scenario, settings, ac_source)
    return Job(partial(warm_up, settings, scenario.model), work, 1.25 * settings.time_limit + grace)


def _solve(
    case: Case, scenario: Scenario, settings: Settings, ac_source: Any
) -> tuple[Result, dict[str, str]]:
    return solve_case.solve_scenario(case, scenario, settings, ac_source=ac_source), versions()
