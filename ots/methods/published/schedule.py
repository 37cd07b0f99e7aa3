"""The papers' methods, as published: starting big-Ms, tightening, cuts, and the MILP."""

from dataclasses import replace

import numpy as np

from ots.bounds import cycle_cuts, paths
from ots.bounds.bounds import Bounds
from ots.formulations.common import Rows
from ots.heuristics.greedy import greedy
from ots.methods.published.bounding_problems import BoundingProblems, naive_cost_bound
from ots.methods.published.milp import solve_milp
from ots.methods.published.models import Models
from ots.problem.instance import Instance
from ots.problem.sensitivity import BASE
from ots.run import Run
from ots.settings import Method
from ots.solution import CutReport
from ots.solvers.highs import Program

CUT_ROUNDS = 5


def first_bounds(instance: Instance, method: Method) -> Bounds:
    bounds = paths.starting_bounds(instance)
    if method.family == "conservative":
        bounds = paths.with_conservative_big_ms(instance.network, bounds)
    elif instance.angle_limit is not None:
        bounds = paths.with_angle_big_ms(instance.network, bounds, 2 * instance.angle_limit)
    return paths.require_finite(bounds)


def solve(run: Run, method: Method | None = None) -> None:
    method = method or run.settings.method
    if method.cost_bound == "H":
        with run.timing("heuristic"):
            greedy(run)
    with run.timing("tightening"):
        run.rounds = run.rounds or [first_bounds(run.instance, method)]
        models = Models(run)
        if method.rounds and run.seconds_left() > 0:
            _tighten(run, models, method)
        cuts = {"BasicCycles": "basic", "MoreCycles": "more"}.get(method.family, run.settings.cuts)
        if cuts != "none":
            _add_cuts(run, models, more=cuts == "more")
    if not run.settings.tighten_only:
        with run.timing("milp"):
            solve_milp(run, models, run.rounds[-1])


def _tighten(run: Run, models: Models, method: Method) -> None:
    """Pineda et al., Algorithm 1."""
    instance, start = run.instance, run.rounds[-1]
    cost_bound = run.cost if method.cost_bound == "H" and run.best else naive_cost_bound(instance)
    model = models.build(start, for_bounding=True)
    problems = BoundingProblems(instance, model, start, cost_bound, run.seconds_left)
    run.raise_bound(problems.relaxed_cost)
    for _ in range(method.rounds):
        if run.seconds_left() <= 0:
            return
        if method.family in ("TO", "TR"):
            problems.tighten_big_ms()
        if method.family in ("SR", "TR"):
            problems.tighten_capacities()
        if method.family == "SR":
            everything = np.ones(instance.network.n_lines, dtype=bool)
            problems.adopt(paths.with_path_big_ms(instance, problems.bounds, everything))
        run.rounds.append(problems.bounds.copy())


def _add_cuts(run: Run, models: Models, more: bool) -> None:
    """Kocuk et al., Algorithm 1: rounds of separation on the LP relaxation, before branching."""
    instance, bounds = run.instance, run.rounds[-1]
    cycles = cycle_cuts.cycles_for_cuts(instance.network, more)
    for done in range(CUT_ROUNDS + 1):
        model = models.build(bounds)
        lp = Program(model)
        if lp.solve(run.seconds_left()) != "optimal":
            return
        report = run.cuts or CutReport(0, lp.objective, lp.objective)
        run.cuts = replace(report, count=len(models.rows.cuts), after=lp.objective)
        run.raise_bound(lp.objective)
        values = lp.values()
        lines = [line for state, line in model.f if state == BASE]
        flow, status = np.full(instance.network.n_lines, np.nan), np.ones(instance.network.n_lines)
        flow[lines] = values[lp.columns(model.f[BASE, line] for line in lines)]
        status[instance.switchable] = values[lp.columns(model.z.values())]
        # The shift-factor formulation knows the flows of only some lines.
        known = [cycle for cycle in cycles if not np.isnan(flow[[line for line, _ in cycle]]).any()]
        if done == CUT_ROUNDS or not (
            cuts := cycle_cuts.separate(instance, bounds, known, flow, status)
        ):
            return
        models.rows |= Rows(cuts=tuple(cuts))
