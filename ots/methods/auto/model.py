"""An instance as the kernel's dense problem: the shift-factor formulation without binaries."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from ots.bounds.bounds import Bounds
from ots.formulations.common import Rows
from ots.methods.auto.kernel.state import CLOSED, OPEN, Problem
from ots.problem.instance import Floats, Generators, Instance, Ints
from ots.problem.rules import Rule
from ots.problem.sensitivity import BASE, FlowModel, island_balance
from ots.solution import OperatingPoint

Key = tuple[str, int, int]
"""A quantity's kind, its state, and its block, line or island."""


def output_limits(instance: Instance) -> tuple[Floats, Floats]:
    """The blocks' limits, with infinite ones made finite where a balance of power allows."""
    generators, network = instance.generators, instance.network
    low, high = generators.p_min.copy(), generators.p_max.copy()
    islands = [
        (share, demand, 0.0) for share, demand in zip(*island_balance(instance), strict=True)
    ]
    carried = abs(network.incidence.T) @ np.maximum(-network.flow_min, network.flow_max).clip(min=0)
    for block in np.tile(np.flatnonzero(~np.isfinite(high - low)), 2):
        buses = generators.injection[:, [block]].tocoo().row
        own = [
            (generators.injection[[n]].toarray()[0], instance.demand[n], carried[n]) for n in buses
        ]
        for share, demand, play in islands + own:
            if share[block]:
                others = np.flatnonzero((share != 0) & (np.arange(len(share)) != block))
                ends = np.sort(share[others] * [low[others], high[others]], axis=0).sum(axis=1)
                least, most = np.sort((demand - ends + [play, -play]) / share[block])
                low[block], high[block] = max(low[block], least), min(high[block], most)
    return low, high


def near_marginal(instance: Instance, point: OperatingPoint, free: int) -> Generators:
    """The generators, with all but those that cost about their bus's price held at their output."""
    generators = instance.generators
    marginal = generators.linear + 2 * generators.quadratic * point.output
    distance = np.abs(marginal - generators.injection.T @ point.price)
    distance[generators.p_max <= generators.p_min] = np.inf
    held = np.argsort(distance, kind="stable")[free:]
    p_min, p_max = generators.p_min.copy(), generators.p_max.copy()
    p_min[held] = p_max[held] = point.output[held]
    return replace(generators, p_min=p_min, p_max=p_max)


def dense_size(instance: Instance, rows: Rows) -> int:
    """About how many numbers a tableau of this problem holds."""
    generators = instance.generators
    movable = generators.p_max > generators.p_min
    pairs = len(rows.states()) * instance.switchable.sum()
    free = movable.sum() + np.count_nonzero(generators.quadratic[movable]) + pairs
    return int(free * (free + pairs + len(rows.monitored)))


