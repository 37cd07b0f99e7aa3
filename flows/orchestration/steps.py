"""The steps of a sweep, as Prefect tasks on threads that hand their solves to other processes."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any, Protocol
from urllib.parse import urlsplit

import pandas as pd
from httpx import HTTPError
from prefect import State, get_run_logger, task
from prefect.artifacts import (
    create_link_artifact,
    create_markdown_artifact,
    create_progress_artifact,
    update_progress_artifact,
)
from prefect.cache_policies import NO_CACHE
from prefect.states import Cancelled

from flows.errors import SweepFailed
from flows.orchestration import forecast, summary
from flows.orchestration.plan import Plan
from flows.orchestration.server.reports import ARTIFACT, report_address
from flows.workers.cluster import Cluster
from flows.workers.jobs import solve_job
from flows.workers.pool import Pool, Stopped, WorkerLost
from ots.errors import InputError
from ots.methods.solve import warm_up
from pipeline.records.result import Result
from pipeline.store.sweep_names import part_name
from pipeline.store.titles import retire_others
from pipeline.store.writing import SweepWriter, add_case, open_sweep, versions

_ARTIFACT_SECONDS = 2.0
_STORING_AT_ONCE = 8


def step(run_name: str) -> Callable[[Callable[..., Any]], Any]:
    """A task that Prefect never skips: the store alone says what has been done."""
    return task(task_run_name=run_name, cache_policy=NO_CACHE, persist_result=False)


class SolveFailed(Exception):
    """A solve has been stored as an `error` row."""


class Audience(Protocol):
    """Hears of a sweep's course, as Prefect's logs and artifacts do."""

    def note(self, text: str) -> None: ...

    def progress(self, sweep: str, done: int, total: int) -> None: ...


class Run:
    """What the tasks share. Being no dataclass keeps Prefect from searching it for futures."""

    writer: SweepWriter
    solvers: Pool | Cluster

    def __init__(self, plan: Plan, audience: Audience | None) -> None:
        self.plan, self.audience = plan, audience
        self.events: SimpleQueue[Future[State] | None] = SimpleQueue()
        """None when a task has freed its solver, and its future when it has ended."""

    def say(self, text: str) -> None:
        get_run_logger().info(text)
        if self.audience:
            self.audience.note(text)


def run_study(plans: list[Plan], audience: Audience | None = None) -> pd.DataFrame:
    """Sweep each part in turn, write their one report, and return their results."""
    first, ahead, address = Run(plans[0], audience), forecast.Forecast(plans), None
    with _if_the_server_can():
        if address := report_address():  # at the head of the log, where the run's page opens
            get_run_logger().info("Open the report, once the run has ended: %s", address)
    _retire_removed_parts(first)
    results = pd.concat([_run_sweep(plan, audience, ahead) for plan in plans], ignore_index=True)
    link_report(first, address)
    if failure := summary.failure(results):
        raise SweepFailed(failure)
    return results


def _retire_removed_parts(run: Run) -> None:
    title, parts = run.plan.title, run.plan.study.parts_in_file
    if parts is None:
        return
    if gone := retire_others(
        run.plan.store, title, [part_name(title, p) for p in parts] or [title]
    ):
        run.say(f"No longer in the study, so stored but not in its report: {', '.join(gone)}.")


def _run_sweep(plan: Plan, audience: Audience | None, ahead: forecast.Forecast) -> pd.DataFrame:
    """Store whatever the plan's results lack, and return them."""
    run, logger, study = Run(plan, audience), get_run_logger(), plan.study
    logger.info("Sweep %s: %s", plan.name, study.model_dump(exclude_defaults=True))
    for warning in plan.warnings:
        logger.warning(warning)
    for case in plan.cases:
        ingest_case(run, case)
    sources = [case.source for case in plan.cases.values()]
    with open_sweep(plan.store, plan.name, plan.options, sources, run.say) as run.writer:
        for case in plan.cases:
            derive_instances(run, case)
        left = sum(1 for _ in _missing(run))
        if left < plan.size:
            run.say(f"{plan.size - left} of {plan.size} results are stored already.")
        if news := ahead.begin(plan, left):
            run.say(news)
        report = _reporter(run)
        report(plan.size - left)
        if left:
            _solve_all(run, plan.size - left, report)
        run.writer.finish()
        results = summary.planned_results(plan)
    summarise(run, summary.markdown(plan, results))
    return results


@step("ingest {case}")
def ingest_case(run: Run, case: str) -> None:
    case_id = add_case(run.plan.store, run.plan.cases[case].source.case)
    get_run_logger().info("%s is stored with the fingerprint %s", case, case_id)


@step("derive {case}")
def derive_instances(run: Run, case: str) -> None:
    run.writer.add_instances(case)
    get_run_logger().info("%d instances of %s are stored", run.plan.cases[case].instances, case)


