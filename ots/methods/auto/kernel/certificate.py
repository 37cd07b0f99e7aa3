"""Proofs that hold whatever errors the simplex method has made.

Any multipliers u on the dependent quantities give an identity, Σ u·(q − rows·x − constant) = 0.
If the least value of that sum over the quantities' ranges is positive, nothing in those ranges is
a solution. The sum splits by switch, so it also says which decisions the proof needs.
"""

from ots.methods.auto.kernel.state import (
    CLOSED,
    CUTOFF,
    OPEN,
    UNDECIDED,
    Problem,
    Tableau,
    compiled,
    inlined,
)
from ots.problem.instance import Floats

ROUNDING = 1e-13
"""The share of the terms' total size that is given away to rounding."""


@compiled
def multipliers(problem: Problem, lp: Tableau) -> float:
    """Fill `lp.weight` from the entering form, and return the identity's constant."""
    (m, n), weight = problem.rows.shape, lp.weight
    for i in range(m):
        weight[i] = 0.0
    weight[int(lp.form[0])] += lp.form[2]
    weight[max(int(lp.form[1]), 0)] += lp.form[3]
    for j in range(n):
        if abs(lp.row[j]) > 1e-12:
            weight[lp.slot_terms[j, 0]] -= lp.row[j] * lp.slot_weights[j, 0]
            weight[max(lp.slot_terms[j, 1], 0)] -= lp.row[j] * lp.slot_weights[j, 1]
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
    weight, cost = lp.weight, len(lp.weight) - 1
    total = constant + weight[cost] * (problem.low[cost] if weight[cost] > 0 else lp.limits[CUTOFF])
    size, weight[cost] = abs(constant) + abs(total), 0.0
    for switch in range(len(lp.status)):
        for status in (OPEN, CLOSED):
            term, openness = 0.0, problem.openness[switch]
            if openness >= 0 and status == OPEN:
                term, weight[openness] = weight[openness], 0.0
            for pair in range(problem.first_pair[switch], problem.first_pair[switch + 1]):
                i = problem.pairs[pair, 0 if status == CLOSED else 1]
                term += min(weight[i] * problem.low[i], weight[i] * problem.high[i])
                weight[i] = 0.0
            lp.term[switch, status] = term
        status = lp.status[switch]
        term = (
            min(lp.term[switch, 0], lp.term[switch, 1])
            if status == UNDECIDED
            else lp.term[switch, status]
        )
        total += term
        size += abs(term)
    curved, curved_size = least_over_curves(problem, weight)
    total += curved
    size += curved_size
    for i in range(cost):
        term = min(weight[i] * problem.low[i], weight[i] * problem.high[i])
        total += term
        size += abs(term)
    return total - ROUNDING * (1 + size)


@inlined
def least_over_curves(problem: Problem, weight: Floats) -> tuple[float, float]:
    """The least of weight · q over the quadratic costs, and the size of its terms.

    It sets their weights to zero.
    """
    total, size = 0.0, 0.0
    for curve in range(len(problem.curves)):
        p, y = problem.curves[curve, 0], problem.curves[curve, 1]
        term = _least_of_parabola(
            weight[y] * problem.curvature[curve], weight[p], problem.low[p], problem.high[p]
        )
        weight[p], weight[y] = 0.0, 0.0
        total += term
        size += abs(term)
    return total, size


@inlined
def _least_of_parabola(a: float, b: float, low: float, high: float) -> float:
    """The least of a·p² + b·p for p from `low` to `high`."""
    inner = min(max(-b / (2 * a), low), high) if a > 0 else low
    return min((a * inner + b) * inner, (a * low + b) * low, (a * high + b) * high)


@inlined
def contradiction(problem: Problem, lp: Tableau) -> float:
    """By how much the entering form is out of reach. Positive proves the statuses impossible."""
    return least_value(problem, lp, multipliers(problem, lp))
