"""Big-Ms under a budget of openings: the shortest path that the other openings can leave."""

import heapq
from collections import defaultdict

import numpy as np

from ots.problem.instance import Floats, Instance, Ints

USUAL_EFFORT = 60_000
"""Lines times five to the number of other openings. With more, they get no bound from here."""

Links = dict[int, list[tuple[int, int, float]]]
"""For each bus: its neighbours, the lines to them, and their lengths. A line is a bit of an int."""


def worst_detours(
    instance: Instance, lines: Ints, weight: Floats, effort: float = USUAL_EFFORT
) -> Floats:
    """For each line, the longest that the shortest path between its ends can become."""
    network, others = instance.network, max((instance.max_open or 0) - 1, 0)
    if instance.max_open is None or len(lines) * 5 ** min(others, 12) > effort:
        return np.full(len(lines), np.inf)
    links: Links = defaultdict(list)
    tail, head = network.tail.tolist(), network.head.tolist()
    for line, length in enumerate(weight.tolist()):
        links[tail[line]].append((head[line], 1 << line, length))
        links[head[line]].append((tail[line], 1 << line, length))
    fixed = sum(1 << line for line in np.flatnonzero(~instance.switchable).tolist())
    worst = []
    for line in lines.tolist():
        search = _Detours(links, tail[line], head[line], 4 * effort / len(lines))
        search.lengthen(1 << line, fixed, others)
        worst.append(search.longest)
    return np.array(worst)


class _Detours:
    """A longer detour needs an opening on every path found so far, so try each line of one."""

    def __init__(self, links: Links, start: int, end: int, most_steps: float) -> None:
        self._links, self._start, self._end, self._steps_left = links, start, end, most_steps
        self._paths: list[int] = []
        self.longest = 0.0

    def lengthen(self, opened: int, kept: int, more: int) -> None:
        self._steps_left -= 1
        if self._steps_left < 0:
            self.longest = np.inf
            return
        left = [path & ~kept for path in self._paths if not path & opened]
        if not left:
            if not (path := self._shortest_path(opened)):
                return  # an island would be split, so these openings are not allowed
            left = [path & ~kept]
        left.sort(key=int.bit_count)
        used = apart = 0
        for path in left:
            if not path & used:
                used, apart = used | path, apart + 1
        choices = left[0] if apart <= more else 0  # paths with no common line each need an opening
        while line := choices & -choices:
            self.lengthen(opened | line, kept, more - 1)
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
                for neighbour, line, step in self._links[bus]:
                    if neighbour not in reached and not line & opened:
                        heapq.heappush(queue, (length + step, neighbour, path | line))
        return 0
