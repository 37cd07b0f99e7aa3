"""The final MILP on any other solver that Pyomo can drive."""

import logging
from typing import Any

import numpy as np
import pyomo.core as pyo

from ots.errors import InputError
from ots.solvers.report import Effort, MilpReport, Outcome

_OUTCOMES: dict[str, Outcome] = {
    "convergenceCriteriaSatisfied": "optimal",
    "optimal": "optimal",
    "provenInfeasible": "infeasible",
    "infeasible": "infeasible",
    "maxTimeLimit": "stopped",
    "interrupted": "stopped",
}

# SCIP holds the interpreter while it runs, so nothing would empty the pipe that Pyomo gives it for
# its log, and a long solve would hang for ever.
_QUIET = {"scip": {"display/verblevel": 0}}

# Pyomo's older interfaces have no common names for the gap and the number of threads.
_OLDER_OPTIONS = {
    "cbc": ("ratioGap", "threads"),
    "glpk": ("mipgap", None),
    "cplex": ("mipgap", "threads"),
}


def find_solver(name: str) -> Any:
    """The solver's Pyomo interface, preferring one that needs no executable."""
    import pyomo.environ
    from pyomo.common.log import LoggingIntercept
    from pyomo.contrib.solver.common.factory import SolverFactory

    with LoggingIntercept(module="pyomo", level=logging.WARNING):
        for known in (f"{name}_direct", name):
            if known in SolverFactory and (solver := SolverFactory(known)).available():
                return solver
        if name in pyomo.environ.SolverFactory:
            solver = pyomo.environ.SolverFactory(name)
            if solver.available(exception_flag=False):
                return solver
    hint = "; install it with pip install 'ots-pipeline[scip]'" if name == "scip" else ""
    raise InputError(f"--solver: Pyomo finds no installed solver named {name!r}{hint}")


def solve_milp(
    name: str, model: pyo.ConcreteModel, variables: list[Any], seconds: float, gap: float
) -> MilpReport:
    """Solve on one thread, from the binaries' values if any, and report those of `variables`."""
    from pyomo.contrib.solver.common.base import SolverBase

    solver = find_solver(name)
    run = _solve if isinstance(solver, SolverBase) else _solve_older
    condition, bound, found, effort = run(name, solver, model, max(seconds, 0.01), gap)
    # A variable that no constraint mentions gets no value: any within its bounds will do.
    values = (
        [v.value if v.value is not None else np.clip(1.0, v.lb, v.ub) for v in variables]
        if found
        else None
    )
    outcome = _OUTCOMES.get(condition, "failed")
    known = bound is not None and outcome in ("optimal", "stopped") and abs(bound) < 1e19
    return MilpReport(
        outcome, bound if known else -np.inf, None if values is None else np.array(values), effort
    )


def _solve(
    name: str, solver: Any, model: pyo.ConcreteModel, seconds: float, gap: float
) -> tuple[str, Any, bool, Effort | None]:
    binaries = [v for v in model.component_data_objects(pyo.Var) if v.is_integer()]
    known = bool(binaries) and all(v.value is not None for v in binaries)
    option = "warmstart_discrete_vars"
    start = {option: known} if option in solver.CONFIG else {}
    results = solver.solve(
        model,
        **start,
        solver_options=_QUIET.get(name.split("_")[0], {}),
        time_limit=seconds,
        rel_gap=gap,
        threads=1,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    found = results.solution_status.name in ("optimal", "feasible")
    if found:
        results.solution_loader.load_vars()
    return results.termination_condition.name, results.objective_bound, found, _effort(solver)


def _effort(solver: Any) -> Effort | None:
    """Pyomo has no common way to ask for it, so only SCIP's is known."""
    if not hasattr(scip := getattr(solver, "_solver_model", None), "getNTotalNodes"):
        return None
    assert scip is not None
    rows = scip.getConss(transformed=False)
    nonzeros = sum(map(scip.getConsNVars, rows))
    columns, nodes = scip.getNVars(transformed=False), scip.getNTotalNodes()
    return Effort(len(rows), columns, nonzeros, nodes, scip.getSolvingTime())


def _solve_older(
    name: str, solver: Any, model: pyo.ConcreteModel, seconds: float, gap: float
) -> tuple[str, Any, bool, Effort | None]:
    keys = _OLDER_OPTIONS.get(name.split("_")[0], (None, None))
    options = {key: value for key, value in zip(keys, (gap, 1), strict=True) if key}
    results = solver.solve(
        model, timelimit=int(np.ceil(seconds)), options=options, load_solutions=False
    )
    found = len(results.solution) > 0
    if found:
        model.solutions.load_from(results)
    return results.solver.termination_condition.name, results.problem.lower_bound, found, None
