"""The cycle inequalities of Kocuk et al., carried over to asymmetric capacities.

Walk round a cycle C, and let line a add an angle δ_a that lies in [low_a, high_a] if it is closed
and is 0 if it is open. With K = 1 − Σ_C (1 − z), inequality (28) becomes, for a subset S,

    Σ_S (δ_a − high_a·z_a) + Δ(S)·K ≤ 0,   where   Δ(S) = Σ_S high_a + Σ_{C∖S} low_a > 0.

If all lines are closed the angles sum to zero, and it says Σ_{C∖S} δ_a ≥ Σ_{C∖S} low_a. Otherwise
K ≤ 0, and it follows from the capacities. With high = −low = w it is the right half of (12), and
the walk in the other direction gives the left half.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from ots.bounds.bounds import Bounds
from ots.bounds.paths import angle_range
from ots.problem import graph
from ots.problem.graph import Cycle
from ots.problem.instance import Floats, Instance, Mask, Network

MIN_VIOLATION = 1e-6
# A cycle can have exponentially many violated inequalities, and a network as many cycles.
MOST_CUTS_A_CYCLE = 50
MOST_CYCLES = 5000


@dataclass(frozen=True)
class Cut:
    """Σ c·f + Σ c·z ≤ limit, over pairs (line, c)."""

    flow: tuple[tuple[int, float], ...]
    status: tuple[tuple[int, float], ...]
    limit: float


def violated_subsets(low: Floats, high: Floats, angle: Floats, status: Floats) -> Iterator[Mask]:
    """Every S whose inequality is violated: Algorithms 3 and 4.

    The first is the most violated, the closed form of Proposition 4.4. The rest differ from it by
    lines added, as in the paper, or taken out, which the paper's recursion leaves unsearched.
    """
    k = 1 - (1 - status).sum()
    if k <= 0:  # Proposition 4.3
        return
    gain = angle - high * status + (high - low) * k

    def search(subset: Mask, violation: float, first: int) -> Iterator[Mask]:
        if violation <= MIN_VIOLATION:
            return
        if np.where(subset, high, low).sum() > 0:
            yield subset
        for a in range(first, len(gain)):
            yield from search(subset ^ (np.arange(len(gain)) == a), violation - abs(gain[a]), a + 1)

    yield from search(gain > 0, gain.clip(min=0).sum() + k * low.sum(), 0)


def inequality(low: Floats, high: Floats, subset: Mask) -> tuple[Floats, float]:
    """The coefficients β and the limit in Σ_S δ + Σ_C β·z ≤ limit."""
    delta = float(np.where(subset, high, low).sum())
    return delta - high * subset, delta * (len(subset) - 1)


def separate(
    instance: Instance, bounds: Bounds, cycles: Iterable[Cycle], flow: Floats, status: Floats
) -> list[Cut]:
    """The inequalities of these cycles that a point of the LP relaxation violates."""
    network, cuts = instance.network, []
    least, most = angle_range(network, bounds)
    angle = network.reactance * flow + network.shift * status
    for cycle in cycles:
        lines, forward = np.array(cycle).T
        if (
            not np.isfinite(most[lines] - least[lines]).all()
            or not instance.switchable[lines].any()
        ):
            continue
        for sign in (forward, -forward):
            low, high = np.sort([sign * least[lines], sign * most[lines]], axis=0)
            subsets = violated_subsets(low, high, sign * angle[lines], status[lines])
            for subset in islice(subsets, MOST_CUTS_A_CYCLE):
                beta, limit = inequality(low, high, subset)
                cuts.append(_in_flows(instance, lines, sign * subset, beta, limit))
    return cuts


def _in_flows(
    instance: Instance, lines: np.ndarray, sign: Floats, beta: Floats, limit: float
) -> Cut:
    """Put δ = ±(x·f + shift·z), and z = 1 for the fixed lines."""
    network, free = instance.network, instance.switchable[lines]
    scale = network.susceptance[lines].min()
    by_flow = scale * sign * network.reactance[lines]
    by_status = scale * (beta + sign * network.shift[lines])
    return Cut(
        tuple(zip(lines[sign != 0].tolist(), by_flow[sign != 0].tolist(), strict=True)),
        tuple(zip(lines[free].tolist(), by_status[free].tolist(), strict=True)),
        float(scale * limit - by_status[~free].sum()),
    )


def pivot_tree(network: Network) -> Mask:
    """The lines on which the LU decomposition of the incidence matrix pivots: Algorithm 5.

    Its cycles are those that the other lines make with them. Every entry stays 0 or ±1, so partial
    pivoting takes the first row that has one, and eliminating a bus merges it into a neighbour.
    """
    tail, head = network.tail.copy(), network.head.copy()
    rows, done = np.arange(network.n_lines), 0
    for bus in range(network.n_buses):
        touching = (tail[rows[done:]] == bus) != (head[rows[done:]] == bus)
        if touching.any():
            pivot = done + touching.argmax()
            rows[[done, pivot]] = rows[[pivot, done]]
            other = tail[rows[done]] + head[rows[done]] - bus
            tail[tail == bus], head[head == bus], done = other, other, done + 1
    return np.isin(np.arange(network.n_lines), rows[:done])


def cycles_for_cuts(network: Network, more: bool) -> list[Cycle]:
    """A cycle basis (BasicCycles), or C² of Section 5.3 (MoreCycles): twice combined in pairs."""
    cycles = graph.cycle_basis(network, np.ones(network.n_lines, dtype=bool), pivot_tree(network))
    for _ in range(2 if more else 0):
        combined = set(_combinations(network, cycles)) - set(cycles)
        cycles += sorted(combined, key=lambda cycle: (len(cycle), cycle))[
            : max(MOST_CYCLES - len(cycles), 0)
        ]
    return cycles


def _combinations(network: Network, cycles: list[Cycle]) -> Iterator[Cycle]:
    """The cycle that remains of two when the one path they share is taken out."""
    through = defaultdict(list)
    for index, cycle in enumerate(cycles):
        for line, _ in cycle:
            through[line].append(index)
    signs = [dict(cycle) for cycle in cycles]
    buses = [{*network.tail[list(s)].tolist(), *network.head[list(s)].tolist()} for s in signs]
    pairs = (pair for sharing in through.values() for pair in combinations(sharing, 2))
    for a, b in dict.fromkeys(islice(pairs, 100 * MOST_CYCLES)):
        shared = signs[a].keys() & signs[b].keys()
        if len(buses[a] & buses[b]) == len(shared) + 1:
            turn = -signs[a][min(shared)] * signs[b][min(shared)]
            steps = [*cycles[a], *((line, turn * sign) for line, sign in cycles[b])]
            yield graph.canonical(step for step in steps if step[0] not in shared)