class DenseModel:
    """The problem, and what its quantities stand for."""

    def __init__(self, flows: FlowModel, bounds: Callable[[int], Bounds], rows: Rows) -> None:
        self._flows, self._bounds, self._states = flows, bounds, rows.states()
        instance, generators = flows.instance, flows.instance.generators
        self._lowest, highest = output_limits(instance)
        self._movable = np.flatnonzero(highest > self._lowest)
        self._fixed = np.where(highest > self._lowest, 0.0, self._lowest)
        curved = self._movable[generators.quadratic[self._movable] > 0].tolist()
        farthest = np.maximum(-self._lowest, highest)
        marginal = np.abs(generators.linear) + generators.quadratic * farthest
        self.cost_unit = float(marginal[self._movable].max(initial=0)) or 1.0
        """Costs are in this unit, so that the same tolerances suit them and the flows."""

        self._ranges: dict[Key, tuple[float, float]] = {}
        for g in self._movable.tolist():
            self._ranges["p", BASE, g] = self._lowest[g], highest[g]
        for g in curved:
            dearest = generators.quadratic[g] * farthest[g] ** 2
            self._ranges["y", BASE, g] = 0.0, dearest / self.cost_unit
        self.pairs = [
            (state, k) for k in flows.switchable.tolist() for state in self._states if k != state
        ]
        """Each pair's (state, line)."""
        for state, k in self.pairs:
            self._ranges["v", state, k] = bounds(state).slack_min[k], bounds(state).slack_max[k]
        priced = instance.max_open is not None or instance.change_cost.any()
        self._ranges |= {("open", BASE, k): (0.0, 1.0) for k in flows.switchable.tolist() if priced}
        self._free = {key: j for j, key in enumerate(self._ranges)}
        self._blocks = [(np.eye(len(self._free)), np.zeros(len(self._free)))]
        self._add_network()
        self._add_budget_and_cost(curved)
        self.problem = self._problem(curved, rows.rules)

    def output(self, values: Floats) -> Floats:
        """All blocks' outputs, from the quantities' values."""
        output = self._fixed.copy()
        output[self._movable] = values[: len(self._movable)]
        return output

    def _add(self, keys: list[Key], by_output: Floats, constant: Floats) -> Floats:
        rows = np.zeros((len(keys), len(self._free)))
        rows[:, : len(self._movable)] = by_output[:, self._movable]
        self._blocks.append((rows, constant + by_output @ self._fixed))
        self._ranges |= {key: self._range(*key) for key in keys}
        return rows

    def _range(self, kind: str, state: int, line: int) -> tuple[float, float]:
        if kind in ("cost", "budget"):
            return -np.inf, np.inf if kind == "cost" else 0.0
        if kind == "balance" or line == state or not self._bounds(state).can_close[line]:
            return 0.0, 0.0
        return self._bounds(state).flow_min[line], self._bounds(state).flow_max[line]

    def _add_network(self) -> None:
        switchable = self._flows.switchable
        shares, demands = island_balance(self._flows.instance)
        self._add([("balance", BASE, island) for island in range(len(demands))], shares, -demands)
        for state, monitored in self._states.items():
            lost = [] if state == BASE else [state]
            lines = np.unique([*switchable, *monitored, *lost]).astype(int)
            by_output, by_slack, constant = self._flows.rows(state, lines)
            rows = self._add([("f", state, k) for k in lines.tolist()], by_output, constant)
            present = switchable != state
            rows[:, [self._free["v", state, k] for k in switchable[present]]] = by_slack[:, present]

    def _add_budget_and_cost(self, curved: list[int]) -> None:
        instance, unit = self._flows.instance, self.cost_unit
        generators = instance.generators
        lines = [k for kind, _, k in self._free if kind == "open"]
        openness = [self._free["open", BASE, k] for k in lines]
        if instance.max_open is not None:
            nothing, most = np.zeros((1, len(generators))), np.array([instance.max_open])
            budget = self._add([("budget", BASE, 0)], nothing, -most)
            budget[0, openness] = instance.as_built[lines]
        constant = generators.constant + generators.quadratic @ self._fixed**2
        constant += instance.change_cost @ instance.candidate
        cost = self._add(
            [("cost", BASE, 0)], generators.linear[None] / unit, np.array([constant / unit])
        )
        cost[0, [self._free["y", BASE, g] for g in curved]] = 1.0
        price = np.where(instance.candidate, -1, 1) * instance.change_cost
        cost[0, openness] = price[lines] / unit

    def _problem(self, curved: list[int], rules: Sequence[Rule]) -> Problem:
        instance, lines = self._flows.instance, self._flows.switchable
        rows, constant = (np.concatenate(part) for part in zip(*self._blocks, strict=True))
        low, high = np.array(list(self._ranges.values())).T.copy()
        # What the free quantities can reach stands in for a missing limit.
        reach = np.abs(rows) @ np.maximum(-low, high)[: rows.shape[1]] + np.abs(constant) + 1
        low, high = np.where(low == -np.inf, -reach, low), np.where(high == np.inf, reach, high)
        index = {key: i for i, key in enumerate(self._ranges)}

        def indexes(keys: Iterable[Key]) -> Ints:
            return np.array([index.get(key, -1) for key in keys], dtype=np.int64)

        slack = indexes(("v", *pair) for pair in self.pairs)
        switch = lines.searchsorted([line for _, line in self.pairs])
        first_pair = np.searchsorted(switch, np.arange(len(lines) + 1))
        sizes = np.array([len(rule.closed) + len(rule.opened) for rule in rules], dtype=np.int64)
        literals = np.zeros((len(rules), sizes.max(initial=0)), dtype=np.int32)
        for row, size, rule in zip(literals, sizes, rules, strict=True):
            closed, opened = lines.searchsorted(rule.closed), lines.searchsorted(rule.opened)
            row[:size] = np.append(2 * closed + CLOSED, 2 * opened + OPEN)
        return Problem(
            rows=rows,
            constant=constant,
            low=low,
            high=high,
            flow=indexes(("f", *pair) for pair in self.pairs),
            slack=slack,
            switch=switch,
            first_pair=first_pair,
            openness=indexes(("open", BASE, k) for k in lines.tolist()),
            output=indexes(("p", BASE, g) for g in curved),
            epigraph=indexes(("y", BASE, g) for g in curved),
            curvature=instance.generators.quadratic[curved] / self.cost_unit,
            influence=influence(rows, slack, first_pair),
            rule=literals,
            rule_size=sizes,
            rule_least=np.array([rule.least for rule in rules], dtype=np.int64),
        )


def influence(rows: Floats, slack: Ints, first_pair: Ints) -> Floats:
    return np.ascontiguousarray(np.add.reduceat(np.abs(rows[:, slack]), first_pair[:-1], axis=1))
