"""The final MILP, solved again with more rows until its answer holds for the true problem."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ots.bounds.bounds import Bounds
from ots.errors import OutOfTimeError, SolverError
from ots.formulations.common import Model, Rows
from ots.problem import rules
from ots.problem.instance import Floats, Mask
from ots.problem.sensitivity import BASE
from ots.run import Run
from ots.solvers import other
from ots.solvers.highs import Program
from ots.solvers.report import MilpReport

_EARLY_STOP = 1 / 6
"""HiGHS ignores its clock within a round of cuts, which takes seconds on thousands of buses. So
`auto` starts no round for which the last one's time is not left, up to this share of the limit."""


class GrowingModel(Protocol):
    """A formulation that holds only the rows which its solutions have broken so far."""

    rows: Rows

    def build(self, bounds: Bounds) -> Model: ...

    def add_violated(self, closed: Mask, output: Floats, flow: Floats) -> bool: ...


def solve_milp(run: Run, models: GrowingModel, bounds: Bounds) -> None:
    instance = run.instance
    models.rows |= Rows(rules=tuple(rules.symmetry_rules(instance)))
    presolve, holds_best = True, True
    while not run.finished:
        model = models.build(bounds)
        flows = [line for state, line in model.f if state == BASE]
        variables = [*model.z.values(), *model.p.values(), *(model.f[BASE, line] for line in flows)]
        report = _solve(run, model, variables, presolve)
        run.effort = report.effort and report.effort.after(run.effort)
        if report.values is not None:
            closed = _topology(run, report.values)
            run.offer(run.connected(closed))
        bound = np.inf if report.outcome == "infeasible" else report.bound
        if report.outcome in ("failed", "unbounded") or (holds_best and passes_best(run, bound)):
            # HiGHS's presolve has been known to cut off the optimum of big-M models.
            if not presolve or run.settings.solver != "highs":
                raise SolverError(
                    f"{run.settings.solver} failed, or gave a bound above a known cost"
                )
            presolve = False
            continue
        run.raise_bound(bound)
        if report.outcome != "optimal" or report.values is None or run.proved:
            return
        flow = np.zeros(instance.network.n_lines)
        _, output, flow[flows] = np.split(report.values, np.cumsum([len(model.z), len(model.p)]))
        if not models.add_violated(closed, output, flow):
            # A binary within tolerance of 1 let flow leak. The topology's true cost is now known.
            models.rows |= Rows(rules=(rules.other_than(instance, closed),))
            holds_best = False


def passes_best(run: Run, bound: float) -> bool:
    return bound > run.cost + 1e-5 * (1 + abs(run.cost))


def _topology(run: Run, values: Floats) -> Mask:
    closed = ~run.instance.switchable
    closed[run.instance.switchable] = values[: run.instance.switchable.sum()] > 0.5
    return closed


def _solve(run: Run, model: Model, variables: list[Any], presolve: bool) -> MilpReport:
    """The report's values are those of `variables`, which begin with the statuses."""
    instance = run.instance
    # Leave part of the gap for rounding, and for the tangents' error.
    gap = run.gap * (0.5 if len(model.y) else 0.98)
    statuses = np.zeros(0)
    if run.best is not None:
        statuses = rules.in_symmetry_order(instance, run.best.closed)[instance.switchable].astype(
            float
        )
    if run.settings.solver != "highs":
        for variable, status in zip(variables, statuses, strict=False):
            variable.set_value(status, skip_validation=True)
        return other.solve_milp(run.settings.solver, model, variables, run.seconds_left(), gap)

    program = Program(model, integer=True)
    program.set_options(presolve="choose" if presolve else "off", mip_abs_gap=1e-9)
    columns = program.columns(variables)
    start = (columns[: len(statuses)], statuses) if len(statuses) else None

    def on_solution(values: Floats) -> None:
        with suppress(OutOfTimeError, SolverError):  # nothing may be raised through HiGHS
            run.offer(run.connected(_topology(run, values[columns])))

    # The papers' methods are baselines, so they keep their whole time limit.
    is_auto, heard = run.settings.method.family == "auto", run.seconds
    most_given_up = _EARLY_STOP * run.settings.time_limit if is_auto else 0.0

    def keep_going(bound: float) -> bool:
        nonlocal heard
        silence, heard = run.seconds - heard, run.seconds
        # A bound near the best cost waits for the end, where it is checked.
        if bound < run.cost - run.gap * abs(run.cost) if run.best else np.isfinite(bound):
            run.raise_bound(bound)
        return run.seconds_left() > min(silence, most_given_up)

    report = program.solve_milp(run.seconds_left(), gap, start, on_solution, keep_going)
    return replace(report, values=None if report.values is None else report.values[columns])
