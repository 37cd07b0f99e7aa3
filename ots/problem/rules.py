"""What makes a topology admissible, as linear rules on the line statuses z (1 is closed)."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ots.problem import graph
from ots.problem.instance import Instance, Ints, Mask


@dataclass(frozen=True)
class Rule:
    """At least `least` of these hold: each line of `closed` is closed, each of `opened` is open."""

    closed: tuple[int, ...]
    opened: tuple[int, ...]
    least: int

    @cached_property
    def _indexes(self) -> tuple[Ints, Ints]:
        return np.array(self.closed, dtype=np.int64), np.array(self.opened, dtype=np.int64)

    def holds(self, closed: Mask) -> bool:
        to_close, to_open = self._indexes
        return bool(closed[to_close].sum() + (~closed[to_open]).sum() >= self.least)


def _lines(mask: Mask) -> tuple[int, ...]:
    return tuple(np.flatnonzero(mask).tolist())


def user_rules(instance: Instance) -> list[Rule]:
    """The budget of openings, and Ruiz's two lines at each load and generator bus."""
    network, rules = instance.network, []
    may_open = instance.switchable & instance.as_built
    if instance.max_open is not None:
        rules.append(Rule(_lines(may_open), (), int(may_open.sum()) - instance.max_open))
    for bus in instance.keep_two_lines:
        touching = (network.tail == bus) != (network.head == bus)
        needed = min(2, (touching & instance.as_built).sum())
        fixed = (touching & ~instance.switchable).sum()
        rules.append(Rule(_lines(touching & instance.switchable), (), int(needed - fixed)))
    return [rule for rule in rules if rule.least > 0]


def identical_lines(instance: Instance) -> list[list[int]]:
    """Groups of parallel switchable lines that nothing tells apart."""
    net, groups = instance.network, defaultdict(list)
    outages = set(instance.outages.tolist())
    for line in _lines(instance.switchable):
        forward = (
            net.tail[line],
            net.head[line],
            net.shift[line],
            net.flow_min[line],
            net.flow_max[line],
        )
        reverse = (forward[1], forward[0], -forward[2], -forward[4], -forward[3])
        costs = (instance.candidate[line], instance.change_cost[line])
        key = (
            min(forward, reverse),
            net.reactance[line],
            net.emergency[line],
            costs,
            line in outages,
        )
        groups[key].append(line)
    return [group for group in groups.values() if len(group) > 1]


def symmetry_rules(instance: Instance) -> list[Rule]:
    """Of identical parallel lines the last opens first (Ruiz et al., Section VI)."""
    pairs = (pair for group in identical_lines(instance) for pair in pairwise(group))
    return [Rule((first,), (second,), 1) for first, second in pairs]


def in_symmetry_order(instance: Instance, closed: Mask) -> Mask:
    """The equivalent topology that obeys `symmetry_rules`."""
    ordered = closed.copy()
    for group in identical_lines(instance):
        ordered[group] = np.sort(closed[group])[::-1]
    return ordered


def _cut_off(instance: Instance, closed: Mask) -> tuple[Ints, Ints]:
    """Each bus's island, and the islands that an open line used to join to another."""
    network = instance.network
    island = graph.islands(network, closed)
    ends = np.array([island[network.tail], island[network.head]])[:, instance.as_built]
    return island, np.unique(ends[:, ends[0] != ends[1]])


def connectivity_rules(instance: Instance, closed: Mask) -> list[Rule]:
    """For each part that `closed` splits off: some line into it is closed."""
    network = instance.network
    island, parts = _cut_off(instance, closed)
    tail, head = island[network.tail], island[network.head]
    return [Rule(_lines((tail == part) != (head == part)), (), 1) for part in parts]


def splits_an_island(instance: Instance, closed: Mask) -> bool:
    return len(_cut_off(instance, closed)[1]) > 0


def other_than(instance: Instance, closed: Mask) -> Rule:
    """Any topology but this one."""
    return Rule(_lines(instance.switchable & ~closed), _lines(instance.switchable & closed), 1)
