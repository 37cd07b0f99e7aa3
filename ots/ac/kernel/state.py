"""The arrays that the compiled routines work on.

The problem is  min f(x)  with  c(x) = 0  and  h(x) + s = 0, s ≥ 0.  c is each bus's balance of
power, with multipliers λ. h is every limit, with multipliers z: first those on single unknowns,
then four for each line. The vector x holds (θ, |V|, λ_P, λ_Q) for each bus, and then the output of
each source. A source is a block of active or reactive power, or a dear slack in a bus's balance.
"""

from typing import NamedTuple

from ots.problem.instance import Complexes, Floats, Ints, Mask

ANGLE, MAGNITUDE, ACTIVE, REACTIVE = range(4)
WIDTH = 4
"""Of a bus's part of x. A line has as many limits: its loading at each end, then two on angle."""


class Pattern(NamedTuple):
    """Where a symmetric matrix and its factor have 4 × 4 blocks, with a row for each bus.

    Buses are numbered in their order of elimination. Block k is bus k's diagonal one, and blocks
    start[k] to start[k + 1] − 1 lie below it.
    """

    start: Ints
    row: Ints
    target: Ints
    """For each column, and each pair of blocks below its diagonal, the block at their two rows."""


class Lines(NamedTuple):
    ends: Ints
    own: Complexes
    mutual: Complexes
    per_rating: Floats
    """1 / rating², and 0 if there is none."""
    is_current: Mask
    angle_limit: Floats
    """For each end: the most by which its angle may lead the other's."""
    block: Ints
    """For each pair of ends: their block, or −1 if it lies above the diagonal."""


class Sources(NamedTuple):
    linear: Floats
    quadratic: Floats
    owner: Ints
    """With `balance` and `share`, a sparse matrix: source, place of λ in x, and injection."""
    balance: Ints
    share: Floats
    pairs: Ints
    """Two entries of one source, and the block in which they meet."""


class Problem(NamedTuple):
    pattern: Pattern
    lines: Lines
    sources: Sources
    load: Complexes
    shunt: Complexes
    held: Mask
    """Buses whose |V| is fixed."""
    bounded: Ints
    """With `side` and `bound`, the limits side · (x[bounded] − bound) ≤ 0."""
    side: Floats
    bound: Floats


class Iterate(NamedTuple):
    x: Floats
    s: Floats
    z: Floats
    """0 for a limit that does not apply, such as an open line's."""


class Work(NamedTuple):
    """Scratch space, which holds the linearisation at the current iterate."""

    island: Ints
    blocks: Floats
    inverse: Floats
    residual: Floats
    """The Lagrangian's gradient in x."""
    compliance: Floats
    """The reciprocal of each source's diagonal entry."""
    h: Floats
    normal: Floats
    """The gradient of each line's limits in (θ, |V|) at its tail and at its head."""
    aim: Floats
    """What the step should make of each s · z."""
    step: Iterate
    line_gradient: Floats
    line_hessian: Floats
    flow_slope: Complexes
    system: Floats
