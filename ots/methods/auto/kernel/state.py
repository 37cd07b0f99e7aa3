"""The arrays that the compiled routines work on.

The problem has quantities q, all with finite bounds. The first n are free: outputs, the quadratic
costs' epigraphs, the slacks v, and sometimes the switches' openness. The rest are linear in those:
balances, flows, the budget and, last of all, the cost. A pair (f, v) belongs to a switch: closed
makes v zero, and open makes f zero. A literal is 2 · switch + status.
"""

from typing import NamedTuple, get_args

import numpy as np

from ots.compiler import compiled
from ots.problem.instance import Floats, Ints

OPEN, CLOSED, UNDECIDED = 0, 1, -1
CUTOFF, CURVE_TOLERANCE, PIVOTS, NEXT_RESTART = range(4)
FACES = 4
"""A pair's hull has a face for each choice of the ends of its flow's and its slack's ranges."""

Form = tuple[int, int, float, float, float]
"""(i, k, a, b, least) is a · q[i] + b · q[k] ≥ least. A quantity's own bound has k = i, b = 0."""


class Problem(NamedTuple):
    rows: Floats
    """q = rows · q[:n] + constant. The first n rows are the identity."""
    constant: Floats
    low: Floats
    """For a pair, the range of f while closed and of v while open."""
    high: Floats
    flow: Ints
    """Each pair's f, its v and its switch, sorted by switch."""
    slack: Ints
    switch: Ints
    first_pair: Ints
    """Where each switch's pairs begin."""
    openness: Ints
    """Each switch's quantity 1 − z. It is −1 unless a budget or a cost of switching needs one."""
    output: Ints
    """Each quadratic cost's p and its y = curvature · p²."""
    epigraph: Ints
    curvature: Floats
    influence: Floats
    """How strongly each switch's slacks move each quantity."""
    rule: Ints
    """Of the first `rule_size` literals in each row, at least `rule_least` hold."""
    rule_size: Ints
    rule_least: Ints


class Tableau(NamedTuple):
    """The quantities in terms of n slots. A slot is a form that is held at some value."""

    slope: Floats
    """∂q/∂slot, with one more row at the end for the objective."""
    value: Floats
    slots: Floats
    """Their forms: a quantity's own bound, a face of a pair's hull, or a tangent to a cost."""
    slot_value: Floats
    slot_low: Floats
    slot_high: Floats
    low: Floats
    """The quantities' bounds under the switches' present statuses."""
    high: Floats
    status: Ints
    faces: Floats
    """For each pair, the FACES forms that hold while it is undecided."""
    entering: Floats
    """One form, which is about to take a slot."""
    row: Floats
    """Its slopes."""
    weight: Floats
    """A certificate's multipliers."""
    term: Floats
    """Its least value over each switch's pairs, by status."""
    limits: Floats
    """The CUTOFF on the cost, the CURVE_TOLERANCE by which a y may fall short of its parabola,
    the count of PIVOTS so far, and the count at which the NEXT_RESTART is due."""


@compiled
def get_form(forms: Floats, r: int) -> Form:
    return int(forms[r, 0]), int(forms[r, 1]), forms[r, 2], forms[r, 3], forms[r, 4]


@compiled
def set_form(forms: Floats, r: int, form: Form) -> None:
    forms[r, 0], forms[r, 1], forms[r, 2], forms[r, 3], forms[r, 4] = form


def new_tableau(problem: Problem) -> Tableau:
    (m, n), switches, form = problem.rows.shape, len(problem.openness), len(get_args(Form))
    return Tableau(
        slope=np.zeros((m + 1, n)),
        value=np.zeros(m + 1),
        slots=np.zeros((n, form)),
        slot_value=np.zeros(n),
        slot_low=np.zeros(n),
        slot_high=np.zeros(n),
        low=np.zeros(m),
        high=np.zeros(m),
        status=np.full(switches, UNDECIDED),
        faces=np.zeros((FACES * len(problem.flow), form)),
        entering=np.zeros((1, form)),
        row=np.zeros(n),
        weight=np.zeros(m),
        term=np.zeros((switches, 2)),
        limits=np.zeros(NEXT_RESTART + 1),
    )