@step("solve {case} #{instance} {method}")
def solve_instance(run: Run, case: str, instance: int, method: str) -> State | None:
    """Tighten, solve, check and store."""
    planned, scenario = run.plan.cases[case], run.writer.scenario(case, instance)
    settings = run.plan.study.settings(method)
    job = solve_job(planned.source.case, scenario, settings, planned.ac_source)
    started = time.monotonic()
    try:
        try:
            result, solved_with = run.solvers.run(job)
        except WorkerLost as lost:
            run.say(f"{case}, instance {instance}, {method}: {lost}; trying once more.")
            result, solved_with = run.solvers.run(job)
    except Stopped:
        return Cancelled(message="The sweep was stopped.")
    except (WorkerLost, InputError) as error:
        seconds = time.monotonic() - started
        result = Result(
            case=case, method=method, status="error", message=str(error), seconds=seconds
        )
        solved_with = versions()
    run.events.put(None)  # the next solve starts while this one is stored
    run.writer.add_result(scenario, result, solved_with)
    if result.status == "error":
        raise SolveFailed(result.message)
    get_run_logger().info(summary.account(result))
    return None


@step("summarise")
def summarise(run: Run, markdown: str) -> None:
    with _if_the_server_can():
        create_markdown_artifact(markdown, "sweep-summary", f"Summary of {run.plan.name}")


@step("report")
def link_report(run: Run, address: str | None) -> None:
    """The results are safe by now, so a report that cannot be written fails no sweep."""
    from pipeline.report import write_report  # Matplotlib is slow to import

    try:
        path = write_report(run.plan.title, store=run.plan.store).absolute()
    except Exception as error:
        run.say(f"There is no report: {error}")
    else:
        run.say(f"The report is {path.as_uri()}")
        # A relative link holds at whatever address the UI is reached.
        link = urlsplit(address).path if address else path.as_uri()
        with _if_the_server_can():
            create_link_artifact(link, "Open the report", ARTIFACT, f"The report: {path.as_uri()}")


@contextmanager
def _if_the_server_can() -> Iterator[None]:
    """A server's hiccup is no reason to stop solving, or to fail a sweep that is stored."""
    try:
        yield
    except HTTPError as error:
        get_run_logger().warning("Prefect could not show an artifact: %s", error)


def _missing(run: Run) -> Iterator[tuple[str, int, str]]:
    for name, case in run.plan.cases.items():
        for instance, method in run.writer.missing(name, case.instances, run.plan.study.method):
            yield name, instance, method


def _solve_all(run: Run, done: int, report: Callable[[int], None]) -> None:
    """Submit a task only when a solver is free, so that memory does not grow with the sweep."""
    study, jobs = run.plan.study, _missing(run)
    run.solvers = Pool() if study.dask_address is None else Cluster(study.dask_address)
    solving_now = unfinished = 0
    # Closing kills the solvers, so that a cancelled run has no thread left to wait for.
    with closing(run.solvers):
        capacity, job = _capacity(run), next(jobs, None)
        while job or unfinished:
            most = capacity() if job else 0
            while job and solving_now < most and unfinished < most + _STORING_AT_ONCE:
                future = solve_instance.submit(run, *job)
                future.wrapped_future.add_done_callback(run.events.put)
                solving_now, unfinished, job = solving_now + 1, unfinished + 1, next(jobs, None)
            with suppress(Empty):
                if ended := run.events.get(timeout=_ARTIFACT_SECONDS):
                    _raise_if_fatal(ended)
                    unfinished, done = unfinished - 1, done + 1
                else:
                    solving_now -= 1
            report(done)


def _raise_if_fatal(ended: Future[State]) -> None:
    outcome = ended.result().result(raise_on_failure=False)
    if isinstance(outcome, BaseException) and not isinstance(outcome, SolveFailed):
        raise outcome


def _capacity(run: Run) -> Callable[[], int]:
    """How many solves may run at once. A cluster can grow and shrink."""
    study, solvers = run.plan.study, run.solvers
    if isinstance(solvers, Pool):
        for method in study.method:
            warm_up(study.settings(method), study.model)  # compiles once, for all workers
        return lambda: study.workers or run.plan.cores
    if not solvers.threads():
        run.say("The Dask cluster has no worker yet; waiting for one.")
    return lambda: study.workers or max(solvers.threads() // (study.threads or 1), 1)


def _reporter(run: Run) -> Callable[[int], None]:
    total = run.plan.size
    artifact: Any = None
    shown, due = -1, 0.0

    def report(done: int) -> None:
        nonlocal artifact, shown, due
        if run.audience:
            run.audience.progress(run.plan.name, done, total)
        if done != shown and (done == total or time.monotonic() >= due):
            shown, due = done, time.monotonic() + _ARTIFACT_SECONDS
            with _if_the_server_can():
                if artifact:
                    update_progress_artifact(artifact, 100 * done / total)
                else:
                    title = f"Progress of {run.plan.name}"
                    artifact = create_progress_artifact(100 * done / total, description=title)

    return report
