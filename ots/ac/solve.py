"""One AC instance, from start to checked solution."""

from collections.abc import Callable
from contextlib import suppress
from threading import Event

from ots.ac.bound import lower_bound
from ots.ac.opf import AcOpf
from ots.ac.verification import faults
from ots.errors import OutOfTimeError
from ots.problem.instance import Instance
from ots.run import Run
from ots.settings import Settings
from ots.solution import OperatingPoint, Progress, Solution, Status

_CLOSING_SHARE = 0.03
"""Of the time limit, kept for closing needless openings."""


def solve_ac(
    instance: Instance,
    settings: Settings,
    on_progress: Callable[[Progress], None] | None = None,
    stop: Event | None = None,
) -> Solution:
    run, as_built, message = Run(instance, settings, on_progress, stop), None, ""
    run.raise_bound(lower_bound(instance))
    opf = AcOpf(instance, run.seconds_to_finish)
    with suppress(OutOfTimeError):
        started = run.seconds
        if as_built := opf.solve(instance.as_built):
            run.accept(as_built)
        if instance.switchable.any() and not run.finished:
            message = _search(run, opf, confirming=2 * (run.seconds - started))
    if run.stop.is_set():
        message = "interrupted"
    elif run.seconds_left() <= 0 and not run.proved:
        message = "the time limit ended the search"
    return _solution(run, as_built, message)


def _load_search() -> None:
    from ots.ac.screening import load_kernel

    load_kernel()


def _search(run: Run, opf: AcOpf, confirming: float) -> str:
    """The screen proposes topologies, and IPOPT confirms each, in about `confirming` seconds."""
    run.uncounted(_load_search)
    from ots.ac.screening import Screen
    from ots.ac.search import Search

    run.reserved = confirming + _CLOSING_SHARE * run.settings.time_limit
    screen = Screen(run.instance)
    if (confirmed := screen.solve(run.instance.as_built, None)) is None:
        return "no topology was tried, because the search found no point to start from"
    search = Search(
        screen,
        confirmed,
        in_time=lambda: not run.finished,
        may_tidy=lambda: run.seconds_to_finish() > confirming,
    )
    for trial in search.improvements():
        if not trial.balanced:
            continue  # a step toward a network that has an operating point
        point = opf.solve(trial.closed, start=screen.model.as_start(trial.point))
        point = point or opf.solve(trial.closed)
        if point and point.cost < run.cost + search.action_price * run.changes:
            run.accept(point)
            confirmed = trial
        else:
            search.reject(trial, confirmed)
    return ""


def _solution(run: Run, as_built: OperatingPoint | None, message: str) -> Solution:
    best = run.best
    if as_built and best and best.cost > as_built.cost:
        best = as_built
    wrong = faults(run.instance, best) if best else []
    status: Status = "no_solution" if best is None else "optimal" if run.proved else "feasible"
    if wrong:
        status, message = "error", "the check failed: " + "; ".join(wrong)
    return Solution(
        status=status,
        message=message,
        best=best,
        as_built=as_built,
        lower_bound=run.lower_bound,
        verified=best is not None and not wrong,
        seconds=run.seconds,
        heuristic_seconds=run.seconds,
        tightening_seconds=0.0,
        milp_seconds=0.0,
        formulation="ac",
        rounds=(),
        trace=tuple(run.trace),
        cuts=None,
        n1_loading_before=None,
        n1_loading_after=None,
    )
