"""The bridge between a case's tables and the per-unit arrays that `ots` works on."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pandas as pd

from ots.errors import InputError
from ots.problem import graph
from ots.problem.instance import Floats, Hour, Instance, Ints, Network
from pipeline.per_unit.ac_network import ac_network
from pipeline.per_unit.blocks import Blocks, active_blocks
from pipeline.per_unit.nodes import bus_nodes, in_service, nodes_at
from pipeline.per_unit.shedding import shedding_units
from pipeline.records.case import Case
from pipeline.records.scenario import Scenario

_TINY_REACTANCE = 1e-9
"""In p.u. It moves no flow that a result shows, and its inverse is more than a solver can take."""


@dataclass(frozen=True, eq=False)
class Grid:
    """An instance, with the rows of the case that its buses, lines and blocks stand for."""

    case: Case
    """With the scenario applied."""
    instance: Instance
    base_mw: float
    node: pd.Series
    """The instance's bus for each bus number in service."""
    lines: pd.DataFrame
    """The rows of `branches` that are lines of the instance, in its order."""
    units: pd.DataFrame
    """The rows of `generators` in service."""
    shedding: pd.DataFrame
    """Units that stand for shedding and curtailment. Their blocks follow those of `units`."""
    blocks: Blocks
    reactive_blocks: Blocks | None
    time: datetime | None
    by_hour: tuple["Grid", ...] = ()
    """Of a plan: each hour by itself. All above but `instance` is then the first hour's."""

    @property
    def hours(self) -> tuple["Grid", ...]:
        return self.by_hour or (self,)

    def outputs(self, output: Floats) -> tuple[Floats, Floats]:
        """In MW, from the blocks' output: that of each row of `units`, and of `shedding`."""
        mw = self.blocks.by_unit(output)
        return mw[: len(self.units)], mw[len(self.units) :]


def case_network(case: Case, dc_model: str, base_mw: float = 100.0) -> tuple[Network, pd.DataFrame]:
    """The branches in service under this DC model, and their rows."""
    lines, node = in_service(case.branches), bus_nodes(case)
    if dc_model == "powermodels":
        lines = lines[(lines.reactance != 0) | (lines.resistance == 0)]  # the others carry nothing
    x, r, shift = lines.reactance.to_numpy(), lines.resistance.to_numpy(), np.zeros(len(lines))
    if dc_model == "matpower":
        x, shift = x * lines.tap.to_numpy(), np.radians(lines.shift_deg.to_numpy())
    elif dc_model == "powermodels":
        x = x + r**2 / np.where(x == 0, 1.0, x)
    tail, head = nodes_at(node, lines.from_bus), nodes_at(node, lines.to_bus)
    x = _without_tiny(x * base_mw / case.base_mva, tail, head)
    rating = lines.rating_mw.to_numpy() / base_mw
    angles = np.radians([lines.angle_min_deg.to_numpy(), lines.angle_max_deg.to_numpy()]) - shift
    if (stuck := (x == 0) & ((angles[0] > 0) | (angles[1] < 0))).any():
        raise InputError(
            f"{case.name}: branch {lines.branch[stuck].iloc[0]} has no reactance, and angle limits "
            "that exclude its phase shift"
        )
    by_angle = np.where(
        x == 0, [[-np.inf], [np.inf]], np.sort(angles / np.where(x == 0, 1.0, x), axis=0)
    )
    network = Network(
        n_buses=int(node.max()) + 1,
        tail=tail,
        head=head,
        reactance=x,
        shift=shift,
        flow_min=np.maximum(-rating, by_angle[0]),
        flow_max=np.minimum(rating, by_angle[1]),
        emergency=lines.emergency_mw.fillna(lines.rating_mw).to_numpy() / base_mw,
    )
    return network, lines


def _without_tiny(x: Floats, tail: Ints, head: Ints) -> Floats:
    """A tiny reactance becomes zero. In a loop of them only their ratios count, so those stay."""
    tiny = np.abs(x) < _TINY_REACTANCE
    if not x[tiny].any():
        return x
    ends = Network(int(max(tail.max(), head.max())) + 1, tail, head, x, x, x, x, x)
    looped = np.where(tiny & ~graph.bridges(ends, tiny), x, 0.0)
    if looped.any():
        looped *= _TINY_REACTANCE / np.abs(looped).max()
    return np.where(tiny, np.where(np.abs(looped) < 1e-3 * _TINY_REACTANCE, 0.0, looped), x)


def build_grid(case: Case, scenario: Scenario) -> Grid:
    hours, live = scenario.hours(), case.buses.in_service.to_numpy()
    # Solvers' tolerances are absolute, so a small feeder gets a small base.
    total = max(np.abs(np.array(hour.load_mw)[live]).sum() for hour in hours) or 1000.0
    base = float(10 ** np.clip(np.floor(np.log10(total)), -3, 2))
    grids = [_hour_grid(hour.apply(case), hour, base) for hour in hours]
    if len(grids) == 1:
        return grids[0]
    instances = [grid.instance for grid in grids]
    plan = replace(
        instances[0],
        keep_two_lines=np.unique(np.concatenate([each.keep_two_lines for each in instances])),
        later_hours=tuple(Hour(each.generators, each.demand) for each in instances[1:]),
    )
    return replace(grids[0], instance=plan, by_hour=tuple(grids))


def _hour_grid(case: Case, scenario: Scenario, base: float) -> Grid:
    case.require_costs()
    buses, units = in_service(case.buses), in_service(case.generators)
    load = buses.load_mw.to_numpy()
    node = bus_nodes(case)
    network, lines = case_network(case, scenario.dc_model, base)
    shedding = shedding_units(buses, units, scenario.shed_cost)
    sources = pd.concat([units, shedding], ignore_index=True) if len(shedding) else units
    blocks = active_blocks(sources, node, base)
    ac, reactive = None, None
    if scenario.model == "ac":
        ac, reactive = ac_network(case, lines, sources, blocks)
    demand = np.bincount(node, load + buses.shunt_mw.to_numpy())
    demand += np.bincount(nodes_at(node, units.bus), units.loss_mw, network.n_buses)
    candidate = lines.build_cost.notna().to_numpy()
    switchable = np.isin(lines.branch.to_numpy(), scenario.switchable_branches)
    served = np.union1d(node.to_numpy()[load != 0], blocks.generators.injection.tocoo().row)
    instance = Instance(
        network,
        blocks.generators,
        demand / base,
        switchable | candidate,
        candidate,
        change_cost=np.where(candidate, lines.build_cost, scenario.open_cost * switchable),
        max_open=scenario.max_open,
        outages=np.flatnonzero(np.isin(lines.branch.to_numpy(), scenario.outage_branches)),
        keep_two_lines=served.astype(np.int64)[: None if scenario.two_lines else 0],
        angle_limit=None
        if scenario.angle_limit is None
        else float(np.radians(scenario.angle_limit)),
        ac=ac,
    )
    return Grid(case, instance, base, node, lines, units, shedding, blocks, reactive, scenario.time)
