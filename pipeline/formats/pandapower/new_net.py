"""A pandapower net built from a case that has none."""

import json
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ots.errors import InputError
from pipeline.records.case import Case
from pipeline.records.islands import islands

DEFAULT_KV = 100.0  # for a bus without a voltage; per-unit results do not depend on it


def build_net(case: Case, target: str) -> pp.pandapowerNet:
    """The net with the case's DC-OPF, or an InputError naming `target` and what stands against."""
    net = pp.create_empty_network(case.name, sn_mva=case.base_mva, add_stdtypes=False)
    add_buses(net, case.buses)
    for branch in case.branches[case.branches.in_service].query("reactance == 0").itertuples():
        raise _inexpressible(target, f"branch {branch.branch}", "a reactance of zero")
    add_branches(net, case.branches.assign(rating_mw=_ratings(case, target)))
    is_link = case.generators.source_bus.notna()
    _add_generators(net, case, case.generators[~is_link], target)
    for link in case.generators[is_link & case.generators.in_service].itertuples():
        _add_dc_line(net, link, target)
    return net


def _inexpressible(target: str, element: str, what: str) -> InputError:
    return InputError(
        f"{target}: {element} has {what}, which pandapower cannot express. "
        "Export to a MATPOWER file (.m) instead"
    )


def add_buses(net: pp.pandapowerNet, buses: pd.DataFrame) -> None:
    """Add the buses with their active loads and shunts, and the switches that merge them."""
    pp.create_buses(
        net,
        len(buses),
        buses.base_kv.where(buses.base_kv > 0, DEFAULT_KV).to_numpy(),
        index=buses.bus.to_numpy(),
        name=buses.name.to_numpy(),
        in_service=buses.in_service.to_numpy(),
    )
    net.bus["geo"] = [
        json.dumps({"coordinates": [x, y], "type": "Point"}) if np.isfinite(x + y) else None
        for x, y in zip(buses.x, buses.y, strict=True)
    ]
    if len(loads := buses[buses.load_mw != 0]):
        pp.create_loads(net, loads.bus.to_numpy(), loads.load_mw.to_numpy(), controllable=False)
    if len(shunts := buses[buses.shunt_mw != 0]):
        columns = _arrays(buses=shunts.bus, p_mw=shunts.shunt_mw, vn_kv=net.bus.vn_kv[shunts.bus])
        pp.create_shunts(net, q_mvar=0.0, **columns)
    for bus in buses[buses.merged_into.notna()].itertuples():
        pp.create_switch(net, bus.bus, bus.merged_into, "b")


def _ratings(case: Case, target: str) -> pd.Series:
    """Ratings that take in the angle limits, which pandapower does not have."""
    branches = case.branches
    mw_per_degree = np.radians(case.base_mva) / (branches.reactance * branches.tap)
    ends = [
        (branches[limit] - branches.shift_deg) * mw_per_degree
        for limit in ("angle_min_deg", "angle_max_deg")
    ]
    low = np.maximum(np.minimum(*ends), -branches.rating_mw)
    high = np.minimum(np.maximum(*ends), branches.rating_mw)
    even = np.isclose(-low, high, rtol=1e-12, atol=0) & (high > 0)
    for number in branches.branch[branches.in_service & ~even]:
        raise _inexpressible(
            target, f"branch {number}", "angle limits that allow more flow one way than the other"
        )
    return high.where(even, branches.rating_mw)


def add_branches(net: pp.pandapowerNet, branches: pd.DataFrame) -> pd.Series:
    """Add each branch as a line or a transformer, and give the element that it became."""
    numbers = "branch " + branches.branch.astype(str)
    branches = branches.assign(
        name=(numbers + " " + branches.name).str.strip(),
        from_kv=branches.from_bus.map(net.bus.vn_kv),
        to_kv=branches.to_bus.map(net.bus.vn_kv),
        rating_mw=branches.rating_mw.replace(np.inf, np.nan),
    )
    is_line = (branches.tap == 1) & (branches.shift_deg == 0) & (branches.from_kv == branches.to_kv)
    elements = pd.Series("", branches.index, object)
    for kind, rows, add in (("line", is_line, _add_lines), ("trafo", ~is_line, _add_trafos)):
        if rows.any():
            elements[rows] = [f"{kind} {index}" for index in add(net, branches[rows])]
    return elements


def _arrays(**columns: Any) -> dict[str, Any]:
    """pandapower aligns a Series by its index, which is not the new rows'."""
    return {name: np.asarray(values) for name, values in columns.items()}


def _add_lines(net: pp.pandapowerNet, rows: pd.DataFrame) -> Any:
    base_ohm = rows.from_kv**2 / net.sn_mva
    columns = _arrays(
        from_buses=rows.from_bus,
        to_buses=rows.to_bus,
        r_ohm_per_km=rows.resistance * base_ohm,
        x_ohm_per_km=rows.reactance * base_ohm,
        max_i_ka=rows.rating_mw.fillna(net.sn_mva) / (np.sqrt(3) * rows.from_kv),
        max_loading_percent=np.where(rows.rating_mw.isna(), np.nan, 100.0),
        name=rows.name,
        in_service=rows.in_service,
    )
    return pp.create_lines_from_parameters(net, length_km=1.0, c_nf_per_km=0.0, **columns)


