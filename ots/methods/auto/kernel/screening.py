"""Visits every set of a few openings. The proof of a similar set rules most out without an LP."""

import numpy as np

from ots.compiler import compiled, entry_point, inlined
from ots.methods.auto.kernel import certificate, set_bounds, simplex, state
from ots.methods.auto.kernel.openings import Grid, Opened, add_limits, open_next
from ots.methods.auto.kernel.search import EXHAUSTED, FOUND, PAUSED
from ots.methods.auto.kernel.set_bounds import DEPTH, FIRST, FLOOR, FOUND_DEPTH, LAST, VISITED, Walk
from ots.methods.auto.kernel.state import PIVOTS, Problem, Tableau

FARKAS_LEAD = 1e4
"""A proof of infeasibility is scaled to so many times the cutoff. It then serves as a bound."""


@entry_point
def screen(
    problem: Problem,
    lp: Tableau,
    grid: Grid,
    opened: Opened,
    walk: Walk,
    most: int,
    cutoff: float,
    work: float,
) -> int:
    """Go on for about this much work, with at most `most` lines open. If FOUND, the set
    `walk.found` may cost less than `cutoff`. `problem` and `lp` are room for one hour's DC-OPF."""
    place, path, switches, end = walk.place, opened.path, len(grid.price), walk.work[0] + work
    floor = place[FLOOR]
    while walk.work[0] < end:
        depth = place[DEPTH]
        if depth < floor:
            return EXHAUSTED
        if depth > floor:
            last = place[LAST] if depth == floor + 1 else switches
            if not _choose_switch(opened, walk, depth - 1, last, most - depth, cutoff):
                place[DEPTH] = depth - 1 if depth > floor + 1 else -1
                continue
        whole = True
        for level in range(depth - 1 if depth > floor else 0, depth):
            whole = whole and open_next(grid, opened, level)
        if not whole:
            if depth == floor:
                return EXHAUSTED
            continue
        bound = _best_proof(problem, lp, grid, opened, walk, depth, cutoff)
        is_found = not bound > cutoff and (depth > floor or place[FIRST] == 0)
        if is_found:
            place[FOUND_DEPTH] = depth
            for level in range(depth):
                walk.found[level] = path[level]
        if depth < most:
            place[DEPTH], path[depth], walk.bound[depth] = depth + 1, 0, bound
            set_bounds.fill_gains(grid, opened, walk, depth)
            if depth + 1 == most:
                set_bounds.rule_out_last(grid, opened, walk, depth, cutoff)
        elif depth == floor:
            place[DEPTH] = -1
        if is_found:
            return FOUND
    return PAUSED


@inlined
def _choose_switch(
    opened: Opened, walk: Walk, depth: int, last: int, more: int, cutoff: float
) -> bool:
    """Put the next switch before `last` on the path. False if, with `more` after it, none can pay.

    The greatest gain goes first, so that the sets without it soon have too little left.
    """
    gain, spare, switch = walk.gain[depth], walk.bound[depth] - cutoff, opened.path[depth]
    if more == 0:  # the order is then no matter
        while switch < last and (gain[switch] < spare or gain[switch] == VISITED):
            switch += 1
    else:
        switch, most_gain = last, VISITED
        for k in range(last):
            if gain[k] > most_gain:
                switch, most_gain = k, gain[k]
    if switch >= last:
        return False
    own, gain[switch], opened.path[depth] = gain[switch], VISITED, switch
    return not (own < spare and own + _sum_of_greatest(walk, depth, more) < spare)


@inlined
def _sum_of_greatest(walk: Walk, depth: int, count: int) -> float:
    greatest, total = walk.greatest, 0.0
    for rank in range(count):
        greatest[rank] = 0.0
    for entering in walk.gain[depth]:
        if entering > greatest[count - 1]:
            for rank in range(count):
                held = greatest[rank]
                greatest[rank], entering = max(held, entering), min(held, entering)
    for rank in range(count):
        total += greatest[rank]
    return total


@inlined
def _best_proof(
    problem: Problem, lp: Tableau, grid: Grid, opened: Opened, walk: Walk, depth: int, cutoff: float
) -> float:
    """A bound on the set at hand, whose proof becomes the depth's.

    It tries those of the set above, of the last LP with this switch, and of the set before.
    """
    here, has_switch = len(grid.price) + depth, depth > walk.place[FLOOR]
    own = opened.path[depth - 1] if has_switch else here
    for attempt in range(0 if has_switch else 3, 4):
        proof = (here - 1, own, here, own)[attempt]
        for hour in range(len(grid.linear) if attempt == 3 else 0):
            _solve(problem, lp, grid, opened, walk, depth, own, hour, cutoff)
        bound = set_bounds.bound(grid, opened, walk, depth, proof)
        if bound > cutoff:
            break
    set_bounds.keep_proof(walk, proof, here)
    return bound


@compiled
def _solve(
    problem: Problem,
    lp: Tableau,
    grid: Grid,
    opened: Opened,
    walk: Walk,
    depth: int,
    proof: int,
    hour: int,
    cutoff: float,
) -> None:
    """Solve one hour's DC-OPF on the monitored limits, and keep its multipliers as this proof."""
    (m, n), blocks = problem.rows.shape, grid.linear.shape[1]
    support, weight, total = walk.support[proof, hour], walk.weight[proof, hour], walk.total
    for j in range(blocks):
        problem.low[j], problem.high[j] = grid.p_min[hour, j], grid.p_max[hour, j]
        problem.rows[m - 1, j] = grid.linear[hour, j]
    for j in range(n - blocks):
        problem.curvature[j] = grid.quadratic[hour, j]
    for limit in range(len(grid.line)):
        support[0], weight[0] = limit, 1.0
        for j in range(blocks + 1):
            total[j] = 0.0
        row = total[: blocks + 1]
        add_limits(grid, opened, depth, support[:1], weight[:1], grid.flows[hour], row)
        for j in range(blocks):
            problem.rows[n + limit, j] = total[j]
        problem.constant[n + limit] = total[blocks]
        problem.low[n + limit], problem.high[n + limit] = grid.low[limit], grid.high[limit]
    # Optimal multipliers serve more topologies than those that only just pass the cutoff.
    lp.limits[state.NEXT_RESTART], lp.limits[state.CUTOFF], lp.limits[PIVOTS] = 0.0, np.inf, 0.0
    simplex.restart_if_due(problem, lp)
    feasible = simplex.solve(problem, lp, True) != simplex.INFEASIBLE
    if feasible:
        simplex.choose_bound(lp, m - 1, -1.0)
    short = max(simplex.shortfall(lp, state.get_form(lp.entering, 0)), simplex.FEASIBILITY)
    scale = 1.0 if feasible else FARKAS_LEAD * (1 + abs(cutoff)) / short
    certificate.multipliers(problem, lp)
    count = 0
    for limit in range(len(grid.line)):
        u = lp.weight[n + limit]
        end = grid.low[limit] if u > 0 else grid.high[limit]
        if 0 < abs(scale * u) < np.inf and count < len(support) and abs(end) < np.inf:
            k, count = count, count + 1
            while k > 0 and grid.outage[support[k - 1]] > grid.outage[limit]:  # sorted by state
                support[k], weight[k] = support[k - 1], weight[k - 1]
                k -= 1
            support[k], weight[k] = limit, scale * u
    walk.support_size[proof, hour] = count
    for j in range(blocks):
        walk.output[hour, j] = lp.value[j]
    set_bounds.count_work(walk, (m - n) * (depth + 4 + int(lp.limits[PIVOTS])) + 8 * n, n)
