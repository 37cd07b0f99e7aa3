"""Big-Ms from paths: the angle across an open line is the sum of those along any closed path."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ots.bounds.bounds import Bounds
from ots.bounds.detours import USUAL_EFFORT, worst_detours
from ots.bounds.unrated import flow_limits
from ots.errors import InputError
from ots.problem import graph
from ots.problem.instance import Floats, Instance, Ints, Mask, Network
from ots.problem.sensitivity import BASE, chunks


def starting_bounds(instance: Instance, outage: int = BASE, effort: float = USUAL_EFFORT) -> Bounds:
    """The ratings and the path big-Ms, with no line lost or after the loss of `outage`."""
    network = instance.network
    limits = (
        (network.flow_min, network.flow_max)
        if outage == BASE
        else (-network.emergency, network.emergency)
    )
    low, high = flow_limits(instance, *limits)
    present = np.arange(network.n_lines) != outage
    unknown = np.where(instance.switchable & present, np.inf, 0.0)
    bounds = Bounds(low, high, -unknown, unknown, instance.switchable & present, present)
    bounds = with_path_big_ms(instance, bounds, present, effort)
    # An angle limit that contradicts the rating keeps a line open.
    return replace(bounds, can_close=present & ~(bounds.can_open & (low > high)))


def require_finite(bounds: Bounds) -> Bounds:
    if not np.isfinite(
        np.array([bounds.flow_min, bounds.flow_max, bounds.slack_min, bounds.slack_max])[
            :, bounds.can_open
        ]
    ).all():
        raise InputError(
            "no finite big-M can be proved, because nothing limits the flow on some unrated "
            "branches (unlimited sources, or loops of zero or negative reactance). "
            "Give them a rating with --unrated-limit MW"
        )
    return bounds


def angle_range(network: Network, bounds: Bounds) -> tuple[Floats, Floats]:
    """The least and the greatest θ[tail] − θ[head] of each line while it is closed."""
    flows = np.where(network.reactance == 0, 0.0, [bounds.flow_min, bounds.flow_max])
    ends = network.reactance * flows + network.shift
    return ends.min(axis=0), ends.max(axis=0)


def with_path_big_ms(
    instance: Instance, bounds: Bounds, present: Mask, effort: float = USUAL_EFFORT
) -> Bounds:
    """Tighten the big-Ms by the paths that the flow bounds allow.

    Where fixed lines join a line's ends this is the shortest path of Fattahi et al., directed as
    in Pineda et al. (5). Elsewhere it is a bound on the longest path.
    """
    network = instance.network
    lines = np.flatnonzero(bounds.can_open)
    fixed = present & ~instance.switchable
    low, high = angle_range(network, bounds)
    paths = _directed_graph(network, fixed, low, high)
    tail, head = network.tail[lines], network.head[lines]
    part = graph.islands(network, fixed)
    joined = part[tail] == part[head]
    ahead, behind = np.full((2, len(lines)), np.inf)
    try:
        ahead[joined] = _distances(paths, tail[joined], head[joined])
        behind[joined] = _distances(paths, head[joined], tail[joined])
    except csgraph.NegativeCycleError:
        # The fixed lines cannot all keep their limits, so any big-M is valid.
        ahead[joined] = behind[joined] = 0.0
    if not joined.all():
        weight = _weights(network, low, high)
        longest = _longest_paths(network, present, fixed, weight)[lines[~joined]]
        if (present & instance.as_built).all():  # then no topology can part the network
            longest = np.minimum(longest, worst_detours(instance, lines[~joined], weight, effort))
        ahead[~joined] = behind[~joined] = longest
    return _narrowed(network, bounds, lines, -behind, ahead)


def with_conservative_big_ms(network: Network, bounds: Bounds) -> Bounds:
    """Fattahi et al., Section V-A: the angles of all lines together, times the susceptance."""
    return with_angle_big_ms(
        network, bounds, _weights(network, *angle_range(network, bounds)).sum()
    )


def with_angle_big_ms(network: Network, bounds: Bounds, angle: float) -> Bounds:
    """The big-Ms that follow if no two angles differ by more than `angle`."""
    unknown = np.where(bounds.can_open, np.inf, 0.0)
    loose = replace(bounds, slack_min=-unknown, slack_max=unknown)
    return _narrowed(network, loose, np.flatnonzero(bounds.can_open), -angle, angle)


def _narrowed(
    network: Network, bounds: Bounds, lines: Ints, low: Floats | float, high: Floats | float
) -> Bounds:
    narrowed = bounds.copy()
    scale, shift = network.susceptance[lines], network.shift[lines]
    narrowed.slack_min[lines] = np.maximum(bounds.slack_min[lines], scale * (low - shift))
    narrowed.slack_max[lines] = np.minimum(bounds.slack_max[lines], scale * (high - shift))
    return narrowed


def _weights(network: Network, low: Floats, high: Floats) -> Floats:
    """The greatest angle across each line, closed or open with no slack.

    The second matters where an outage or an unbuilt line parts the network: the parts' angles are
    then free, and can be chosen so that one open line between them has no slack.
    """
    return np.maximum(np.maximum(-low, high), np.abs(network.shift))


def _directed_graph(network: Network, lines: Mask, low: Floats, high: Floats) -> sparse.csr_array:
    """Edge i → j weighs the most that θ[i] − θ[j] can be. Of parallel lines the least counts."""
    start = np.concatenate([network.tail[lines], network.head[lines]])
    end = np.concatenate([network.head[lines], network.tail[lines]])
    weight = np.concatenate([high[lines], -low[lines]])
    order = np.argsort(weight)
    kept = order[np.unique((start * network.n_buses + end)[order], return_index=True)[1]]
    kept = kept[np.isfinite(weight[kept])]
    ends = start[kept].astype(np.int32), end[kept].astype(np.int32)
    return sparse.csr_array((weight[kept], ends), shape=(network.n_buses,) * 2)


def _distances(paths: sparse.csr_array, start: Ints, end: Ints) -> Floats:
    search = csgraph.johnson if (paths.data < 0).any() else csgraph.dijkstra
    distance = np.zeros(len(start))
    for some in chunks(np.arange(len(start))):
        distance[some] = search(paths, indices=start[some])[np.arange(len(some)), end[some]]
    return distance


def _longest_paths(network: Network, present: Mask, fixed: Mask, weight: Floats) -> Floats:
    """For each line, a bound on the angle along some closed path between its ends.

    Such a path crosses no bridge, so only the line's own mesh counts. It has at most two lines at a
    bus. It need cross each piece of fixed lines only once, and its other lines form a forest.
    """
    meshed = present & ~graph.bridges(network, present)
    mesh = graph.islands(network, meshed)
    lines = np.flatnonzero(meshed)
    count = mesh.max() + 1

    buses = np.concatenate([network.tail[lines], network.head[lines]])
    weights = np.tile(weight[lines], 2)
    order = np.lexsort((-weights, buses))
    heaviest = order[np.arange(len(order)) - np.searchsorted(buses[order], buses[order]) < 2]
    by_degree = np.bincount(mesh[buses[heaviest]], weights[heaviest], count) / 2

    inner = fixed & meshed
    piece, roots = graph.islands(network, inner), graph.reference_buses(network, inner)
    paths = _directed_graph(network, inner, -weight, weight)
    radius = np.zeros(len(roots))
    np.maximum.at(radius, piece, csgraph.dijkstra(paths, indices=roots, min_only=True))
    heavy_first = lines[np.lexsort((-weight[lines], ~inner[lines]))]
    forest = graph.spanning_forest(network, heavy_first.tolist()) & ~inner
    by_pieces = np.bincount(mesh[roots], 2 * radius, count)
    by_pieces += np.bincount(mesh[network.tail[forest]], weight[forest], count)
    return np.where(meshed, np.minimum(by_degree, by_pieces)[mesh[network.tail]], weight)
