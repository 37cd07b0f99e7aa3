"""An instance as the screening kernel's arrays, which grow as sets break unmonitored limits."""

from dataclasses import replace

import numpy as np

from ots.bounds.paths import starting_bounds
from ots.errors import OutOfTimeError
from ots.methods.auto.kernel.openings import Grid
from ots.methods.auto.kernel.state import Problem
from ots.methods.auto.model import near_marginal, output_limits
from ots.monitoring import binding
from ots.problem import graph, rules
from ots.problem.instance import Floats, Instance, Ints, Mask
from ots.problem.sensitivity import (
    BASE,
    ShiftFactors,
    base_overloads,
    chunks,
    island_balance,
    outage_overloads,
)
from ots.run import Run

MOST_LINES, MOST_COLUMNS = 5000, 1200
"""The matrix of responses then takes 200 MB, and an LP some milliseconds."""
FEWER_SWITCHES, FEWER_LINES, FEWER_BLOCKS = 1000, 2500, 300
"""What is kept of a larger network. Its screening then finds topologies, but proves nothing."""
NEW_LIMITS = 5  # monitored at a time: each one more slows every LP
DETOUR_EFFORT = 1e5  # for each second that is left, which is about an eighth of it
UNBOUNDED = 1e30  # in place of an infinite angle, which times a price of zero would be no number


def suits(instance: Instance) -> bool:
    """It needs limits on every output, and begins with every line closed."""
    limited = all(np.isfinite(output_limits(hour)).all() for hour in instance.hours)
    return limited and not instance.candidate.any()


