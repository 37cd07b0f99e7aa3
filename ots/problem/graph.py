"""Connectivity, spanning forests and cycles. Parallel lines and several islands are allowed."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ots.problem.instance import Ints, Mask, Network

Cycle = tuple[tuple[int, int], ...]
"""Lines in rising order, each with +1 if the cycle runs from its tail to its head, else −1."""
MOST_PATHS = 500


def adjacency(size: int, tail: Ints, head: Ints) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(tail)), (tail, head)), shape=(size, size))


def islands(network: Network, closed: Mask | None = None) -> Ints:
    """Each bus's island, numbered from 0. Without `closed`, every line counts."""
    lines = slice(None) if closed is None else closed
    graph = adjacency(network.n_buses, network.tail[lines], network.head[lines])
    return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)


def reference_buses(network: Network, closed: Mask | None = None) -> Ints:
    """The first bus of each island."""
    return np.unique(islands(network, closed), return_index=True)[1]


def spanning_forest(network: Network, preferred: Iterable[int]) -> Mask:
    """Kruskal's algorithm: take each line in turn unless it closes a cycle."""
    leader = list(range(network.n_buses))

    def find(bus: int) -> int:
        while leader[bus] != bus:
            leader[bus] = leader[leader[bus]]
            bus = leader[bus]
        return bus

    forest = np.zeros(network.n_lines, dtype=bool)
    tail, head = network.tail.tolist(), network.head.tolist()
    for line in preferred:
        one, other = find(tail[line]), find(head[line])
        if one != other:
            leader[one] = other
            forest[line] = True
    return forest


def reconnect(network: Network, closed: Mask, usable: Mask) -> Mask:
    """Close as few `usable` lines as join the islands again.

    They carry no flow, so the dispatch stands (Kocuk et al., Proposition 3.1).
    """
    order = np.concatenate([np.flatnonzero(closed), np.flatnonzero(usable & ~closed)])
    return closed | spanning_forest(network, order.tolist())


def _search_tree(network: Network, closed: Mask, depth_first: bool) -> tuple[Ints, Ints, Ints]:
    """The buses in search order, and each one's parent and line to it (−1 at a root)."""
    top, roots = network.n_buses, reference_buses(network, closed)
    lines = np.flatnonzero(closed)
    tail, head = network.tail[lines], network.head[lines]
    graph = adjacency(top + 1, np.append(tail, roots), np.append(head, np.full(len(roots), top)))
    search = csgraph.depth_first_order if depth_first else csgraph.breadth_first_order
    order, parent = search(graph, top, directed=False)
    up = np.full(top, -1)
    for child, other in ((tail, head), (head, tail)):
        joins = parent[child] == other
        up[child[joins]] = lines[joins]
    return order[1:], parent[:top], up


def bridges(network: Network, closed: Mask) -> Mask:
    """The closed lines whose loss splits an island."""
    order, parent, up = _search_tree(network, closed, depth_first=True)
    rank = np.argsort(order)
    chord = closed.copy()
    chord[up[up >= 0]] = False
    # Each chord of a depth-first tree joins a bus to an ancestor, and spans the lines between.
    tail, head = network.tail[chord], network.head[chord]
    sign = np.sign(rank[tail] - rank[head])
    spans = np.zeros(network.n_buses + 1, dtype=np.int64)
    np.add.at(spans, tail, sign)
    np.add.at(spans, head, -sign)
    for bus in order[::-1]:
        spans[parent[bus]] += spans[bus]
    found = np.zeros(network.n_lines, dtype=bool)
    found[up[(spans[:-1] == 0) & (up >= 0)]] = True
    return found


def cycle_basis(network: Network, closed: Mask, tree: Mask | None = None) -> list[Cycle]:
    """The cycle that each closed line makes with a tree. A breadth-first one keeps them short."""
    order, parent, up = _search_tree(network, closed if tree is None else tree, depth_first=False)
    rank = np.argsort(order)
    cycles = []
    for chord in np.setdiff1d(np.flatnonzero(closed), up):
        steps = [(int(chord), 1)]
        ends = {1: network.head[chord], -1: network.tail[chord]}
        while ends[1] != ends[-1]:
            side = 1 if rank[ends[1]] > rank[ends[-1]] else -1
            bus = ends[side]
            steps.append((int(up[bus]), side if network.tail[up[bus]] == bus else -side))
            ends[side] = parent[bus]
        cycles.append(canonical(steps))
    return cycles


def cycles_through(network: Network, closed: Mask, line: int, longest: int) -> Iterator[Cycle]:
    """The cycles of at most `longest` closed lines that this one is on, the shortest first.

    A dense mesh has too many, so of each length only MOST_PATHS beginnings are followed.
    """
    others = np.flatnonzero(closed & (np.arange(network.n_lines) != line))
    tail, head, start = network.tail[others], network.head[others], int(network.tail[line])
    hops = csgraph.dijkstra(adjacency(network.n_buses, tail, head), False, start, unweighted=True)
    paths = [([(line, 1)], [int(network.head[line])])] if closed[line] else []
    for left in range(longest - 1, -1, -1):
        yield from (canonical(steps) for steps, buses in paths if buses[-1] == start)
        paths = [
            ([*steps, (int(others[k]), sign)], [*buses, int(there[k])])
            for steps, buses in paths[:MOST_PATHS]
            for sign, here, there in ((1, tail, head), (-1, head, tail))
            for k in np.flatnonzero((here == buses[-1]) & (hops[there] < left))
            if buses[-1] != start and there[k] not in buses
        ]


def cycle_hashes(network: Network) -> Ints:
    """For each line, the exclusive or of a random number for each basis cycle through it.

    Lines form a cut if every cycle has an even number of them, so their hashes then cancel.
    Those of other lines do so with a probability of 2⁻⁶³.
    """
    hashes, rng = np.zeros(network.n_lines, dtype=np.int64), np.random.default_rng(0)
    for cycle in cycle_basis(network, np.ones(network.n_lines, dtype=bool)):
        hashes[[line for line, _ in cycle]] ^= rng.integers(2**63)
    return hashes


def canonical(steps: Iterable[tuple[int, int]]) -> Cycle:
    """One spelling for a cycle and its reverse."""
    ordered = sorted(steps)
    return tuple((line, sign * ordered[0][1]) for line, sign in ordered)
