"""The AC-OPF's Lagrangian  f + λ·c + z·h,  with its gradient and its Newton matrix.

The slacks s and the multipliers z are eliminated, which adds (z/s) ∇h ∇hᵀ to the Hessian, and so
are the sources. What is left has a 4 × 4 block for each bus and for each line.
"""

from math import cos, sin, sqrt

from ots.ac.kernel.state import (
    ACTIVE,
    ANGLE,
    MAGNITUDE,
    REACTIVE,
    WIDTH,
    Iterate,
    Lines,
    Problem,
    Work,
)
from ots.compiler import compiled, inlined
from ots.problem.instance import Floats, Mask

_PINNED = 1e20
"""On the diagonal, this keeps an unknown where it is."""
_ROUNDING = 0.25
"""A loading is limited as √(loading² + this), which is nearly linear in the flow, yet smooth."""


@inlined
def local(k: int) -> int:
    """Where (θ, |V|) at the tail and at the head stand among a line's eight unknowns."""
    return k + 2 * (k // 2)


@inlined
def _add_symmetric(matrix: Floats, i: int, j: int, value: float) -> None:
    matrix[i, j] += value
    matrix[j, i] += value


@inlined
def line_terms(lines: Lines, line: int, first: int, point: Iterate, work: Work) -> float:
    """A closed line's part λ·flows of the Lagrangian. Its limits begin at `first`.

    The derivatives in the unknowns of its two buses go to `line_gradient` and `line_hessian`.
    """
    x, gradient, hessian, slope = point.x, work.line_gradient, work.line_hessian, work.flow_slope
    for i in range(2 * WIDTH):
        gradient[i] = 0.0
        for j in range(2 * WIDTH):
            hessian[i, j] = 0.0
    across = x[WIDTH * lines.ends[line, 0]] - x[WIDTH * lines.ends[line, 1]]
    turn, value = complex(cos(across), sin(across)), 0.0
    for end in range(2):
        here, there = WIDTH * lines.ends[line, end], WIDTH * lines.ends[line, 1 - end]
        a, b = WIDTH * end, WIDTH * (1 - end)
        v, u = x[here + MAGNITUDE], x[there + MAGNITUDE]
        # S = conj(own) · v² + conj(mutual) · v · u · exp(j · across)
        own, rotated = lines.own[line, end].conjugate(), lines.mutual[line, end].conjugate() * turn
        through = rotated * (v * u)
        flow = own * (v * v) + through
        slope[2 * end], slope[2 - 2 * end] = 1j * through, -1j * through
        slope[2 * end + 1], slope[3 - 2 * end] = own * (2 * v) + rotated * u, rotated * v
        weight = complex(x[here + ACTIVE], -x[here + REACTIVE])
        value += (weight * flow).real
        gradient[a + ACTIVE], gradient[a + REACTIVE] = flow.real, flow.imag
        for k in range(WIDTH):
            _add_symmetric(hessian, a + ACTIVE, local(k), slope[k].real)
            _add_symmetric(hessian, a + REACTIVE, local(k), slope[k].imag)
        if point.z[first + end] > 0:
            weight += _loading_terms(lines, line, end, first + end, flow, v, point, work)
        for k in range(WIDTH):
            gradient[local(k)] += (weight * slope[k]).real
        bend = weight * rotated
        twist = bend.real * v * u
        if point.z[first + 2 + end] > 0:
            limit = first + 2 + end
            work.h[limit] = across - lines.angle_limit[line, end]
            work.normal[line, 2 + end, 2 * end], work.normal[line, 2 + end, 2 - 2 * end] = 1.0, -1.0
            gradient[a] += point.z[limit]
            gradient[b] -= point.z[limit]
            twist -= point.z[limit] / point.s[limit]
        hessian[a, a] -= twist
        hessian[b, b] -= twist
        _add_symmetric(hessian, a, b, twist)
        _add_symmetric(hessian, a, a + MAGNITUDE, -bend.imag * u)
        _add_symmetric(hessian, a, b + MAGNITUDE, -bend.imag * v)
        _add_symmetric(hessian, b, a + MAGNITUDE, bend.imag * u)
        _add_symmetric(hessian, b, b + MAGNITUDE, bend.imag * v)
        _add_symmetric(hessian, a + MAGNITUDE, b + MAGNITUDE, bend.real)
        hessian[a + MAGNITUDE, a + MAGNITUDE] += 2 * (weight * own).real
        across, turn = -across, turn.conjugate()
    return value


@inlined
def _loading_terms(
    lines: Lines,
    line: int,
    end: int,
    limit: int,
    flow: complex,
    v: float,
    point: Iterate,
    work: Work,
) -> complex:
    """The terms of h = √(|S|²/rating² + ε) − √(1 + ε), with |V|² for the 1 if it limits current.

    Those with the derivatives of S alone are left to the caller, as an addition to S's weight.
    """
    slope, hessian, z = work.flow_slope, work.line_hessian, point.z[limit]
    size = sqrt((flow.real**2 + flow.imag**2) * lines.per_rating[line] + _ROUNDING)
    allowed = sqrt((v * v if lines.is_current[line] else 1.0) + _ROUNDING)
    work.h[limit] = size - allowed
    scale = lines.per_rating[line] / size
    direction = flow.conjugate() * scale
    for k in range(WIDTH):
        work.normal[line, end, k] = (direction * slope[k]).real
    for k in range(WIDTH):
        for n in range(WIDTH):
            hessian[local(k), local(n)] += z * (
                scale * (slope[k].real * slope[n].real + slope[k].imag * slope[n].imag)
                - work.normal[line, end, k] * work.normal[line, end, n] / size
            )
    if lines.is_current[line]:
        own = WIDTH * end + MAGNITUDE
        work.normal[line, end, 2 * end + 1] -= v / allowed
        work.line_gradient[own] -= z * v / allowed
        hessian[own, own] -= z * _ROUNDING / allowed**3
    barrier = z / point.s[limit]
    for k in range(WIDTH):
        for n in range(WIDTH):
            hessian[local(k), local(n)] += (
                barrier * work.normal[line, end, k] * work.normal[line, end, n]
            )
    return z * direction


@compiled
def linearise(problem: Problem, closed: Mask, point: Iterate, damping: float, work: Work) -> float:
    """Fill `residual`, `blocks`, `compliance`, `h` and `normal`, and return f."""
    x, residual, blocks, lines = point.x, work.residual, work.blocks, problem.lines
    for block in range(len(blocks)):
        for i in range(WIDTH):
            for j in range(WIDTH):
                blocks[block, i, j] = 0.0
    for bus in range(len(problem.load)):
        at, shunt = WIDTH * bus, problem.shunt[bus].conjugate()
        v = x[at + MAGNITUDE]
        drawn = problem.load[bus] + shunt * (v * v)
        bend = 2 * (x[at + ACTIVE] * shunt.real + x[at + REACTIVE] * shunt.imag)
        residual[at + ANGLE], residual[at + MAGNITUDE] = 0.0, bend * v
        residual[at + ACTIVE], residual[at + REACTIVE] = drawn.real, drawn.imag
        blocks[bus, ANGLE, ANGLE] = damping + _PINNED * (work.island[bus] == bus)
        blocks[bus, MAGNITUDE, MAGNITUDE] = damping + bend + _PINNED * problem.held[bus]
        _add_symmetric(blocks[bus], MAGNITUDE, ACTIVE, 2 * v * shunt.real)
        _add_symmetric(blocks[bus], MAGNITUDE, REACTIVE, 2 * v * shunt.imag)
    for line in range(len(closed)):
        if closed[line]:
            line_terms(lines, line, len(problem.bounded) + WIDTH * line, point, work)
            for end in range(2):
                for i in range(WIDTH):
                    residual[WIDTH * lines.ends[line, end] + i] += work.line_gradient[
                        WIDTH * end + i
                    ]
                for other in range(2):
                    block = lines.block[line, end, other]
                    if block >= 0:
                        for i in range(WIDTH):
                            for j in range(WIDTH):
                                entry = work.line_hessian[WIDTH * end + i, WIDTH * other + j]
                                blocks[block, i, j] += entry
    return _source_terms(problem, point, work)


@inlined
def _source_terms(problem: Problem, point: Iterate, work: Work) -> float:
    x, residual, compliance, sources = point.x, work.residual, work.compliance, problem.sources
    first, cost = WIDTH * len(problem.load), 0.0
    for k in range(len(compliance)):
        output = x[first + k]
        cost += output * (sources.linear[k] + sources.quadratic[k] * output)
        residual[first + k] = sources.linear[k] + 2 * sources.quadratic[k] * output
        compliance[k] = 2 * sources.quadratic[k] + 1e-8
    for limit in range(len(problem.bounded)):
        at = problem.bounded[limit]
        work.h[limit] = problem.side[limit] * (x[at] - problem.bound[limit])
        residual[at] += problem.side[limit] * point.z[limit]
        if at < first:
            work.blocks[at // WIDTH, MAGNITUDE, MAGNITUDE] += point.z[limit] / point.s[limit]
        else:
            compliance[at - first] += point.z[limit] / point.s[limit]
    for k in range(len(compliance)):
        compliance[k] = 1 / compliance[k]
    for entry in range(len(sources.owner)):
        at, balance = first + sources.owner[entry], sources.balance[entry]
        residual[balance] -= sources.share[entry] * x[at]
        residual[at] -= sources.share[entry] * x[balance]
    for pair in range(len(sources.pairs)):
        one, other, block = sources.pairs[pair, 0], sources.pairs[pair, 1], sources.pairs[pair, 2]
        work.blocks[block, sources.balance[one] % WIDTH, sources.balance[other] % WIDTH] -= (
            sources.share[one] * sources.share[other] * compliance[sources.owner[one]]
        )
    return cost
