"""A primal–dual interior-point method with Mehrotra's predictor and corrector.

It has no line search, like that of Wang, Murillo-Sánchez, Zimmerman and Thomas, "On Computational
Issues of Market-Based Optimal Power Flow". It starts from a neighbouring topology's optimum.
"""

from math import isfinite, sqrt, tau

from ots.ac.kernel.equations import line_terms, linearise
from ots.ac.kernel.factor import eliminate, factorise, invert_on_pattern, substitute
from ots.ac.kernel.state import (
    ACTIVE,
    MAGNITUDE,
    REACTIVE,
    WIDTH,
    Iterate,
    Lines,
    Problem,
    Work,
)
from ots.compiler import compiled, entry_point, inlined
from ots.problem.instance import Floats, Ints, Mask

SOLVED, DEARER, FAILED = range(3)
_MOST_ITERATIONS = 100
_TO_BOUNDARY = 0.98
_LEAST_DAMPING = 0.03
_WIDEST_TURN, _WIDEST_SWELL = 0.7, 0.3
"""One step changes a line's angle by at most so many radians, and a voltage by at most this share.
Beyond that, the linearised sines and products mislead."""


@entry_point
def find_islands(ends: Ints, closed: Mask, island: Ints) -> None:
    """Label each bus with the last bus of its island."""
    for bus in range(len(island)):
        island[bus] = bus
    for line in range(len(closed)):
        if closed[line]:
            one, other = _leader(island, ends[line, 0]), _leader(island, ends[line, 1])
            island[min(one, other)] = max(one, other)
    for bus in range(len(island) - 1, -1, -1):
        island[bus] = island[island[bus]]


@inlined
def _leader(island: Ints, bus: int) -> int:
    while island[bus] != bus:
        island[bus] = island[island[bus]]
        bus = island[bus]
    return bus


@inlined
def _has_limit(lines: Lines, line: int, kind: int) -> bool:
    """A line's limits are its rating at each end, and then its angle in each direction."""
    return bool(lines.per_rating[line] > 0 if kind < 2 else lines.angle_limit[line, kind - 2] < tau)


@compiled
def _centre(problem: Problem, closed: Mask, point: Iterate, mu: float, work: Work) -> int:
    """Move every s · z to μ, keeping s − z, and count the limits that apply."""
    s, z, lines, count = point.s, point.z, problem.lines, 0
    for limit in range(len(s)):
        line, kind = divmod(limit - len(problem.bounded), WIDTH)
        if line < 0 or (closed[line] and _has_limit(lines, line, kind)):
            lead = s[limit] - z[limit]
            larger = (abs(lead) + sqrt(lead * lead + 4 * mu)) / 2
            s[limit], z[limit] = (larger, mu / larger) if lead > 0 else (mu / larger, larger)
            count += 1
        else:
            s[limit], z[limit], work.h[limit] = 1.0, 0.0, -1.0
            for k in range(WIDTH):
                work.normal[line, kind, k] = 0.0
    return count


