"""An independent check of a result. It shares no code with the formulations or their helpers."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from ots.problem.instance import Floats, Instance, Ints, Mask, Network
from ots.solution import OperatingPoint

TOLERANCE = 1e-5
"""In per-unit: at most 0.001 MW."""


class _PowerFlow:
    """B·θ = injection on the closed lines. Lines without reactance keep their flow as an unknown.

    Each reactance is nudged by one part in 10⁹, so that a loop whose reactances cancel, where any
    circulation is a solution, can still be factorised.
    """

    def __init__(self, network: Network, closed: Mask) -> None:
        self.lines = np.flatnonzero(closed)
        x = network.reactance[self.lines]
        count, short = len(x), x == 0
        self.reactance = np.where(short, 1e-12, x + 1e-9 * np.abs(x))
        buses = np.concatenate([network.tail[self.lines], network.head[self.lines]])
        entries = np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), buses)
        self.ends = sparse.csr_array(entries, shape=(count, network.n_buses))
        self.island = csgraph.connected_components(abs(self.ends.T) @ abs(self.ends))[1]
        self._short, self._b = short, np.where(short, 0.0, 1 / self.reactance)
        grounded = np.zeros(network.n_buses)
        grounded[np.unique(self.island, return_index=True)[1]] = 1.0
        nodal = self.ends.T @ sparse.diags_array(self._b) @ self.ends + sparse.diags_array(grounded)
        border = self.ends[short]
        matrix = sparse.block_array(
            [[nodal, border.T], [border, sparse.diags_array(-self.reactance[short])]]
        )
        self._lu = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)

    def solve(self, injection: Floats, shift: Floats) -> tuple[Floats, Floats]:
        """Flows and angles, with a column for each column of the arguments."""
        b, buses = self._b[:, None], self.ends.shape[1]
        right = np.vstack([injection + self.ends.T @ (b * shift), shift[self._short]])
        unknown = self._lu.solve(right)
        flow = b * (self.ends @ unknown[:buses] - shift)
        flow[self._short] = unknown[buses:]
        return flow, unknown[:buses]

    def after(self, outages: Ints, flow: Floats) -> Iterator[tuple[Ints, Floats, Mask]]:
        """In batches: the outages, the flows after each, and which of them split an island.

        `flow` has a column for each hour, and each hour gets batches of its own.
        """
        for start in range(0, len(outages), 32):
            lost = np.searchsorted(self.lines, outages[start : start + 32])
            each = np.arange(len(lost))
            # An angle inserted in the lost line drives the loop flow that cancels its own.
            inserted = np.zeros((len(self.lines), len(lost)))
            inserted[lost, each] = 1.0
            loop = self.solve(np.zeros((self.ends.shape[1], len(lost))), inserted)[0]
            splits = np.abs(loop[lost, each]) < 1e-9 * np.abs(1 / self.reactance[lost]).clip(
                max=1e5
            )
            for own in flow.T:
                amount = np.where(splits, 0.0, own[lost] / np.where(splits, 1.0, loop[lost, each]))
                yield self.lines[lost], own[:, None] - loop * amount, splits


def faults(
    instance: Instance, closed: Mask, output: Floats, flow: Floats, cost: float
) -> list[str]:
    """All that is wrong with this topology, dispatch, flow and cost. Empty if they are sound."""
    network, generators = instance.network, instance.generators
    grid = _PowerFlow(network, closed)
    lines = grid.lines
    injection = generators.injection @ output - instance.demand
    # Take the nudge back out, at the reported flows.
    shift = network.shift[lines] - (grid.reactance - network.reactance[lines]) * flow[lines]
    solved, angle = (x[:, 0] for x in grid.solve(injection[:, None], shift[:, None]))
    actual = np.zeros(network.n_lines)
    actual[lines] = solved
    paid = generators.constant + output @ (generators.linear + generators.quadratic * output)
    paid += instance.change_cost @ (closed == instance.candidate)
    excesses = {
        "generation does not meet demand": np.abs(np.bincount(grid.island, injection)),
        "a generator is outside its limits": np.maximum(
            output - generators.p_max, generators.p_min - output
        ),
        "the flows are not those of a power flow": np.abs(actual - flow),
        "a branch is outside its limits": np.maximum(
            solved - network.flow_max[lines], network.flow_min[lines] - solved
        ),
        "the cost is not that of the dispatch": np.array([10 * abs(paid - cost) / (1 + abs(paid))]),
    }
    if instance.angle_limit is not None:
        spreads = [np.ptp(angle[grid.island == k]) for k in range(grid.island.max() + 1)]
        excesses["the angles leave their box"] = np.array(spreads) - 2 * instance.angle_limit
    found = [fault for fault, excess in excesses.items() if not (excess <= TOLERANCE).all()]
    return (
        found
        + topology_faults(instance, closed, grid.island)
        + _outage_faults(instance, closed, grid, solved)
    )


def point_faults(instance: Instance, point: OperatingPoint) -> list[str]:
    """The same for each hour of a plan, which must share the topology and average to its cost."""
    found = [
        fault
        for hour, own in zip(instance.hours, point.hours, strict=True)
        for fault in faults(hour, point.closed, own.output, own.flow, own.cost)
    ]
    if not np.isclose(point.cost, np.mean([own.cost for own in point.hours]), rtol=1e-9):
        found.append("the cost is not the mean of the hours' costs")
    return list(dict.fromkeys(found))


def topology_faults(instance: Instance, closed: Mask, island: Ints) -> list[str]:
    network, built = instance.network, ~instance.candidate
    ends = np.array([network.tail, network.head])
    ordinary = network.tail != network.head
    before, after = (
        np.bincount(ends[:, on & ordinary].ravel(), minlength=network.n_buses)
        for on in (built, closed)
    )
    broken = {
        "an island is split": (island[network.tail] != island[network.head])[built].any(),
        "a branch that may not switch is open": (~closed & ~instance.switchable).any(),
        "too many branches are open": instance.max_open is not None
        and (built & ~closed).sum() > instance.max_open,
        "a bus keeps fewer than two lines": (after < before.clip(max=2))[
            instance.keep_two_lines
        ].any(),
    }
    return [fault for fault, is_broken in broken.items() if is_broken]


def _outage_faults(instance: Instance, closed: Mask, grid: _PowerFlow, flow: Floats) -> list[str]:
    outages, limit = instance.outages, instance.network.emergency[grid.lines] + TOLERANCE
    # Losing a line that is already open changes no flow.
    if not closed[outages].all() and (np.abs(flow) > limit).any():
        return ["a branch is overloaded after an outage"]
    for lost, after, splits in grid.after(outages[closed[outages]], flow[:, None]):
        if (np.abs(flow[np.searchsorted(grid.lines, lost[splits])]) > TOLERANCE).any():
            return ["an outage leaves a part that does not balance"]
        if (np.abs(after) > limit[:, None]).any():
            return ["a branch is overloaded after an outage"]
    return []


def worst_outage_loading(
    network: Network, closed: Mask, flow: Floats, in_time: Callable[[], bool]
) -> float | None:
    """The greatest flow ÷ emergency limit after the loss of any one line that splits nothing.

    `flow` may have a column for each hour.
    None if there is no such line or no limit, or if time runs out.
    """
    limit = network.emergency[closed]
    if not np.isfinite(limit).any():
        return None
    grid, worst = _PowerFlow(network, closed), []
    for _, after, splits in grid.after(grid.lines, flow[closed].reshape(len(limit), -1)):
        if not in_time():
            return None
        worst += (np.abs(after) / limit[:, None]).max(axis=0)[~splits].tolist()
    return max(worst, default=None)
