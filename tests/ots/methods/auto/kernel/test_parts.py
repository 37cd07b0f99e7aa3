"""The simplex method against HiGHS, and the certificates and clauses against enumeration."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from ots import Settings
from ots.methods.auto.kernel import bounding, clauses, search
from ots.methods.auto.kernel.state import CLOSED, CUTOFF, OPEN, UNDECIDED
from ots.methods.auto.relaxation import Relaxation
from ots.run import Run
from tests.oracle import random_instance

KINDS = ("all", "shifts", "negative", "angle limits", "tight", "priced")
each_instance = pytest.mark.parametrize(("kind", "seed"), list(product(KINDS, range(2))))


@cache
def dense(kind, seed):
    """The kernel's problem, and HiGHS's solution of it for every choice of statuses."""
    instance = random_instance(kind, seed)
    relaxation = Relaxation(Run(instance, Settings(), None, None), instance)
    problem = relaxation.model.problem
    every = product((OPEN, CLOSED), repeat=len(problem.openness))
    return relaxation, problem, {status: by_highs(problem, np.array(status)) for status in every}


def by_highs(problem, status):
    """All quantities at the optimum, with the cost last. None if there is none."""
    low, high, closed = problem.low.copy(), problem.high.copy(), status[problem.switch] == CLOSED
    zero = np.where(closed, problem.slack, problem.flow)
    low[zero] = high[zero] = 0.0
    counted = problem.openness >= 0
    low[problem.openness[counted]] = high[problem.openness[counted]] = status[counted] == OPEN
    rows, constant = problem.rows, problem.constant
    limits = np.vstack([rows, -rows]), np.append(high - constant, constant - low)
    found = linprog(rows[-1], *limits, bounds=(None, None))
    return rows @ found.x + constant if found.status == 0 else None


def tableau(relaxation, status, cutoff):
    lp = relaxation.tableau()
    relaxation.prepare(lp, np.array(status))
    lp.limits[CUTOFF] = cutoff
    return lp


def middle_cost(problem, solutions):
    costs = [q[-1] for q in solutions.values() if q is not None]
    return np.quantile(costs, 0.3) + 1e-4 if costs else problem.high[-1]


@each_instance
def test_the_simplex_method_agrees_with_highs(kind, seed):
    relaxation, problem, solutions = dense(kind, seed)
    for status, wanted in solutions.items():
        lp = tableau(relaxation, status, problem.high[-1])
        excess = search.relaxation_bound(problem, lp)
        if wanted is None:
            assert excess > 0
        else:
            assert lp.value[len(lp.low) - 1] == pytest.approx(wanted[-1], abs=1e-5)
            assert problem.high[-1] + excess == pytest.approx(wanted[-1], abs=1e-5)


@each_instance
def test_a_certificate_holds_even_if_the_tableau_is_wrong(kind, seed):
    relaxation, problem, solutions = dense(kind, seed)
    rng, cutoff = np.random.default_rng(seed), middle_cost(problem, solutions)
    for _ in range(100):
        status = rng.choice([OPEN, CLOSED, CLOSED, UNDECIDED], len(problem.openness))
        within = [
            q[-1]
            for own, q in solutions.items()
            if q is not None and ((status == UNDECIDED) | (status == own)).all()
        ]
        lp = tableau(relaxation, status, cutoff)
        for _ in range(2):
            excess = search.relaxation_bound(problem, lp)
            proved = cutoff + min(excess, 0)
            assert proved <= min(within, default=np.inf) + 1e-7
            lp.slope[:] *= rng.normal(1, 0.05, lp.slope.shape)


@each_instance
def test_tightened_ranges_hold_for_every_topology_below_the_cutoff(kind, seed):
    relaxation, start, solutions = dense(kind, seed)
    problem = start._replace(low=start.low.copy(), high=start.high.copy())
    cutoff, pairs = middle_cost(problem, solutions), range(len(problem.switch))
    lp = tableau(relaxation, np.full(len(problem.openness), UNDECIDED), cutoff)
    kinds = (problem.slack, OPEN), (problem.flow, CLOSED)
    tasks = [(q[k], s, problem.switch[k], on) for q, on in kinds for s in (1, -1) for k in pairs]
    left = bounding.tighten(problem, lp, np.array(tasks))
    for status, q in solutions.items():
        if q is not None and q[-1] < cutoff:
            own = np.where(np.array(status)[problem.switch] == CLOSED, problem.flow, problem.slack)
            assert left and ((lp.status == UNDECIDED) | (lp.status == status)).all()
            assert (problem.low[own] <= q[own] + 1e-7).all()
            assert (q[own] <= problem.high[own] + 1e-7).all()
            assert (problem.high - problem.low).sum() < (start.high - start.low).sum()


def with_random_rules(problem, number, rng):
    """Each demands one of three statuses, so that many statuses are forced, and for a reason."""
    switches = rng.random((number, len(problem.openness))).argsort()[:, :3]
    rule = (2 * switches + rng.integers(0, 2, switches.shape)).astype(np.int32)
    return problem._replace(rule=rule, rule_size=np.full(number, 3), rule_least=np.full(number, 1))


def obeys(problem, status):
    return (np.array(status)[problem.rule // 2] == problem.rule % 2).any(axis=1).all()


def test_no_clause_rules_out_a_topology_below_the_cutoff():
    learned, rng = 0, np.random.default_rng(0)
    for kind, seed, rules in product(KINDS, range(2), range(0, 24, 3)):
        relaxation, problem, solutions = dense(kind, seed)
        problem = with_random_rules(problem, rules, rng)
        costs = {s: q[-1] for s, q in solutions.items() if q is not None and obeys(problem, s)}
        cutoff, count = middle_cost(problem, solutions), len(problem.openness)
        lp, trail = tableau(relaxation, [UNDECIDED] * count, cutoff), clauses.new_trail(count, 50)
        while (outcome := search.search(problem, lp, trail, 1.0)) != search.EXHAUSTED:
            for k in range(trail.tally[clauses.CLAUSES]):
                switches, wanted = np.divmod(trail.clause[k, : trail.clause_size[k]], 2)
                cheap = (np.array(status) for status, cost in costs.items() if cost < cutoff - 1e-5)
                assert all((status[switches] == wanted).any() for status in cheap)
                learned += 1
            if outcome == search.FOUND:
                assert costs[tuple(lp.status)] <= cutoff + 1e-5
                cutoff = lp.limits[CUTOFF] = costs[tuple(lp.status)] - 1e-4
        assert min(costs.values(), default=np.inf) >= cutoff
    assert learned > 50
