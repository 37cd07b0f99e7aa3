"""Big-Ms under a budget of openings: the shortest path that the other openings can leave."""

import heapq
from collections import defaultdict

import numpy as np

from ots.problem.instance import Floats, Instance, Ints

MOST_SEARCHES = 60_000
"""The work grows fivefold with each opening, so a large budget gets no bound from here."""

Links = dict[int, list[tuple[int, int, float]]]


def worst_detours(instance: Instance, lines: Ints, weight: Floats) -> Floats:
    """For each line, the longest that the shortest path between its ends can become.

    To lengthen that path, another opening must lie on it. So try each of its lines in turn.
    """
    network, others = instance.network, max((instance.max_open or 0) - 1, 0)
    if instance.max_open is None or len(lines) * 5 ** min(others, 9) > MOST_SEARCHES:
        return np.full(len(lines), np.inf)
    links: Links = defaultdict(list)
    tail, head = network.tail.tolist(), network.head.tolist()
    for line, length in enumerate(weight.tolist()):
        links[tail[line]].append((head[line], line, length))
        links[head[line]].append((tail[line], line, length))

    def worst(line: int) -> float:
        longest, level = 0.0, {frozenset([line])}
        for _ in range(others + 1):
            if len(level) * len(lines) > 4 * MOST_SEARCHES:
                return np.inf
            paths = {
                opened: _shortest_path(links, tail[line], head[line], opened) for opened in level
            }
            longest = max([longest, *(length for length, _ in paths.values())])
            level = {
                opened | {k}
                for opened, (_, path) in paths.items()
                for k in path
                if instance.switchable[k]
            }
        return longest

    return np.array([worst(line) for line in lines.tolist()])


def _shortest_path(
    links: Links, start: int, end: int, opened: frozenset[int]
) -> tuple[float, tuple[int, ...]]:
    """Dijkstra's search, which stops at `end` as SciPy's cannot. With no path, (0, ()): an
    island would be split, so these openings are not allowed."""
    queue: list[tuple[float, int, tuple[int, ...]]] = [(0.0, start, ())]
    reached = set()
    while queue:
        length, bus, path = heapq.heappop(queue)
        if bus == end:
            return length, path
        if bus not in reached:
            reached.add(bus)
            for neighbour, line, step in links[bus]:
                if neighbour not in reached and line not in opened:
                    heapq.heappush(queue, (length + step, neighbour, (*path, line)))
    return 0.0, ()
