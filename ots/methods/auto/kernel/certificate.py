"""Proofs that hold whatever errors the simplex method has made.

Any multipliers u on the dependent quantities give an identity, Σ u·(q − rows·x − constant) = 0.
If the least value of that sum over the quantities' ranges is positive, nothing in those ranges is
a solution. The sum splits by switch, so it also says which decisions the proof needs.
"""

from ots.compiler import compiled
from ots.methods.auto.kernel import state
from ots.methods.auto.kernel.state import CLOSED, OPEN, UNDECIDED, Problem, Tableau, get_form
from ots.problem.instance import Floats

ROUNDING = 1e-13
"""The share of the terms' total size that is given away to rounding: 450 times a float's own."""
_NEGLIGIBLE = 1e-12  # any multipliers are valid, so those that are only noise can be left out


@compiled
def multipliers(problem: Problem, lp: Tableau) -> float:
    """Fill `lp.weight` from the entering form, and return the identity's constant."""
    (m, n), weight = problem.rows.shape, lp.weight
    for i in range(m):
        weight[i] = 0.0
    i, k, a, b, _ = get_form(lp.entering, 0)
    weight[i] += a
    weight[k] += b
    for j in range(n):
        if abs(lp.row[j]) > _NEGLIGIBLE:
            i, k, a, b, _ = get_form(lp.slots, j)
            weight[i] -= lp.row[j] * a
            weight[k] -= lp.row[j] * b
    for j in range(n):
        weight[j] = 0.0
    constant = 0.0
    for i in range(n, m):
        u = weight[i]
        if u != 0.0:
            constant -= u * problem.constant[i]
            for j in range(n):
                weight[j] -= u * problem.rows[i, j]
    return constant


@compiled
def least_value(problem: Problem, lp: Tableau, constant: float) -> float:
    """The least of constant + weight · q under the present statuses. Fills `lp.term`."""
    weight, cost, cutoff = lp.weight, len(lp.weight) - 1, lp.limits[state.CUTOFF]
    total = constant + weight[cost] * (problem.low[cost] if weight[cost] > 0 else cutoff)
    size, weight[cost] = abs(constant) + abs(total), 0.0
    for switch in range(len(lp.status)):
        for status in (OPEN, CLOSED):
            term, openness = 0.0, problem.openness[switch]
            if openness >= 0 and status == OPEN:
                term, weight[openness] = weight[openness], 0.0
            for pair in range(problem.first_pair[switch], problem.first_pair[switch + 1]):
                i = problem.flow[pair] if status == CLOSED else problem.slack[pair]
                term += min(weight[i] * problem.low[i], weight[i] * problem.high[i])
                weight[i] = 0.0
            lp.term[switch, status] = term
        term = min(lp.term[switch, OPEN], lp.term[switch, CLOSED])
        if lp.status[switch] != UNDECIDED:
            term = lp.term[switch, lp.status[switch]]
        total, size = total + term, size + abs(term)
    curved, curved_size = least_over_curves(problem, weight)
    total, size = total + curved, size + curved_size
    for i in range(cost):
        term = min(weight[i] * problem.low[i], weight[i] * problem.high[i])
        total, size = total + term, size + abs(term)
    return total - ROUNDING * (1 + size)


@compiled
def least_over_curves(problem: Problem, weight: Floats) -> tuple[float, float]:
    """The least of weight · q over the quadratic costs, and its size. It zeroes their weights."""
    total, size = 0.0, 0.0
    for curve in range(len(problem.curvature)):
        p, y = problem.output[curve], problem.epigraph[curve]
        # The least of a·p² + b·p lies at an end of p's range, or at the vertex.
        a, b = weight[y] * problem.curvature[curve], weight[p]
        low, high = problem.low[p], problem.high[p]
        inner = min(max(-b / (2 * a), low), high) if a > 0 else low
        term = min((a * inner + b) * inner, min((a * low + b) * low, (a * high + b) * high))
        weight[p], weight[y] = 0.0, 0.0
        total, size = total + term, size + abs(term)
    return total, size


@compiled
def contradiction(problem: Problem, lp: Tableau) -> float:
    """By how much the entering form is out of reach. Positive proves the statuses impossible."""
    return least_value(problem, lp, multipliers(problem, lp))