@compiled
def _newton_step(problem: Problem, point: Iterate, work: Work) -> tuple[float, float]:
    """Fill `step`. Return how far along it s, and then z, would reach zero."""
    s, z, h, sources, ends = point.s, point.z, work.h, problem.sources, problem.lines.ends
    dx, ds, dz = work.step
    first, bounds = WIDTH * len(problem.load), len(problem.bounded)
    for i in range(len(dx)):
        dx[i] = -work.residual[i]
    for i in range(len(s)):
        dz[i] = (work.aim[i] + z[i] * h[i]) / s[i]
        ds[i] = -h[i] - s[i]
    for i in range(bounds):
        dx[problem.bounded[i]] -= problem.side[i] * dz[i]
    for line in range(len(ends)):
        for k in range(WIDTH):
            push = 0.0
            for kind in range(WIDTH):
                push += work.normal[line, kind, k] * dz[bounds + WIDTH * line + kind]
            dx[WIDTH * ends[line, k // 2] + k % 2] -= push
    for entry in range(len(sources.owner)):
        k = sources.owner[entry]
        dx[sources.balance[entry]] += sources.share[entry] * work.compliance[k] * dx[first + k]
    substitute(problem.pattern, work.blocks, dx)
    for entry in range(len(sources.owner)):
        dx[first + sources.owner[entry]] += sources.share[entry] * dx[sources.balance[entry]]
    for k in range(len(work.compliance)):
        dx[first + k] *= work.compliance[k]
    for i in range(bounds):
        ds[i] -= problem.side[i] * dx[problem.bounded[i]]
    for line in range(len(ends)):
        for k in range(WIDTH):
            moved = dx[WIDTH * ends[line, k // 2] + k % 2]
            for kind in range(WIDTH):
                ds[bounds + WIDTH * line + kind] -= work.normal[line, kind, k] * moved
    primal, dual = 1e3, 1e3
    for i in range(len(s)):
        dz[i] = (work.aim[i] - z[i] * ds[i]) / s[i] - z[i]
    for i in range(len(s)):
        if s[i] + primal * ds[i] < 0:
            primal = -s[i] / ds[i]
        if z[i] + dual * dz[i] < 0:
            dual = -z[i] / dz[i]
    return primal, dual


@compiled
def _advance(problem: Problem, point: Iterate, mu: float, least: float, work: Work) -> None:
    """One predictor–corrector step from a mean s · z of μ, aiming no lower than `least`."""
    (x, s, z), (dx, ds, dz), ends = point, work.step, problem.lines.ends
    for i in range(len(s)):
        work.aim[i] = 0.0
    primal, dual = _newton_step(problem, point, work)
    primal, dual, before, after = min(primal, 1.0), min(dual, 1.0), 1e-300, 0.0
    for i in range(len(s)):
        before += s[i] * z[i]
        after += (s[i] + primal * ds[i]) * (z[i] + dual * dz[i])
    aim = max(mu * min(max((after / before) ** 3, 0.002), 0.8), least)
    trust = min(1.0, 10 * sqrt(primal * dual))  # a predictor that is blocked at once says little
    for i in range(len(s)):
        work.aim[i] = aim - trust * ds[i] * dz[i] if z[i] > 0 else 0.0
    primal, dual = _newton_step(problem, point, work)
    primal, dual = min(_TO_BOUNDARY * primal, 1.0), min(_TO_BOUNDARY * dual, 1.0)
    widest = 0.0
    for line in range(len(ends)):
        turn = dx[WIDTH * ends[line, 0]] - dx[WIDTH * ends[line, 1]]
        widest = max(widest, abs(turn) / _WIDEST_TURN)
    for bus in range(len(problem.load)):
        swell = dx[WIDTH * bus + MAGNITUDE] / x[WIDTH * bus + MAGNITUDE]
        widest = max(widest, abs(swell) / _WIDEST_SWELL)
    if primal * widest > 1:
        primal = 1 / widest
        dual = min(dual, primal)
    first = WIDTH * len(problem.load)
    for i in range(len(x)):
        x[i] += (dual if i < first and i % WIDTH >= ACTIVE else primal) * dx[i]
    for i in range(len(s)):
        s[i] += primal * ds[i]
        z[i] += dual * dz[i]


@entry_point
def optimise(
    problem: Problem,
    closed: Mask,
    point: Iterate,
    mu: float,
    cutoff: float,
    tolerance: float,
    work: Work,
) -> tuple[int, float, int]:
    """Move `point` to a local optimum. Return the outcome, the cost and the count of iterations.

    The Lagrangian at a nearly stationary point is nearly a lower bound. Once it is above `cutoff`,
    the outcome is DEARER. `work.island` must hold the islands of this topology.
    """
    (x, s, z), buses, dx = point, len(problem.load), work.step.x
    count, damping = max(_centre(problem, closed, point, mu, work), 1), 0.0
    stepped = False
    for iteration in range(1, _MOST_ITERATIONS + 1):
        cost = linearise(problem, closed, point, damping, work)
        gap, violation, doubt = 0.0, 0.0, 0.0
        for i in range(len(s)):
            gap += s[i] * z[i]
            cost += z[i] * (work.h[i] + s[i])
            violation = max(violation, work.h[i])
        for bus in range(buses):
            for i in range(WIDTH * bus + ACTIVE, WIDTH * bus + REACTIVE + 1):
                cost += x[i] * work.residual[i]
                violation = max(violation, abs(work.residual[i]))
        if not isfinite(cost):
            break
        if stepped:
            for i in range(len(x)):
                doubt += abs(work.residual[i] * dx[i])
            if gap + doubt < tolerance and violation < 1e-5:
                return SOLVED, cost, iteration
            if cost - gap - doubt > cutoff:
                return DEARER, cost - gap - doubt, iteration
        if factorise(problem.pattern, work.blocks, work.inverse, work.system) > 2 * buses:
            damping = max(30 * damping, _LEAST_DAMPING)  # the step would lead to a saddle
            continue
        _advance(problem, point, gap / count, 0.2 * tolerance / count, work)
        damping, stepped = damping / 8 if damping > _LEAST_DAMPING else 0.0, True
    return FAILED, cost, iteration


@entry_point
def estimate_flips(
    problem: Problem, closed: Mask, optimum: Iterate, give: float, work: Work, change: Floats
) -> None:
    """For each line, how the cost would change if it alone were switched. `optimum` is spoilt.

    Switching adds ±(value, gradient g, Hessian M) of the line's terms to the Lagrangian. With G the
    Newton matrix's inverse at the line's two buses, one Newton step then finds the change
    ±value − ½ gᵀ (I ± G·M)⁻¹ G·g. So flows redistribute and generators move, but only the limits
    that bind, or nearly so at this μ, are seen.
    """
    lines, system, size = problem.lines, work.system, 2 * WIDTH
    _centre(problem, closed, optimum, 1e-6, work)
    for i in range(len(optimum.s)):
        on_voltage = i < len(problem.bounded) and problem.bounded[i] < WIDTH * len(problem.load)
        optimum.s[i] = max(optimum.s[i], give / 10 if on_voltage else give)
    linearise(problem, closed, optimum, 0.0, work)
    factorise(problem.pattern, work.blocks, work.inverse, system)
    invert_on_pattern(problem.pattern, work.blocks, work.inverse)
    for line in range(len(closed)):
        sign = -1.0 if closed[line] else 1.0
        value = line_terms(lines, line, len(problem.bounded) + WIDTH * line, optimum, work)
        for i in range(size):
            for j in range(size + 1):
                system[i, j] = i == j
            for k in range(size):
                block = lines.block[line, i // WIDTH, k // WIDTH]
                if block >= 0:
                    entry = work.inverse[block, i % WIDTH, k % WIDTH]
                else:
                    block = lines.block[line, k // WIDTH, i // WIDTH]
                    entry = work.inverse[block, k % WIDTH, i % WIDTH]
                for j in range(size):
                    system[i, j] += sign * entry * work.line_hessian[k, j]
                system[i, size] += entry * work.line_gradient[k]
        eliminate(system, size, size + 1)
        change[line] = sign * value
        for i in range(size):
            change[line] -= work.line_gradient[i] * system[i, size] / 2
