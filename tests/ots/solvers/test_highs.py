from dataclasses import replace

import highspy
import numpy as np
import pyomo.core as pyo
import pytest

from ots import Method, Settings, solve
from ots.solvers.highs import Program
from tests.oracle import assert_optimal, random_instance


def users_own_run(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVar(0, 1)
    return highs.run()


@pytest.mark.parametrize("method", ["auto", "SO"])
def test_a_users_own_runs_with_two_threads_and_ours_take_turns(method):
    instance = random_instance("all", 0)
    for _ in range(2):
        assert users_own_run(2) == highspy.HighsStatus.kOk
        assert_optimal(instance, solve(instance, Settings(Method.parse(method))))


@pytest.mark.parametrize(("total", "outcome"), [(8, "unbounded"), (7, "infeasible")])
def test_unbounded_is_told_from_infeasible(total, outcome):
    """Of both, HiGHS's presolve says only that it is one or the other."""
    model = pyo.ConcreteModel()
    model.free = pyo.Var(bounds=(0, None))
    model.n = pyo.Var(range(2), domain=pyo.NonNegativeIntegers)
    model.row = pyo.Constraint(expr=3 * model.n[0] + 5 * model.n[1] == total)
    model.cost = pyo.Objective(expr=-model.free)
    report = Program(model, integer=True).solve_milp(60, 0, None, print, lambda _: True)
    assert report.outcome == outcome


def test_a_number_that_highs_refuses_is_an_error_result():
    instance = random_instance("all", 0)
    network = replace(instance.network, reactance=np.full(instance.network.n_lines, 1e-17))
    solution = solve(replace(instance, network=network), Settings(Method.parse("SO")))
    assert solution.status == "error" and "too large" in solution.message
