"""Where to draw each bus: at its own coordinates, or else so that distances follow the branches."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ots.problem import graph
from ots.problem.instance import Floats, Ints

LEAST_LOCATED = 0.5
"""With coordinates for this share of the buses, the rest are placed among their neighbours."""
_ITERATIONS = 60
_MOST_PAIRS = 150_000


def is_map(known: Floats) -> bool:
    """Are these coordinates, with NaN where a bus has none, enough to draw by?"""
    located = known[np.isfinite(known).all(axis=1)]
    return len(located) >= LEAST_LOCATED * len(known) and bool(np.ptp(located, axis=0).any())


def positions(known: Floats, tail: Ints, head: Ints) -> Floats:
    links = graph.adjacency(len(known), tail, head)
    links = sparse.csr_array((links + links.T) > 0, dtype=float)
    return _among_neighbours(known, links) if is_map(known) else _by_distances(links)


def _among_neighbours(known: Floats, links: sparse.csr_array) -> Floats:
    missing = ~np.isfinite(known.sum(axis=1))[:, None]
    place = np.where(missing, known[~missing[:, 0]].mean(axis=0), known)
    degree = links.sum(axis=1)[:, None]
    for _ in range(_ITERATIONS):
        place = np.where(missing, (links @ place + place) / (degree + 1), place)
    return place


def _by_distances(links: sparse.csr_array) -> Floats:
    """Brandes and Pich's pivot MDS, then stress majorisation on the pivots and the branches."""
    count = links.shape[0]
    pivots, hops = _far_apart(links, min(count, max(_MOST_PAIRS // count, 10)))
    centred = hops**2 - (hops**2).mean(axis=0)
    vectors, sizes, _ = np.linalg.svd(centred - centred.mean(axis=1)[:, None], full_matrices=False)
    start = np.pad(vectors * np.sqrt(sizes), ((0, 0), (0, 1)))[:, :2] @ [1, 1j]
    place = start * hops.mean() / (np.abs(start[:, None] - start[pivots]).mean() or 1.0)
    place += np.random.default_rng(0).normal(0, 0.1, (count, 2)) @ [1, 1j]  # parts twin buses
    # Each pivot stands for the buses around it.
    weight = np.where(hops > 0, np.minimum(hops, count / len(pivots)) / hops.clip(min=1) ** 2, 0.0)
    bus, neighbour = links.nonzero()
    total = weight.sum(axis=1) + links.sum(axis=1) + 1e-9
    for _ in range(_ITERATIONS):
        wanted = (weight * (place[pivots] + hops * np.sign(place[:, None] - place[pivots]))).sum(1)
        np.add.at(wanted, bus, place[neighbour] + np.sign(place[bus] - place[neighbour]))
        place = (place + 4 * wanted / total) / 5
    return np.column_stack([place.real, place.imag])


def _far_apart(links: sparse.csr_array, count: int) -> tuple[list[int], Floats]:
    """Pivots, each the farthest from those before it, and every bus's distance to each."""
    pivots, columns, nearest = [], [], np.full(links.shape[0], np.inf)
    for _ in range(count):
        pivots.append(int(nearest.argmax()))
        columns.append(csgraph.dijkstra(links, indices=pivots[-1]))
        nearest = np.minimum(nearest, columns[-1])
    hops = np.column_stack(columns)
    return pivots, np.where(np.isfinite(hops), hops, hops[np.isfinite(hops)].max() + 1)