def _add_trafos(net: pp.pandapowerNet, rows: pd.DataFrame) -> Any:
    # The tap is at the from bus, so that is the "hv" side whatever its voltage.
    columns = _arrays(
        hv_buses=rows.from_bus,
        lv_buses=rows.to_bus,
        vn_hv_kv=rows.from_kv * rows.tap,
        vn_lv_kv=rows.to_kv,
        vkr_percent=100 * rows.resistance,
        vk_percent=100 * np.copysign(np.hypot(rows.resistance, rows.reactance), rows.reactance),
        shift_degree=rows.shift_deg,
        max_loading_percent=100 * rows.rating_mw / net.sn_mva,
        name=rows.name,
        in_service=rows.in_service,
    )
    return pp.create_transformers_from_parameters(
        net, sn_mva=net.sn_mva, pfe_kw=0.0, i0_percent=0.0, **columns
    )


def _add_generators(net: pp.pandapowerNet, case: Case, units: pd.DataFrame, target: str) -> None:
    columns = _arrays(
        buses=units.bus,
        p_mw=np.clip(0, units.p_min_mw, units.p_max_mw),
        min_p_mw=units.p_min_mw.replace(-np.inf, np.nan),
        max_p_mw=units.p_max_mw.replace(np.inf, np.nan),
        name=units.element.where(units.element != "", "generator " + units.generator.astype(str)),
        in_service=units.in_service,
    )
    units = units.set_axis(pp.create_gens(net, controllable=True, **columns))
    curved = units.curve_mw.map(len) > 0
    if len(plain := units[~curved]):
        terms = _arrays(
            cp0_eur=plain.cost_constant,
            cp1_eur_per_mw=plain.cost_linear,
            cp2_eur_per_mw2=plain.cost_quadratic,
        )
        pp.create_poly_costs(net, plain.index.to_numpy(), "gen", check=False, **terms)
    for unit in units[curved].itertuples():
        if unit.cost_quadratic:
            both = "both a quadratic and a piecewise-linear cost"
            raise _inexpressible(target, f"generator {unit.generator}", both)
        _add_curve(net, unit)
    # pandapower drops an island that has no slack.
    live = case.buses.in_service
    island = pd.Series(islands(case.buses, case.branches)[live], case.buses.bus[live])
    largest_first = units[units.in_service].sort_values("p_max_mw", ascending=False, kind="stable")
    slacks = largest_first.bus.map(island).drop_duplicates()
    net.gen.loc[slacks.index, "slack"] = True
    for bus in island[~island.isin(slacks)].drop_duplicates().index:
        _add_idle_gen(net, bus, "angle reference", slack=True)


def _add_idle_gen(net: pp.pandapowerNet, bus: int, name: str, **options: Any) -> int:
    return pp.create_gen(net, bus, 0.0, name=name, min_p_mw=0.0, max_p_mw=0.0, **options)


def _add_curve(net: pp.pandapowerNet, unit: Any) -> None:
    mw = np.array(unit.curve_mw)
    cost = np.array(unit.curve_cost) + unit.cost_linear * mw + unit.cost_constant
    prices = np.diff(cost) / np.diff(mw)
    points = np.column_stack([mw[:-1], mw[1:], prices]).tolist()
    pp.create_pwl_cost(net, unit.Index, "gen", points, check=False)
    # pandapower's curves have no constant: the first segment points at the origin.
    if abs(constant := cost[0] - prices[0] * mw[0]) > 1e-12 * abs(cost[0]):
        name = f"no-load cost of generator {unit.generator}"
        carrier = _add_idle_gen(net, unit.bus, name, in_service=unit.in_service)
        pp.create_poly_cost(net, carrier, "gen", 0.0, cp0_eur=constant, check=False)


def _add_dc_line(net: pp.pandapowerNet, link: Any, target: str) -> None:
    name = link.element or f"generator {link.generator}"
    if len(link.curve_mw):
        raise _inexpressible(target, name, "a piecewise-linear cost on a DC line")
    constant = link.cost_constant
    for sign, limit, ratio, loss in _directions(link, name, target):
        index = pp.create_dcline(
            net,
            link.source_bus,
            link.bus,
            p_mw=sign * min(1.0, limit),
            loss_percent=100 * (ratio - 1),
            loss_mw=loss,
            vm_from_pu=1.0,
            vm_to_pu=1.0,
            max_p_mw=limit if np.isfinite(limit) else np.nan,
            name=name,
        )
        # rundcopp turns the sign of a DC line's constant and quadratic terms.
        terms = {"cp0_eur": 0 - constant, "cp2_eur_per_mw2": 0 - link.cost_quadratic}
        pp.create_poly_cost(net, index, "dcline", link.cost_linear, **terms)
        constant = 0.0


def _directions(link: Any, name: str, target: str) -> list[tuple[int, float, float, float]]:
    """The one-way links that make up a DC line: sign, limit, ratio of sent to received, loss."""
    low, high, kept = link.p_min_mw, link.p_max_mw, 1 - link.loss_share
    if high > 0 and kept > 0 and np.isclose(low * kept, link.loss_mw, rtol=1e-9, atol=0):
        return [(1, high, 1 / kept, low)]
    if high == 0 and kept >= 1:
        return [(-1, link.loss_mw - low * kept, kept, link.loss_mw)]
    if low < 0 < high and kept == 1 and link.loss_mw == 0:
        return [(1, high, 1.0, 0.0), (-1, -low, 1.0, 0.0)]
    raise _inexpressible(
        target,
        name,
        f"a range of {low:g} to {high:g} MW that neither starts at zero delivery "
        "nor is lossless both ways",
    )
