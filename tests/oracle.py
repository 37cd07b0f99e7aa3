"""Small random instances, and their optimum by enumeration with SciPy and none of our methods."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from ots import Generators, Hour, Instance, Network
from ots.problem import graph

KINDS = (
    "tree",
    "all",
    "quadratic",
    "budget",
    "shifts",
    "negative",
    "unrated",
    "angle limits",
    "parallel",
    "priced",
    "candidates",
    "two lines",
    "outages",
    "tight",
)
CHORDS = 400


@cache
def random_instance(kind, seed, more_buses=0):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    buses = (4 if kind == "outages" else 5) + more_buses
    ends = [(rng.integers(bus), bus) for bus in range(1, buses)]
    ends += [tuple(rng.choice(buses, 2, replace=False)) for _ in range(4 + more_buses)]
    lines = len(ends)
    x, rating = rng.uniform(0.05, 0.3, lines), rng.uniform(0.4, 1.5, lines)
    shift, on_tree = np.zeros(lines), np.arange(lines) < buses - 1
    switchable = ~on_tree if kind == "tree" or seed % 3 == 2 else rng.permutation(lines) > 0
    candidate, price, extra = np.zeros(lines, bool), np.zeros(lines), {}
    if kind == "parallel":
        ends[-1], x[-1], rating[-1] = ends[-2][::-1], x[-2], rating[-2]
        x[rng.integers(buses - 1)] = 0.0
    if kind in ("shifts", "unrated", "angle limits"):
        shift[rng.choice(lines, 2)] = rng.uniform(-0.1, 0.1, 2)
    if kind == "negative" or (kind == "unrated" and seed % 2):
        x[-1] = -0.012
    if kind == "unrated":
        rating[[0, rng.integers(lines), -1]] = np.inf
    if kind == "tight":
        rating *= 0.55 - 0.22 * (seed % 3)
    low, high = -rating, rating.copy()
    if kind == "angle limits":  # some exclude a flow of zero, so a line cannot idle
        low[rng.choice(lines, 2)] = rng.uniform(-0.2, 0.2, 2)
    if kind == "priced":
        price = rng.uniform(0, 3, lines) * switchable
    if kind == "candidates":
        candidate[[buses - 2, -1]] = True
        switchable, price = switchable | candidate, rng.uniform(0, 8, lines) * candidate
    if kind == "budget":
        extra["max_open"] = seed % 3
    if kind == "two lines":
        extra["keep_two_lines"] = np.arange(3)
    if kind == "outages":
        extra["outages"] = np.flatnonzero(rng.random(lines) < 0.7)
    tail, head = np.array(ends).T
    network = Network(buses, tail, head, x, shift, low, high, 1.3 * rating)
    at = rng.choice(buses, 3, replace=False)
    generators = Generators(
        sparse.csr_array((np.ones(3), (at, np.arange(3))), shape=(buses, 3)),
        p_min=np.array([0.0, 0.1, 0.0]),
        p_max=np.array([4.0, 2.0, 3.0]),
        linear=np.array([10.0, 30.0, 60.0]) * rng.uniform(0.8, 1.2, 3),
        quadratic=rng.uniform(1, 5, 3) * (kind == "quadratic" or (kind == "outages" and seed == 1)),
        constant=5.0,
    )
    demand = rng.uniform(0.2, 1.0, buses) * (0.8 if kind == "outages" else 1)
    demand *= (buses - more_buses) / buses
    return Instance(network, generators, demand, switchable, candidate, price, **extra)


@cache
def with_outages(kind, seed):
    """Any kind under outages of half of its meshed lines, at a load that they can carry."""
    instance = random_instance(kind, seed)
    meshed = np.flatnonzero(~graph.bridges(instance.network, instance.as_built))
    return replace(instance, outages=meshed[seed % 2 :: 2], demand=0.7 * instance.demand)


def with_later_hours(instance, count, seed):
    """Each has its own loads and capacities."""
    rng, units = np.random.default_rng(seed), instance.generators
    hours = [
        Hour(
            replace(units, p_max=units.p_max * rng.uniform(0.6, 1, len(units))),
            instance.demand * rng.uniform(0.5, 1.1, len(instance.demand)),
        )
        for _ in range(count)
    ]
    return replace(instance, later_hours=tuple(hours))


def dc_opf(instance, closed):
    """(cost, flows, angles), or None. Every state is written out; quadratic costs are chords."""
    if instance.later_hours:
        first = replace(instance, later_hours=())
        later = [replace(first, **vars(hour)) for hour in instance.later_hours]
        points = [dc_opf(hour, closed) for hour in (first, *later)]
        return None if None in points else (np.mean([p[0] for p in points]), *points[0][1:])
    net, gens = instance.network, instance.generators
    pieces = CHORDS if gens.quadratic.any() else 1
    points = np.linspace(gens.p_min, gens.p_max, pieces + 1).T
    slopes = (
        gens.linear[:, None] + gens.quadratic[:, None] * (points[:, 1:] + points[:, :-1])
    ).ravel()
    feeds = np.repeat(gens.injection.toarray(), pieces, axis=1)
    ends = np.zeros((net.n_lines, net.n_buses))
    np.add.at(ends, (np.arange(net.n_lines), net.tail), 1)
    np.add.at(ends, (np.arange(net.n_lines), net.head), -1)
    bounds, blocks, right = [(0, w) for w in np.diff(points).ravel()], [], []
    for lost in [None, *instance.outages]:
        on = closed & (np.arange(net.n_lines) != lost)
        low, high = (
            (net.flow_min, net.flow_max) if lost is None else (-net.emergency, net.emergency)
        )
        if (low > high)[on].any():
            return None
        bounds += [*zip(np.where(on, low, 0), np.where(on, high, 0), strict=True)]
        bounds += [(None, None)] * net.n_buses
        ohm = np.hstack([-np.diag(net.reactance), ends])[on]
        blocks.append(np.vstack([np.hstack([-ends.T, np.zeros((net.n_buses,) * 2)]), ohm]))
        right += [instance.demand - gens.injection @ gens.p_min, net.shift[on]]
    fed = np.vstack([np.pad(feeds, ((0, len(b) - net.n_buses), (0, 0))) for b in blocks])
    matrix = sparse.hstack([fed, sparse.block_diag(blocks)])
    cost = np.pad(slopes, (0, len(bounds) - len(slopes)))
    found = linprog(cost, A_eq=matrix, b_eq=np.concatenate(right), bounds=bounds)
    if found.status != 0:
        return None
    fixed = gens.constant + gens.linear @ gens.p_min + gens.quadratic @ gens.p_min**2
    paid = instance.change_cost[closed == instance.candidate].sum()
    flow, angle = np.split(found.x[len(slopes) :], [net.n_lines, net.n_lines + net.n_buses])[:2]
    return found.fun + fixed + paid, flow, angle


def allowed(instance, closed):
    net, built = instance.network, ~instance.candidate
    links = sparse.coo_array(
        (np.ones(closed.sum()), (net.tail[closed], net.head[closed])), shape=(net.n_buses,) * 2
    )
    island = connected_components(links, directed=False)[1]

    def degree(lines, bus):
        return ((net.tail == bus) | (net.head == bus))[lines].sum()

    return (
        (island[net.tail] == island[net.head])[built].all()
        and (instance.max_open is None or (built & ~closed).sum() <= instance.max_open)
        and all(
            degree(closed, bus) >= min(2, degree(built, bus)) for bus in instance.keep_two_lines
        )
    )


@cache
def feasible_topologies(instance):
    """(cost, closed, flows, angles) of each, the cheapest first."""
    found, built = [], ~instance.candidate
    for statuses in product([True, False], repeat=instance.switchable.sum()):
        closed = ~instance.switchable
        closed[instance.switchable] = statuses
        if instance.max_open is not None and (~closed & built).sum() > instance.max_open:
            continue
        if allowed(instance, closed) and (point := dc_opf(instance, closed)):
            found.append((point[0], closed, *point[1:]))
    return sorted(found, key=lambda entry: entry[0])


def assert_optimal(instance, solution, gap=1e-4):
    """The solution keeps every promise that enumeration can check."""
    topologies = feasible_topologies(instance)
    if not topologies:
        assert (solution.status, solution.best) == ("infeasible", None)
        return
    optimum, best = topologies[0][0], solution.best
    costs = {closed.tobytes(): cost for cost, closed, *_ in topologies}
    error = (5e-6 if instance.generators.quadratic.any() else 1e-8) * optimum
    assert (solution.status, solution.verified) == ("optimal", True), solution.message
    assert abs(best.cost - costs[best.closed.tobytes()]) <= error
    assert best.cost <= optimum * (1 + gap) + error
    assert solution.lower_bound <= optimum + error
    assert best.cost <= costs.get(instance.as_built.tobytes(), np.inf) + error
    for line in np.flatnonzero(best.closed != instance.as_built):
        undone = best.closed ^ (np.arange(len(best.closed)) == line)
        assert costs.get(undone.tobytes(), np.inf) > costs[best.closed.tobytes()]


def assert_bounds_hold(instance, bounds, topology):
    _, closed, flow, angle = topology
    net, error = instance.network, 2e-2 if instance.generators.quadratic.any() else 1e-6
    slack = net.susceptance * (angle[net.tail] - angle[net.head] - net.shift)
    assert bounds.can_close[closed].all() and bounds.can_open[~closed].all()
    assert ((bounds.flow_min - error <= flow) & (flow <= bounds.flow_max + error))[closed].all()
    if not instance.candidate.any():  # an unbuilt line may leave the angles undetermined
        assert ((bounds.slack_min - error <= slack) & (slack <= bounds.slack_max + error))[
            ~closed
        ].all()
