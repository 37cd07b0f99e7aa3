"""Big-Ms under a budget of openings: the shortest path that the other openings can leave."""

import heapq
from collections import defaultdict

import numpy as np

from ots.problem import graph
from ots.problem.instance import Floats, Instance, Ints

USUAL_EFFORT = 1e6
"""Buses reached, in all searches together. So many take about a second."""
EFFORT_A_SET = 3
GROWTH = 4  # of the effort with each opening, so that a large budget gets no bound from here
MOST_SHARES = 5  # of what is left for each line, that one line may take

Links = dict[int, list[tuple[int, int, float]]]
"""For each bus: its neighbours, the lines to them, and their lengths. A line is a bit of an int."""


def worst_detours(
    instance: Instance, lines: Ints, weight: Floats, effort: float = USUAL_EFFORT
) -> Floats:
    """For each line, the longest that the shortest path between its ends can become."""
    network, others = instance.network, max((instance.max_open or 0) - 1, 0)
    least_effort = EFFORT_A_SET * len(lines) * GROWTH ** min(others, 20)
    if instance.max_open is None or GROWTH * least_effort > effort:
        return np.full(len(lines), np.inf)
    links: Links = defaultdict(list)
    tail, head = network.tail.tolist(), network.head.tolist()
    for line, length in enumerate(weight.tolist()):
        links[tail[line]].append((head[line], 1 << line, length))
        links[head[line]].append((tail[line], 1 << line, length))
    fixed = sum(1 << line for line in np.flatnonzero(~instance.switchable).tolist())
    hashes, worst = graph.cycle_hashes(network).tolist(), list[float]()
    for line in lines.tolist():
        allowed = min(MOST_SHARES * effort / (len(lines) - len(worst)), effort)
        search = _Detours(links, hashes, tail[line], head[line], allowed)
        search.lengthen(1 << line, fixed, others, {0, hashes[line]})
        worst.append(search.longest if search.effort_left >= 0 else np.inf)
        effort -= allowed - search.effort_left
    return np.array(worst)


class _Detours:
    """A longer detour needs an opening on every path found so far, so try each line of one."""

    def __init__(
        self, links: Links, hashes: list[int], start: int, end: int, effort: float
    ) -> None:
        self._links, self._hashes, self._start, self._end = links, hashes, start, end
        self._paths: list[int] = []
        self.longest, self.effort_left = 0.0, effort

    def lengthen(self, opened: int, kept: int, more: int, cutting: set[int]) -> None:
        """A line whose hash is in `cutting` would split an island, and so may not open."""
        if self.effort_left < 0:
            return
        self.effort_left -= EFFORT_A_SET
        left = [path & ~kept for path in self._paths if not path & opened]
        if not left:
            if not (path := self._shortest_path(opened)):
                return  # the line is a bridge
            left = [path & ~kept]
        left.sort(key=int.bit_count)
        used = apart = 0
        for path in left:
            if not path & used:
                used, apart = used | path, apart + 1
        choices = left[0] if apart <= more else 0  # paths with no common line each need an opening
        while line := choices & -choices:
            if (own := self._hashes[line.bit_length() - 1]) not in cutting:
                self.lengthen(opened | line, kept, more - 1, cutting | {own ^ h for h in cutting})
            choices, kept = choices ^ line, kept | line

    def _shortest_path(self, opened: int) -> int:
        """Dijkstra's search, which stops at the end as SciPy's cannot. 0 if there is no path."""
        queue, reached = [(0.0, self._start, 0)], set()
        while queue:
            length, bus, path = heapq.heappop(queue)
            if bus == self._end:
                self.longest = max(self.longest, length)
                self._paths.append(path)
                return path
            if bus not in reached:
                reached.add(bus)
                self.effort_left -= 1
                for neighbour, line, step in self._links[bus]:
                    if neighbour not in reached and not line & opened:
                        heapq.heappush(queue, (length + step, neighbour, path | line))
        return 0