class Screen:
    def __init__(self, run: Run) -> None:
        self.run, self.instance = run, run.instance
        instance, network = run.instance, run.instance.network
        self._factors = ShiftFactors(network, instance.as_built)
        self._monitored = dict.fromkeys(binding(run))
        self.switches, self._lines = self._chosen_lines()
        self._hours = instance.hours
        ranges = [output_limits(hour) for hour in self._hours]
        columns = max(_columns(hour, *ends) for hour, ends in zip(self._hours, ranges, strict=True))
        self.is_whole = len(self._lines) == network.n_lines and columns <= MOST_COLUMNS
        """Whether its bounds hold for the instance, as nothing was left out."""
        if columns > MOST_COLUMNS and run.best:
            points = zip(self._hours, run.best.hours, strict=True)
            held = [replace(h, generators=near_marginal(h, p, FEWER_BLOCKS)) for h, p in points]
            self._hours, ranges = tuple(held), [output_limits(hour) for hour in held]
        self.position = np.full(network.n_lines + 1, BASE)  # so that BASE maps to itself
        self.position[self._lines] = np.arange(len(self._lines))
        self._set_blocks(ranges)
        self._set_flows()
        self._swings: dict[int | None, Floats] = {}
        self.grid = self._grid()

    def topology(self, positions: Ints) -> Mask:
        closed = self.instance.as_built
        closed[self.switches[positions]] = False
        return closed

    def positions(self, closed: Mask) -> Ints:
        """Of the open lines that are switches here."""
        return np.flatnonzero(~closed[self.switches])

    def monitor(self, closed: Mask, output: Floats) -> bool:
        """Monitor the worst limits that the kernel's dispatch breaks. Were there any?"""
        network, new = self.instance.network, []
        factors = ShiftFactors(network, closed)
        for hour, fixed, blocks, free in zip(
            self._hours, self._fixed, self._blocks, output, strict=True
        ):
            whole = fixed.copy()
            whole[blocks] = free[: len(blocks)]
            flow = factors.flows(hour.generators.injection @ whole - hour.demand)
            broken = self._new(base_overloads(network, closed, flow, network.n_lines))
            broken = broken or self._new(outage_overloads(hour, factors, flow))
            new += broken[:NEW_LIMITS]
        if new:
            with self.run.lock:
                self._monitored |= dict.fromkeys(new)
                self.grid = self._grid()
        return bool(new)

    def _new(self, pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
        return [pair for pair in pairs if pair not in self._monitored and self._has(pair)]

    def _has(self, pair: tuple[int, int]) -> bool:
        return all(line == BASE or self.position[line] != BASE for line in pair)

    def _chosen_lines(self) -> tuple[Ints, Ints]:
        """The switches, with the strongest effect on the binding limits first, and all lines."""
        instance, network, best = self.instance, self.instance.network, self.run.best
        limited = np.unique([line for _, line in self._monitored]).astype(np.int64)
        effect = np.zeros(network.n_lines)
        for some in chunks(limited):
            effect += np.abs(self._factors.rows(some)[1]).sum(axis=0)
        flow = np.abs(best.flow) if best else np.ones(network.n_lines)
        effect *= (flow + flow.mean()) / network.susceptance
        allowed = instance.switchable.copy()
        for rule in rules.user_rules(instance):
            if rule.least >= len(rule.closed):
                allowed[list(rule.closed)] = False
        switches = np.flatnonzero(allowed)[np.argsort(-effect[allowed], kind="stable")]
        most = network.n_lines
        if network.n_lines > MOST_LINES:
            switches, most = switches[:FEWER_SWITCHES], FEWER_LINES
        loading = flow / np.maximum(network.flow_max, -network.flow_min).clip(min=1e-9)
        loading[[line for pair in self._monitored for line in pair if line != BASE]] = np.inf
        others = np.setdiff1d(np.arange(network.n_lines), switches)
        others = others[np.argsort(-loading[others], kind="stable")]
        return switches, np.append(switches, others)[:most]

    def _set_blocks(self, ranges: list[tuple[Floats, Floats]]) -> None:
        """Each hour's movable blocks, padded to one length. Costs are means over the hours."""
        self._blocks, self._fixed, self.constant = [], [], 0.0
        count = max(max((high > low).sum() for low, high in ranges), 1)
        self._columns = np.zeros((4, len(ranges), count))
        for k, (hour, (low, high)) in enumerate(zip(self._hours, ranges, strict=True)):
            units, movable = hour.generators, np.flatnonzero(high > low)
            blocks = movable[np.argsort(units.quadratic[movable] == 0, kind="stable")]
            parts = low, high, units.linear / len(ranges), units.quadratic / len(ranges)
            self._columns[:, k, : len(blocks)] = np.array(parts)[:, blocks]
            self._blocks.append(blocks)
            self._fixed.append(np.where(high > low, 0.0, low))
            self.constant += units.cost(self._fixed[-1]) / len(ranges)
        low, high, linear, quadratic = self._columns
        farthest = np.maximum(-low, high)
        self.cost_unit = float((np.abs(linear) + quadratic * farthest).max()) or 1.0
        """The kernel's costs are in this unit, and leave out `constant`."""
        self._columns[2:] /= self.cost_unit
        self.dearest = float((np.abs(linear) * farthest + quadratic * farthest**2).sum()) + 1
        """In that unit, more than any dispatch costs."""
        self.dearest += self.instance.change_cost.sum() / self.cost_unit

    def _set_flows(self) -> None:
        network, lines = self.instance.network, self._lines
        balances = [island_balance(hour) for hour in self._hours]
        size = len(lines) + len(balances[0][1])
        self._response = np.zeros((size, size))
        self._flows = np.zeros((len(self._hours), size, self._columns.shape[2] + 1))
        parts = [*zip(self._hours, self._fixed, self._blocks, self._flows, strict=True)]
        for some in chunks(np.arange(len(lines))):
            if self.run.seconds_left() <= 0:
                raise OutOfTimeError
            by_injection, by_shift = self._factors.rows(lines[some])
            self._response[some, : len(lines)] = by_shift[:, lines]
            for hour, fixed, blocks, flows in parts:
                by_output = by_injection @ hour.generators.injection
                flows[some, : len(blocks)] = by_output[:, blocks]
                flows[some, -1] = by_shift @ network.shift - by_injection @ hour.demand
                flows[some, -1] += by_output @ fixed
        for (_, fixed, blocks, flows), (share, demand) in zip(parts, balances, strict=True):
            flows[len(lines) :, : len(blocks)] = share[:, blocks]
            flows[len(lines) :, -1] = share @ fixed - demand
        self._cycles = np.zeros(size, dtype=np.int64)
        self._cycles[: len(lines)] = graph.cycle_hashes(network)[lines]

    def _grid(self) -> Grid:
        network, position = self.instance.network, self.position
        pairs = list(filter(self._has, self._monitored))  # in order, since proofs refer to them
        outage, line = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        emergency = np.where(outage == line, 0.0, network.emergency[line])
        low = np.where(outage == BASE, network.flow_min[line], -emergency)
        high = np.where(outage == BASE, network.flow_max[line], emergency)
        # An open line's flow is 0, which its angle limits may exclude.
        idle = self.instance.switchable[line]
        low, high = np.where(idle, low.clip(max=0), low), np.where(idle, high.clip(min=0), high)
        balances = np.arange(len(self._lines), len(self._response))
        p_min, p_max, linear, quadratic = self._columns
        return Grid(
            response=self._response,
            cycles=self._cycles,
            flows=self._flows,
            p_min=p_min,
            p_max=p_max,
            linear=linear,
            quadratic=quadratic[:, : (quadratic > 0).sum(axis=1).max()].copy(),
            price=self.instance.change_cost[self.switches] / self.cost_unit,
            swing=self.swing(None),
            outage=np.append(np.full(len(balances), BASE), position[outage]),
            line=np.append(balances, position[line]),
            low=np.append(np.zeros(len(balances)), low),
            high=np.append(np.zeros(len(balances)), high),
        )

    def swing(self, most: int | None) -> Floats:
        """The switches' big-Ms as angles, with at most so many lines open. None asks for none."""
        if most is None:
            return np.full((2, len(self.switches)), UNBOUNDED)
        with self.run.lock:
            if most not in self._swings:
                network = self.instance.network
                rated = np.isfinite([network.flow_min, network.flow_max, network.emergency]).all()
                hours = self._hours[: 1 if rated else None]  # an unrated line's limit varies
                self._swings[most] = np.max([self._swing(hour, most) for hour in hours], axis=0)
            return self._swings[most]

    def _swing(self, instance: Instance, most: int) -> Floats:
        swing, network = np.zeros((2, len(self.switches))), instance.network
        states = [replace(instance, max_open=most)]
        if len(instance.outages):  # as one more opening, within the emergency limits
            may_go = instance.switchable | np.isin(np.arange(network.n_lines), instance.outages)
            after = replace(network, flow_min=-network.emergency, flow_max=network.emergency)
            states.append(replace(instance, network=after, switchable=may_go, max_open=most + 1))
        for k, state in enumerate(states):
            bounds = starting_bounds(state, effort=DETOUR_EFFORT * self.run.seconds_left())
            widest = np.maximum(-bounds.slack_min, bounds.slack_max) / network.susceptance
            swing[k] = widest[self.switches].clip(0, UNBOUNDED)
        swing[1] = swing.max(axis=0)  # a lost bridge is idle, and leaves every angle as it was
        return swing


def _columns(hour: Instance, low: Floats, high: Floats) -> int:
    return int((high > low).sum() + np.count_nonzero(hour.generators.quadratic[high > low]))


def empty_problem(grid: Grid, limits: int) -> Problem:
    """Room for one hour's DC-OPF: its outputs, their quadratic costs, the limits, and the cost."""
    blocks, curved = grid.linear.shape[1], grid.quadratic.shape[1]
    free, none = blocks + curved, np.zeros(0, dtype=np.int64)
    rows = np.eye(free + limits + 1, free)
    rows[-1, blocks:] = 1.0
    dearest = grid.quadratic * np.maximum(-grid.p_min, grid.p_max)[:, :curved] ** 2
    return Problem(
        rows=rows,
        constant=np.zeros(len(rows)),
        low=np.concatenate([np.zeros(free + limits), [-np.inf]]),
        high=np.concatenate([np.zeros(blocks), dearest.max(axis=0), np.zeros(limits), [np.inf]]),
        **dict.fromkeys(("flow", "slack", "switch", "first_pair", "openness"), none),
        output=np.arange(curved),
        epigraph=blocks + np.arange(curved),
        curvature=np.zeros(curved),
        influence=np.zeros((0, 0)),
        rule=np.zeros((0, 0), dtype=np.int32),
        rule_size=none,
        rule_least=none,
    )
