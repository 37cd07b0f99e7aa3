"""A pandapower net built from a case that has none."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pipeline.formats.pandapower.elements import MVA_LIMIT
from pipeline.formats.pandapower.new_units import add_units, arrays, inexpressible
from pipeline.records.case import Case

_DEFAULT_KV = 100.0  # for a bus without a voltage; per-unit results do not depend on it


def build_net(case: Case, target: str) -> pp.pandapowerNet:
    """The net with the case's OPF, or an InputError naming `target` and what stands against."""
    net = pp.create_empty_network(case.name, sn_mva=case.base_mva, add_stdtypes=False)
    add_buses(net, case.buses)
    for branch in case.branches[case.branches.in_service].query("reactance == 0").itertuples():
        raise inexpressible(target, f"branch {branch.branch}", "a reactance of zero")
    add_branches(net, case.branches.assign(rating_mw=_ratings(case, target)))
    add_units(net, case, target)
    return net


def ac_differences(case: Case) -> Iterator[str]:
    """What the net from `build_net` lacks of the case's AC model, as faults of pandapower."""
    if not case.has_ac_data:
        return
    buses, branches, units = (t[t.in_service] for t in (case.buses, case.branches, case.generators))
    rows = _with_shunts(branches, case.base_mva, _voltages(case.buses))
    if (np.isfinite(rows.rating_mw) & rows.in_mva).any():
        yield "limits currents, not MVA, unless runopp is given OPF_FLOW_LIM=0"
    if np.isfinite(rows[["angle_min_deg", "angle_max_deg"]].to_numpy()).any():
        yield "has no angle limits, so ratings stand in for them"
    if rows.from_mvar.any() or rows.to_mvar.any():
        yield "has a transformer's charging, or uneven charging, only as shunts at the buses"
    even = np.allclose(_shunt(rows, "from").real, _shunt(rows, "to").real)
    if buses.shunt_loss_mw.any() or not even:
        yield "gets no losses of open-ended branches, and each branch's conductance evenly split"
    if units.mvar_per_mw.any():
        yield "cannot fix the power factor of a dispatchable load"
    if branches.ac_fault.notna().any() or units.ac_fault.notna().any():
        yield "gets none of the data that --model ac refuses"


def _voltages(buses: pd.DataFrame) -> pd.Series:
    return buses.base_kv.where(buses.base_kv > 0, _DEFAULT_KV).set_axis(buses.bus)


def add_buses(net: pp.pandapowerNet, buses: pd.DataFrame) -> None:
    """Add the buses with their loads and shunts, and the switches that merge them."""
    pp.create_buses(
        net,
        len(buses),
        _voltages(buses).to_numpy(),
        index=buses.bus.to_numpy(),
        name=buses.name.to_numpy(),
        in_service=buses.in_service.to_numpy(),
    )
    net.bus["geo"] = [
        json.dumps({"coordinates": [x, y], "type": "Point"}) if np.isfinite(x + y) else None
        for x, y in zip(buses.x, buses.y, strict=True)
    ]
    if buses.vm_max_pu.notna().any():
        net.bus["min_vm_pu"] = buses.vm_min_pu.to_numpy()
        net.bus["max_vm_pu"] = buses.vm_max_pu.to_numpy()
    else:
        buses = buses.assign(load_mvar=0.0, shunt_mvar=0.0)
    if len(loads := buses[(buses.load_mw != 0) | (buses.load_mvar != 0)]):
        columns = arrays(buses=loads.bus, p_mw=loads.load_mw, q_mvar=loads.load_mvar)
        pp.create_loads(net, controllable=False, **columns)
    _add_shunts(net, buses.bus, buses.shunt_mw, buses.shunt_mvar)
    for bus in buses[buses.merged_into.notna()].itertuples():
        pp.create_switch(net, bus.bus, bus.merged_into, "b")


def _add_shunts(net: pp.pandapowerNet, bus: pd.Series, mw: pd.Series, mvar: pd.Series) -> None:
    if (used := (mw != 0) | (mvar != 0)).any():
        columns = arrays(buses=bus[used], p_mw=mw[used], q_mvar=0 - mvar[used])
        pp.create_shunts(net, vn_kv=net.bus.vn_kv[bus[used]].to_numpy(), **columns)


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
        raise inexpressible(
            target, f"branch {number}", "angle limits that allow more flow one way than the other"
        )
    return high.where(even, branches.rating_mw)


