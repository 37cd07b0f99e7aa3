"""The arrays that the compiled routines work on.

The problem has quantities q, all with finite bounds. The first n are free: outputs, the quadratic
costs' epigraphs, the slacks v, and sometimes the switches' openness. The rest are linear in those:
balances, flows, the budget and, last of all, the cost. A pair (f, v) belongs to a switch: closed
makes v zero, and open makes f zero.
"""

from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ots.problem.instance import Floats, Ints

OPEN, CLOSED, UNDECIDED = 0, 1, -1

# Sums may be reordered, which lets them use vector instructions; infinities keep their meaning.
# Nothing allocates, so reference counting is off: on these tuples it would cost more than a pivot.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_INNER: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
compiled: Callable[..., Any] = njit(**_INNER)
inlined: Callable[..., Any] = njit(forceinline=True, **_INNER)
"""For small functions in inner loops, where passing the tuples would outweigh the work."""


_SOURCES = sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))


def entry_point(function: Callable[..., Any]) -> Callable[..., Any]:
    """For what Python calls. It is compiled once on a machine, and cached.

    numba would miss a change in a file that the function only calls, so its name carries a digest
    of them all.
    """
    function.__qualname__ += "_" + _SOURCES.hexdigest()[:12]
    return njit(cache=True, **_OPTIONS)(function)


class Problem(NamedTuple):
    rows: Floats
    """q = rows · q[:n] + constant. The first n rows are the identity."""
    constant: Floats
    low: Floats
    """For a pair, the range of f while closed and of v while open."""
    high: Floats
    pairs: Ints
    """Rows (f, v, switch), sorted by switch."""
    first_pair: Ints
    """Where each switch's pairs begin."""
    openness: Ints
    """Each switch's quantity 1 − z. It is −1 unless a budget or a cost of switching needs one."""
    curves: Ints
    """Rows (p, y), with y = curvature · p²."""
    curvature: Floats
    influence: Floats
    """How strongly each switch's slacks move each quantity."""
    rules: Ints
    """Rows (count, least, literals...): at least `least` hold. A literal is 2 · switch + status."""


class Tableau(NamedTuple):
    """The quantities in terms of n slots. A slot is a constraint that is held at some value.

    It is a form a · q[i] + b · q[k]: a quantity's own bound, a face of a pair's hull, or a tangent.
    """

    slope: Floats
    """∂q/∂slot, with one more row at the end for the objective."""
    value: Floats
    slot_terms: Ints
    """Rows (i, k), where k is −1 for a quantity's own bound."""
    slot_weights: Floats
    slot_value: Floats
    slot_low: Floats
    slot_high: Floats
    low: Floats
    """The quantities' bounds under the switches' present statuses."""
    high: Floats
    status: Ints
    faces: Floats
    """For each pair, four forms (a, b, least) that hold while it is undecided."""
    face_terms: Ints
    """Their quantities (i, k)."""
    row: Floats
    """The slopes of the constraint that is entering."""
    form: Floats
    """That constraint, a · q[i] + b · q[k] ≥ least, as (i, k, a, b, least)."""
    weight: Floats
    """A certificate's multipliers."""
    term: Floats
    """Its least value over each switch's pairs, when open and when closed."""
    limits: Floats
    """CUTOFF, CURVE_TOLERANCE, the count of PIVOTS so far, and the count for the NEXT_RESTART."""


CUTOFF, CURVE_TOLERANCE, PIVOTS, NEXT_RESTART = range(4)


def new_tableau(problem: Problem) -> Tableau:
    (m, n), switches = problem.rows.shape, len(problem.openness)
    return Tableau(
        slope=np.zeros((m + 1, n)),
        value=np.zeros(m + 1),
        slot_terms=np.zeros((n, 2), dtype=np.int64),
        slot_weights=np.zeros((n, 2)),
        slot_value=np.zeros(n),
        slot_low=np.zeros(n),
        slot_high=np.zeros(n),
        low=np.zeros(m),
        high=np.zeros(m),
        status=np.full(switches, UNDECIDED),
        faces=np.zeros((len(problem.pairs), 4, 3)),
        face_terms=np.zeros((len(problem.pairs), 4, 2), dtype=np.int64),
        row=np.zeros(n),
        form=np.zeros(5),
        weight=np.zeros(m),
        term=np.zeros((switches, 2)),
        limits=np.zeros(4),
    )
