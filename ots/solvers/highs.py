"""A program built once in HiGHS, then changed in place. Only this module knows highspy."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np
import pyomo.core as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from ots.errors import SolverError
from ots.problem.instance import Floats, Ints
from ots.solvers.report import Effort, MilpReport, Outcome

_Status = highspy.HighsModelStatus
_OUTCOMES: dict[Any, Outcome] = {
    _Status.kOptimal: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kObjectiveBound: "infeasible",
    _Status.kUnbounded: "unbounded",
    _Status.kTimeLimit: "stopped",
    _Status.kInterrupt: "stopped",
    _Status.kSolutionLimit: "stopped",  # also a limit on nodes
}
_thread = threading.local()


@contextmanager
def _own_scheduler() -> Iterator[None]:
    """HiGHS keeps its pool of threads from run to run, and refuses a run that wants another size.

    So drop the pool that the user's own runs left, and leave none of ours behind.
    """
    if getattr(_thread, "in_highs", False):  # an LP in a MILP's callback, which needs its pool
        yield
        return
    _thread.in_highs = True
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)
        _thread.in_highs = False


class LinearProgram:
    """It keeps its basis from one solve to the next. Rows are added after the columns."""

    def __init__(self, lower: Floats, upper: Floats, cost: Floats, offset: float) -> None:
        self.cost, self.offset, self._highs = cost, offset, highspy.Highs()
        self.set_options(output_flag=False, threads=1)
        _check(self._highs.addVars(len(lower), lower, upper))
        _check(self._highs.changeObjectiveOffset(offset))
        self.set_objective(cost)

    @property
    def n_rows(self) -> int:
        return self._highs.getNumRow()

    def set_options(self, **options: bool | int | float | str) -> None:
        for name, value in options.items():
            _check(self._highs.setOptionValue(name, value))

    def set_objective(self, cost: Floats) -> None:
        _check(self._highs.changeColsCost(len(cost), np.arange(len(cost)), cost))

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        _check(self._highs.changeColsBounds(len(columns), columns, lower, upper))

    def set_bound(self, column: int, lower: float, upper: float) -> None:
        _check(self._highs.changeColBounds(column, lower, upper))

    def set_row(
        self, row: int, column: int, coefficient: float, lower: float, upper: float
    ) -> None:
        """Change one coefficient of a row, and its range."""
        _check(self._highs.changeCoeff(row, column, coefficient))
        _check(self._highs.changeRowBounds(row, lower, upper))

    def add_rows(self, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        parts = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        _check(self._highs.addRows(len(lower), lower, upper, *parts))

    def add_two_term_rows(
        self, first: Ints, second: Ints, factor: Floats, lower: Floats, upper: Floats
    ) -> None:
        """Rows x[first] + factor · x[second]."""
        rows = np.tile(np.arange(len(first)), 2)
        entries = np.append(np.ones(len(first)), factor), (rows, np.append(first, second))
        self.add_rows(sparse.csr_array(entries, shape=(len(first), len(self.cost))), lower, upper)

    def delete_rows(self, rows: Ints) -> None:
        _check(self._highs.deleteRows(len(rows), rows))

    def solve(self, seconds: float, below: float = np.inf) -> Outcome:
        """Solve as an LP. It may end as infeasible once its value is known to pass `below`."""
        self.set_options(objective_bound=below)
        outcome = self._run(seconds)
        for solver in ("simplex", "ipm"):
            if outcome == "failed":
                # A warm start can end in numerical trouble that a cold one avoids.
                self._highs.clearSolver()
                self.set_options(solver=solver)
                outcome = self._run(seconds)
                self.set_options(solver="choose")
        return outcome

    def _run(self, seconds: float) -> Outcome:
        # HiGHS measures its limit against all runs of this model together.
        self.set_options(time_limit=self._highs.getRunTime() + max(seconds, 0.0))
        with _own_scheduler():
            self._highs.run()
        status = self._highs.getModelStatus()
        if status == _Status.kUnboundedOrInfeasible:
            return self._unbounded_or_infeasible(seconds)
        return _OUTCOMES.get(status, "failed")

    def _unbounded_or_infeasible(self, seconds: float) -> Outcome:
        """Presolve cannot always tell which. Without an objective, nothing is unbounded."""
        cost = np.array(self._highs.getLp().col_cost_)
        if not cost.any():
            return "infeasible"
        self.set_objective(np.zeros(len(cost)))
        outcome = self._run(seconds)
        self.set_objective(cost)
        return "unbounded" if outcome == "optimal" else outcome

    @property
    def objective(self) -> float:
        return self._highs.getObjectiveValue()

    def values(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    def duals(self) -> Floats:
        return np.array(self._highs.getSolution().row_dual)

    def reduced_costs(self) -> Floats:
        return np.array(self._highs.getSolution().col_dual)


class Program(LinearProgram):
    """A Pyomo model, linear or mixed-integer, compiled once."""

    def __init__(self, model: pyo.ConcreteModel, *, integer: bool = False) -> None:
        # The compiler drops a variable that nothing mentions, and a model that has none.
        model.anchor = pyo.Var(bounds=(0, 0))
        variables = list(model.component_data_objects(pyo.Var))
        model.mention = pyo.Constraint(expr=pyo.quicksum(variables) == 0)
        form = LinearStandardFormCompiler().write(
            model, format=StandardFormFormat.MIXED_STANDARD_FORM
        )
        kept = [i for i, row in enumerate(form.rows) if row.constraint is not model.mention]
        model.del_component(model.mention)

        self._column = {id(variable): j for j, variable in enumerate(form.columns)}
        self._row = {id(form.rows[i].constraint): k for k, i in enumerate(kept)}
        self.matrix = sparse.csr_array(form.A)[kept]
        sense = np.array([form.rows[i].bound_type for i in kept])
        right = np.asarray(form.rhs, dtype=float)[kept]
        lower = np.array([-np.inf if v.lb is None else v.lb for v in form.columns], dtype=float)
        upper = np.array([np.inf if v.ub is None else v.ub for v in form.columns], dtype=float)
        kinds = np.array([integer and v.is_integer() for v in form.columns], dtype=np.int32)
        self._integer = bool(kinds.any())

        super().__init__(lower, upper, form.c.toarray()[0], float(form.c_offset[0]))
        self.add_rows(
            self.matrix, np.where(sense > 0, -np.inf, right), np.where(sense < 0, np.inf, right)
        )
        if self._integer:
            _check(
                self._highs.changeColsIntegrality(
                    len(kinds), np.arange(len(kinds)), kinds.astype(np.uint8)
                )
            )

    def columns(self, variables: Iterable[Any]) -> Ints:
        return np.array([self._column[id(variable)] for variable in variables], dtype=np.int64)

    def rows(self, constraints: Iterable[Any]) -> Ints:
        return np.array([self._row[id(constraint)] for constraint in constraints], dtype=np.int64)

    def solve_milp(
        self,
        seconds: float,
        gap: float,
        start: tuple[Ints, Floats] | None,
        on_solution: Callable[[Floats], None],
        keep_going: Callable[[float], bool],
    ) -> MilpReport:
        """`keep_going` gets the lower bound now and then. Returning False stops the solve."""
        highs = self._highs
        self.set_options(mip_rel_gap=gap)
        if start is not None and self._integer:
            highs.setSolution(len(start[0]), start[0].astype(np.int32), start[1])
        highs.cbMipImprovingSolution.subscribe(
            lambda event: on_solution(np.array(event.data_out.mip_solution))
        )
        highs.cbMipInterrupt.subscribe(
            lambda event: event.interrupt(not keep_going(event.data_out.mip_dual_bound))
        )
        outcome = self._run(seconds)
        info = highs.getInfo()
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        size = highs.getNumRow(), highs.getNumCol(), highs.getNumNz()
        effort = Effort(*size, max(info.mip_node_count, 0), highs.getRunTime())
        if outcome == "optimal" and not self._integer:
            return MilpReport(outcome, self.objective, self.values(), effort)
        bound = (
            info.mip_dual_bound if self._integer and outcome in ("optimal", "stopped") else -np.inf
        )
        return MilpReport(outcome, bound, self.values() if found else None, effort)


def _check(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the model: it holds a number too large, or none at all")
