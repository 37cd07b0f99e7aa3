"""One instance, from start to checked solution."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib import import_module
from threading import Event

import numpy as np
from threadpoolctl import ThreadpoolController

from ots import verification
from ots.errors import InputError, OutOfTimeError, SolverError
from ots.heuristics.closing import close_needless
from ots.methods.published.schedule import first_bounds
from ots.plan_opf import dc_opf
from ots.problem import graph
from ots.problem.instance import Instance
from ots.problem.sensitivity import ShiftFactors, SingularNetworkError
from ots.run import GAP_TOLERANCE, Run
from ots.settings import Settings
from ots.solution import OperatingPoint, Opf, Progress, Solution, Status, relative_gap
from ots.solvers.other import find_solver

_thread_pools = cache(ThreadpoolController)


def solve(
    instance: Instance,
    settings: Settings | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    stop: Event | None = None,
) -> Solution:
    """Setting `stop` ends the search as the time limit would."""
    settings, instance = settings or Settings(), _with_bridges_fixed(instance)
    _check_settings(instance, settings)
    if instance.ac is not None:
        from ots.ac.solve import solve_ac

        with _thread_pools().limit(limits=1):
            return solve_ac(instance, settings, on_progress, stop)
    if instance.switchable.any():
        import_module(settings.method.module)  # before the clock starts
    with _thread_pools().limit(limits=1):
        run = Run(instance, settings, on_progress, stop)
        as_built, loading_before, failure = None, None, ""
        try:
            with suppress(OutOfTimeError):
                as_built = run.offer(instance.as_built)
                started = run.seconds
                loading_before = _outage_loading(run, as_built, settings.time_limit / 6)
                run.reserved = (run.seconds - started) * (2 if len(instance.outages) else 1)
                _search(run)
            proved = run.proved
            with suppress(OutOfTimeError), run.timing("heuristic"):
                close_needless(run)
        except SolverError as error:
            proved, failure = False, str(error)
        return _solution(run, as_built, loading_before, proved, failure)


def warm_up(settings: Settings, model: str | None = "dc") -> None:
    """Load all that the method may need. Only `auto` pays for importing numba."""
    if model == "ac":
        from ots.ac import screening

        screening.load_kernel()
    elif settings.method.family == "auto":
        from ots.methods.auto.warm_up import load_branching, load_screening, load_wandering

        load_branching()
        load_screening()
        load_wandering()


def check(instance: Instance, settings: Settings) -> None:
    """Raise the InputError, if any, that `solve` would raise before it searches."""
    instance = _with_bridges_fixed(instance)
    _check_settings(instance, settings)
    if instance.ac is None:
        first_bounds(instance.hours[0], settings.method)


def optimal_power_flow(instance: Instance, seconds_left: Callable[[], float]) -> Opf:
    """The DC-OPF or the AC-OPF, as the instance asks. Only the second pays for importing IPOPT."""
    if instance.ac is None:
        return dc_opf(instance, seconds_left)
    from ots.ac.opf import AcOpf

    return AcOpf(instance, seconds_left)


def _with_bridges_fixed(instance: Instance) -> Instance:
    network = instance.network
    stay = graph.bridges(network, np.ones(network.n_lines, dtype=bool)) & instance.as_built
    return replace(instance, switchable=(instance.switchable | instance.candidate) & ~stay)


def _check_settings(instance: Instance, settings: Settings) -> None:
    plain = Settings(gap=settings.gap, time_limit=settings.time_limit, threads=settings.threads)
    dc_only = len(instance.outages) or instance.angle_limit is not None or settings != plain
    if instance.ac is not None and (dc_only or instance.later_hours):
        raise InputError(
            "the AC model takes no outages, no angle_limit, no later_hours, and no setting but "
            "gap, time_limit and threads"
        )
    other_way = settings.method.family != "auto" or settings.asks_for_milp
    if other_way and (instance.later_hours or settings.alternatives > 1):
        raise InputError("plans and alternatives need the method auto, and no option of the MILP")
    if settings.alternatives > 1:
        _check_alternatives(instance)
    if settings.solver != "highs":
        find_solver(settings.solver)
    if settings.formulation == "cycle" and len(instance.outages):
        raise InputError("--contingencies needs --formulation angle or shift-factor")
    if settings.formulation == "shift-factor" or len(instance.outages):
        try:
            ShiftFactors(instance.network, np.ones(instance.network.n_lines, dtype=bool))
        except SingularNetworkError:
            raise InputError(
                "a loop of branches has no reactance, so its flows are undetermined. "
                "--contingencies and --formulation shift-factor need it to have some"
            ) from None


def _check_alternatives(instance: Instance) -> None:
    from ots.methods.auto.enumeration import applies

    if instance.max_open is None:
        raise InputError("--alternatives needs --max-open, the budget that they keep")
    if not applies(instance):
        cause = "candidate lines" if instance.candidate.any() else "a generator with no limit"
        raise InputError(f"--alternatives does not combine with {cause}")


def _search(run: Run) -> None:
    settings = run.settings
    if not run.instance.switchable.any():
        # There is one topology. A formulation that the user names is still put to work on it.
        run.ranked_all = True
        if settings.formulation is None or run.best is None or run.instance.later_hours:
            run.raise_bound(run.cost)
            return
    else:
        run.raise_bound(run.opf.transport_bound())
    import_module(settings.method.module).solve(run)


def _outage_loading(run: Run, point: OperatingPoint | None, seconds: float) -> float | None:
    if point is None:
        return None
    end = run.seconds + min(max(seconds, 0.2), run.seconds_to_finish())
    flows = np.column_stack([hour.flow for hour in point.hours])
    return verification.worst_outage_loading(
        run.instance.network, point.closed, flows, lambda: run.seconds < end
    )


def _alternatives(run: Run) -> tuple[OperatingPoint, ...]:
    if (best := run.best) is None or run.settings.alternatives == 1:
        return ()
    others = (other for other in run.alternatives if (other.closed != best.closed).any())
    return (best, *others)[: run.settings.alternatives]


def _solution(
    run: Run,
    as_built: OperatingPoint | None,
    loading_before: float | None,
    proved: bool,
    failure: str,
) -> Solution:
    best, instance = run.best, run.instance
    alternatives = _alternatives(run)
    checked = alternatives or ([best] if best else [])
    faults = [fault for point in checked for fault in verification.point_faults(instance, point)]
    unchanged = best is not None and (best.closed == instance.as_built).all()
    loading_after = loading_before if unchanged else _outage_loading(run, best, np.inf)
    # Closing needless lines may add a rounding error to a gap that was proved.
    proved = run.proved or (
        proved and relative_gap(run.cost, run.lower_bound) <= run.gap + GAP_TOLERANCE
    )
    if faults and not failure:
        failure = "the check failed: " + "; ".join(faults)
    status, message = _status(run, proved, failure)
    return Solution(
        status=status,
        message=message,
        best=best,
        as_built=as_built,
        lower_bound=-np.inf if status == "error" else run.lower_bound,
        verified=best is not None and not faults,
        seconds=run.seconds,
        heuristic_seconds=run.spent["heuristic"],
        tightening_seconds=run.spent["tightening"],
        milp_seconds=run.spent["milp"],
        formulation=run.formulation,
        rounds=tuple(run.rounds),
        trace=tuple(run.trace),
        cuts=run.cuts,
        n1_loading_before=loading_before,
        n1_loading_after=loading_after,
        alternatives=alternatives,
        effort=run.effort,
    )


def _status(run: Run, proved: bool, failure: str) -> tuple[Status, str]:
    if failure:
        return "error", failure
    if proved and run.best and run.settings.alternatives > 1 and not run.ranked_all:
        return "time_limit", "the best topology is proved, but cheaper alternatives may exist"
    if proved:
        return ("optimal", "") if run.best else ("infeasible", "no topology can meet the demand")
    status: Status = "time_limit" if run.best else "no_solution"
    if run.stop.is_set():
        return status, "interrupted"
    return status, "tightened only" if run.settings.tighten_only else ""
