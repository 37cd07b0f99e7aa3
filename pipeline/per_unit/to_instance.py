"""The bridge between a case's tables and the per-unit arrays that `ots` works on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ots.errors import InputError
from ots.problem.instance import Floats, Generators, Instance, Ints, Network
from pipeline.records.case import Case
from pipeline.records.scenario import Scenario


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
    unit_of_block: Ints

    def unit_output(self, output: Floats) -> Floats:
        return np.bincount(self.unit_of_block, self.base_mw * output, len(self.units)).astype(float)

    def block_output(self, p_mw: Floats) -> Floats:
        """Share each unit's output among its blocks, cheapest first."""
        blocks, left = self.instance.generators, p_mw / self.base_mw
        output = np.zeros(len(blocks))
        for block, unit in enumerate(self.unit_of_block):
            last = block + 1 == len(blocks) or self.unit_of_block[block + 1] != unit
            output[block] = left[unit] if last else min(left[unit], blocks.p_max[block])
            left[unit] -= output[block]
        return output


def bus_nodes(case: Case) -> pd.Series:
    """Buses that closed switches join share one node."""
    buses = _in_service(case.buses)
    number, merged = buses.bus.to_numpy(), buses.merged_into.to_numpy(np.int64, na_value=0)
    return pd.Series(
        pd.factorize(np.where(buses.merged_into.isna(), number, merged))[0], index=number
    )


def _at(node: pd.Series, buses: Any) -> Ints:
    found = node.index.get_indexer(np.asarray(buses))
    if (found < 0).any():
        raise InputError(
            f"bus {np.asarray(buses)[found < 0][0]} is not in service, but something on it is"
        )
    return node.to_numpy()[found]


def _in_service(rows: pd.DataFrame) -> pd.DataFrame:
    return rows if rows.in_service.to_numpy().all() else rows[rows.in_service]


def case_network(case: Case, dc_model: str, base_mw: float = 100.0) -> tuple[Network, pd.DataFrame]:
    """The branches in service under this DC model, and their rows."""
    lines, node = _in_service(case.branches), bus_nodes(case)
    if dc_model == "powermodels":
        lines = lines[(lines.reactance != 0) | (lines.resistance == 0)]  # the others carry nothing
    x, r, shift = lines.reactance.to_numpy(), lines.resistance.to_numpy(), np.zeros(len(lines))
    if dc_model == "matpower":
        x, shift = x * lines.tap.to_numpy(), np.radians(lines.shift_deg.to_numpy())
    elif dc_model == "powermodels":
        x = x + r**2 / np.where(x == 0, 1.0, x)
    x = x * base_mw / case.base_mva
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
        tail=_at(node, lines.from_bus),
        head=_at(node, lines.to_bus),
        reactance=x,
        shift=shift,
        flow_min=np.maximum(-rating, by_angle[0]),
        flow_max=np.minimum(rating, by_angle[1]),
        emergency=lines.emergency_mw.fillna(lines.rating_mw).to_numpy() / base_mw,
    )
    return network, lines


def build_grid(case: Case, scenario: Scenario) -> Grid:
    case = scenario.apply(case)
    buses, units = _in_service(case.buses), _in_service(case.generators)
    # Solvers' tolerances are absolute, so a small feeder gets a small base.
    load = buses.load_mw.to_numpy()
    total = np.abs(load).sum() or 1000.0
    base = float(10 ** np.clip(np.floor(np.log10(total)), -3, 2))
    node = bus_nodes(case)
    network, lines = case_network(case, scenario.dc_model, base)
    generators, unit_of_block = _blocks(units, node, base)
    demand = np.bincount(node, load + buses.shunt_mw.to_numpy())
    demand += np.bincount(_at(node, units.bus), units.loss_mw, network.n_buses)
    candidate = lines.build_cost.notna().to_numpy()
    switchable = np.isin(lines.branch.to_numpy(), scenario.switchable_branches)
    served = np.union1d(node.to_numpy()[load != 0], generators.injection.tocoo().row)
    instance = Instance(
        network,
        generators,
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
    )
    return Grid(case, instance, base, node, lines, units, unit_of_block)


def _blocks(units: pd.DataFrame, node: pd.Series, base: float) -> tuple[Generators, Ints]:
    rows, constant = [], units.cost_constant.sum()
    names = ("p_min_mw", "p_max_mw", "cost_linear", "cost_quadratic", "curve_mw", "curve_cost")
    for index, (p_min, p_max, price, curvature, mw, cost) in enumerate(
        zip(*(units[n] for n in names), strict=True)
    ):
        if len(mw) == 0:
            rows.append((index, p_min, p_max, price, curvature))
            continue
        segments, intercept = _segments(mw, cost, p_min, p_max)
        rows += [(index, low, high, slope + price, 0.0) for low, high, slope in segments]
        constant += intercept
    owner, low, high, linear, quadratic = np.array(rows, dtype=float).reshape(-1, 5).T
    unit_of_block = owner.astype(np.int64)
    drawn = np.flatnonzero(units.source_bus.notna().to_numpy()[unit_of_block])
    sources = units.source_bus.to_numpy(np.int64, na_value=0)[unit_of_block[drawn]]
    buses = _at(node, np.append(units.bus.to_numpy()[unit_of_block], sources))
    entries = np.append(1 - units.loss_share.to_numpy()[unit_of_block], -np.ones(len(drawn)))
    columns = np.append(np.arange(len(owner)), drawn)
    injection = sparse.csr_array((entries, (buses, columns)), shape=(node.max() + 1, len(owner)))
    injection.eliminate_zeros()
    generators = Generators(
        injection, low / base, high / base, linear * base, quadratic * base**2, float(constant)
    )
    return generators, unit_of_block


def _segments(
    mw: Floats, cost: Floats, p_min: float, p_max: float
) -> tuple[list[tuple[float, float, float]], float]:
    """Blocks (least, most, slope) that add up to a convex curve, and the first one's intercept.

    The cost is the greatest of the segments' lines, as in MATPOWER. So the end segments run on, and
    a segment that rounding has left below its neighbours drops out.
    """
    slopes = np.diff(cost) / np.diff(mw)
    intercepts = np.asarray(cost)[:-1] - slopes * np.asarray(mw)[:-1]
    pieces = []
    for slope, intercept in sorted(dict(sorted(zip(slopes, intercepts, strict=True))).items()):
        lower, higher = slopes < slope, slopes > slope
        start = ((intercepts[lower] - intercept) / (slope - slopes[lower])).max(initial=p_min)
        end = ((intercept - intercepts[higher]) / (slopes[higher] - slope)).min(initial=p_max)
        if start < end:
            pieces.append((start, end, slope, intercept))
    if not pieces:  # the output is fixed
        return [(p_min, p_max, 0.0)], float((intercepts + slopes * p_min).max())
    later = [(0.0, end - start, slope) for start, end, slope, _ in pieces[1:]]
    return [pieces[0][:3], *later], pieces[0][3]