def add_branches(net: pp.pandapowerNet, branches: pd.DataFrame) -> pd.DataFrame:
    """Add each branch as a line or a transformer, and give the rows with their new `element`.

    `from_mvar` and `to_mvar` are then the charging at 1 p.u. that has become shunts at the buses.
    """
    rows = _with_shunts(branches, net.sn_mva, net.bus.vn_kv)
    named = rows.assign(
        name=("branch " + rows.branch.astype(str) + " " + rows.name).str.strip(),
        rating_mw=rows.rating_mw.replace(np.inf, np.nan),
    )
    for kind, add in (("line", _add_lines), ("trafo", _add_trafos)):
        if (chosen := rows.is_line == (kind == "line")).any():
            indices = add(net, named[chosen])
            rows.loc[chosen, "element"] = [f"{kind} {index}" for index in indices]
            net[kind][MVA_LIMIT] = net[kind].index.isin(indices[rows.in_mva[chosen]])
    live = rows[rows.in_service]
    for end in ("from", "to"):
        _add_shunts(net, live[f"{end}_bus"], 0.0 * live.tap, live[f"{end}_mvar"])
    return rows


def _shunt(branches: pd.DataFrame, end: str) -> np.ndarray:
    g, b = (branches[f"{name}_{end}"].fillna(0.0) for name in ("conductance", "charging"))
    return (g + 1j * b).to_numpy()


def _with_shunts(branches: pd.DataFrame, base_mva: float, kv: pd.Series) -> pd.DataFrame:
    """`shunt` is what the element itself holds: alike at both ends, and in a trafo inductive."""
    from_kv, to_kv = branches.from_bus.map(kv), branches.to_bus.map(kv)
    is_line = (branches.tap == 1) & (branches.shift_deg == 0) & (from_kv == to_kv)
    tail, head = _shunt(branches, "from"), _shunt(branches, "to")
    tail = np.where(np.isclose(tail, head, rtol=1e-9, atol=0), head, tail)
    shunt = (tail + head) / 2
    shunt = np.where(is_line | (shunt.imag < 0), shunt, shunt.real)
    return branches.assign(
        from_kv=from_kv,
        to_kv=to_kv,
        is_line=is_line,
        in_mva=~branches.rating_is_current.to_numpy(bool, na_value=False),
        shunt=shunt,
        from_mvar=(tail - shunt).imag * base_mva / branches.tap**2,
        to_mvar=(head - shunt).imag * base_mva,
    )


def _add_lines(net: pp.pandapowerNet, rows: pd.DataFrame) -> Any:
    base_ohm = rows.from_kv**2 / net.sn_mva
    siemens = 2 * rows.shunt.to_numpy() / base_ohm.to_numpy()
    columns = arrays(
        from_buses=rows.from_bus,
        to_buses=rows.to_bus,
        r_ohm_per_km=rows.resistance * base_ohm,
        x_ohm_per_km=rows.reactance * base_ohm,
        c_nf_per_km=1e9 * siemens.imag / (2 * np.pi * net.f_hz),
        g_us_per_km=1e6 * siemens.real,
        max_i_ka=rows.rating_mw.fillna(net.sn_mva) / (np.sqrt(3) * rows.from_kv),
        max_loading_percent=np.where(rows.rating_mw.isna(), np.nan, 100.0),
        name=rows.name,
        in_service=rows.in_service,
    )
    return pp.create_lines_from_parameters(net, length_km=1.0, **columns)


def _add_trafos(net: pp.pandapowerNet, rows: pd.DataFrame) -> Any:
    # pandapower's transformer is a T circuit, which the delta-star transformation gives.
    series, shunt = (rows.resistance + 1j * rows.reactance).to_numpy(), rows.shunt.to_numpy()
    leakage, magnetising = series / (1 + series * shunt / 2), shunt * (2 + series * shunt)
    # The tap is at the from bus, so that is the "hv" side whatever its voltage.
    columns = arrays(
        hv_buses=rows.from_bus,
        lv_buses=rows.to_bus,
        vn_hv_kv=rows.from_kv * rows.tap,
        vn_lv_kv=rows.to_kv,
        vkr_percent=100 * leakage.real,
        vk_percent=100 * np.copysign(np.abs(leakage), leakage.imag),
        pfe_kw=1e3 * net.sn_mva * magnetising.real,
        i0_percent=100 * np.abs(magnetising),
        shift_degree=rows.shift_deg,
        max_loading_percent=100 * rows.rating_mw / net.sn_mva,
        name=rows.name,
        in_service=rows.in_service,
    )
    return pp.create_transformers_from_parameters(net, sn_mva=net.sn_mva, **columns)
