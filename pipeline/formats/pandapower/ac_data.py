"""A net's AC data, following `runopp`.

Nothing here raises on a bad cell, since a DC solve does not need it. It becomes NaN, which the
AC model refuses by name.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import inf, nan
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.pypower.idx_brch import BR_B
from pandapower.pypower.idx_bus import BS

from pipeline.formats.common.wording import listed
from pipeline.formats.pandapower.elements import (
    CONSUMERS,
    MVA_LIMIT,
    controllable,
    fixed_loads,
    motor_mw,
    parts,
    running,
    slack_buses,
)
from pipeline.records.case import BRANCH_COLUMNS, BUS_COLUMNS, GENERATOR_COLUMNS, Case, table

_VM_DEFAULTS = {"min_vm_pu": 0.0, "max_vm_pu": 2.0}
_SWITCH_CODES = {"line": "l", "trafo": "t", "trafo3w": "t3"}


def with_ac_data(case: Case, net: pp.pandapowerNet, passive: dict[str, Any]) -> Case:
    """`passive` holds pandapower's own tables of the case's buses and branches, in their order."""
    branches = table(BRANCH_COLUMNS, {**case.branches, **_branch_columns(case, net, passive)})
    case = replace(case, branches=branches)
    units = pd.concat(_reactive_units(net)).reindex(case.generators.element)
    return replace(
        case,
        buses=table(BUS_COLUMNS, {**case.buses, **_bus_columns(case, net, passive)}),
        generators=table(GENERATOR_COLUMNS, {**case.generators, **units}),
        ac_warnings=tuple(_warnings(case, net)),
    )


def _cells(frame: pd.DataFrame, column: str, if_empty: float = nan) -> pd.Series:
    cells = frame.reindex(columns=[column])[column]
    return pd.to_numeric(cells, errors="coerce").astype(float).mask(cells.isna(), if_empty)


def _branch_columns(case: Case, net: pp.pandapowerNet, passive: dict[str, Any]) -> dict[str, Any]:
    def padded(values: Any) -> np.ndarray:
        """The switches with an impedance come last, and have no shunt."""
        return np.pad(np.asarray(values, float), (0, len(case.branches) - len(values)))

    g, g_skew, b_skew, r_skew, x_skew = (
        padded(passive.get(f"branch_{name}", ()))
        for name in ("g", "g_asym", "b_asym", "r_asym", "x_asym")
    )
    b = np.where(np.isnan(g + g_skew), nan, padded(passive["branch"][:, BR_B].real))
    in_mva = [
        f"{kind} {index}"
        for kind in ("line", "trafo")
        for index in net[kind].index[_cells(net[kind], MVA_LIMIT) == 1]
    ]
    uneven = "has another impedance in each direction (rft_pu, xft_pu and rtf_pu, xtf_pu)"
    return {
        "charging_from": b / 2,
        "charging_to": (b + b_skew) / 2,
        "conductance_from": g / 2,
        "conductance_to": (g + g_skew) / 2,
        "rating_is_current": ~case.branches.element.isin(in_mva),
        "ac_fault": [uneven if skew else None for skew in np.hypot(r_skew, x_skew)],
    }


def _bus_columns(case: Case, net: pp.pandapowerNet, passive: dict[str, Any]) -> dict[str, Any]:
    buses = pd.Index(case.buses.bus)
    loads, load = fixed_loads(net), np.zeros(len(buses))
    np.add.at(load, buses.get_indexer(loads.bus), _cells(loads, "q_mvar") * loads.scaling)
    stubs = np.zeros(len(buses), complex)
    for bus, admittance in _open_ended(case, net):
        stubs[buses.get_loc(bus)] += admittance * case.base_mva
    shunt = passive["bus"][:, BS].real + stubs.imag
    for ward in map(running, (net.ward, net.xward)):
        np.subtract.at(shunt, buses.get_indexer(ward.bus), _cells(ward, "qz_mvar"))
    low, high = _voltage_limits(case, net)
    return {
        "load_mvar": load,
        "shunt_mvar": shunt,
        "shunt_loss_mw": np.where(stubs.real == 0, nan, stubs.real),
        "vm_min_pu": low,
        "vm_max_pu": high,
        "is_reference": buses.isin(slack_buses(net)),
    }


def _open_ended(case: Case, net: pp.pandapowerNet) -> Iterator[tuple[int, complex]]:
    """The bus and the admittance, in p.u., of each branch that is connected at one end only."""
    opened = net.switch[~net.switch.closed.astype(bool)]
    cuts = set(zip(opened.et, opened.element, opened.bus, strict=True))
    live = set(case.buses.bus[case.buses.in_service])
    for branch in case.branches[~case.branches.in_service].itertuples():
        kind, index, _ = parts(branch.element)
        if kind not in _SWITCH_CODES or not net[kind].at[index, "in_service"]:
            continue
        ends = branch.from_bus, branch.to_bus
        cut = [(_SWITCH_CODES[kind], index, bus) in cuts for bus in ends]
        fed = [bus in live and not is_cut for bus, is_cut in zip(ends, cut, strict=True)]
        # pandapower keeps a line to a bus out of service, but drops a transformer.
        if fed[0] == fed[1] or not (kind == "line" or any(cut)):
            continue
        series = np.complex128(complex(branch.resistance, branch.reactance))
        tail = complex(branch.conductance_from, branch.charging_from)
        head = complex(branch.conductance_to, branch.charging_to)
        if fed[0]:
            yield ends[0], (tail + head / (1 + series * head)) / np.square(branch.tap)
        else:
            yield ends[1], head + tail / (1 + series * tail)


def _voltage_limits(case: Case, net: pp.pandapowerNet) -> tuple[np.ndarray, np.ndarray]:
    """A gen's limits narrow its bus's. A fixed voltage replaces them, at every merged bus."""
    buses, gens = pd.Index(case.buses.bus), running(net.gen)
    own = pd.concat([net.bus, net.bus.loc[net.trafo3w.hv_bus]])  # a star point has its hv bus's
    node = case.joined_bus
    held = _fixed_voltages(case, net).drop_duplicates("node", keep="last").set_index("node").vm_pu
    low, high = (
        _cells(own, column, default).to_numpy(copy=True) for column, default in _VM_DEFAULTS.items()
    )
    np.maximum.at(low, buses.get_indexer(gens.bus), _cells(gens, "min_vm_pu", 0.0))
    np.minimum.at(high, buses.get_indexer(gens.bus), _cells(gens, "max_vm_pu", inf))
    is_held = node.isin(held.index).to_numpy()
    low[is_held] = high[is_held] = node[is_held].map(held)
    return low, high


def _fixed_voltages(case: Case, net: pp.pandapowerNet) -> pd.DataFrame:
    grids = running(net.ext_grid[_cells(net.ext_grid, "controllable") != 1])
    gens = running(net.gen[~controllable(net, "gen")])
    columns = {
        "node": case.joined_bus[[*grids.bus, *gens.bus]].to_numpy(),
        "vm_pu": np.append(_cells(grids, "vm_pu"), _cells(gens, "vm_pu")),
    }
    return pd.DataFrame(columns)


def _reactive_units(net: pp.pandapowerNet) -> Iterator[pd.DataFrame]:
    """The reactive columns of the generator rows, by element."""

    def rows(kind: str, low: pd.Series, high: pd.Series, **more: Any) -> pd.DataFrame:
        frame = pd.DataFrame({"q_min_mvar": low, "q_max_mvar": high, **more}, dtype=float) + 0.0
        return frame.set_axis([f"{kind} {index}" for index in net[kind].index])

    for kind in ("ext_grid", "gen"):
        yield rows(kind, *_reactive_limits(net, kind), vm_set_pu=_cells(net[kind], "vm_pu"))
    for kind in ("sgen", *CONSUMERS):
        low, high = _reactive_limits(net, kind)
        fixed, free = _cells(net[kind], "q_mvar"), controllable(net, kind)
        fixed = (fixed.clip(low, high) if kind == "sgen" else fixed) * net[kind].scaling
        low, high = low.where(free, fixed), high.where(free, fixed)
        if kind in CONSUMERS:
            low, high, fixed = -high, -low, -fixed
        yield rows(kind, low, high, q_set_mvar=fixed)
    drawn = {"motor": motor_mw(net).abs() * np.sqrt(_cells(net.motor, "cos_phi") ** -2 - 1)}
    drawn |= {kind: _cells(net[kind], "qs_mvar") for kind in ("ward", "xward")}
    for kind, mvar in drawn.items():
        yield rows(kind, -mvar, -mvar, q_set_mvar=-mvar)
    yield rows(
        "dcline",
        _cells(net.dcline, "min_q_to_mvar", -inf),
        _cells(net.dcline, "max_q_to_mvar", inf),
        source_q_min_mvar=_cells(net.dcline, "min_q_from_mvar", -inf),
        source_q_max_mvar=_cells(net.dcline, "max_q_from_mvar", inf),
    )


def _reactive_limits(net: pp.pandapowerNet, kind: str) -> tuple[pd.Series, pd.Series]:
    low, high = _cells(net[kind], "min_q_mvar", -inf), _cells(net[kind], "max_q_mvar", inf)
    for index in _with_curve(net, kind):
        unit = net[kind].loc[index]
        try:
            curve = net.q_capability_characteristic.loc[unit.id_q_capability_characteristic]
            low[index] = float(curve.q_min_characteristic(unit.p_mw))
            high[index] = float(curve.q_max_characteristic(unit.p_mw))
        except (AttributeError, LookupError, TypeError, ValueError):
            low[index] = high[index] = nan
    return low, high


def _with_curve(net: pp.pandapowerNet, kind: str) -> pd.Index:
    has_curves = "q_capability_characteristic" in net
    return net[kind].index[has_curves & (_cells(net[kind], "reactive_capability_curve") == 1)]


def _warnings(case: Case, net: pp.pandapowerNet) -> Iterator[str]:
    live = {*running(case.generators).element, *running(case.branches).element}

    def named(kind: str, indices: Any) -> list[str]:
        return [name for index in indices if (name := f"{kind} {index}") in live]

    if names := named("xward", net.xward.index):
        yield (
            f"The AC model leaves out the voltage source inside {listed(names)}, "
            "from which runopp takes reactive power without limit."
        )
    if names := named("gen", _with_curve(net, "gen")) + named("sgen", _with_curve(net, "sgen")):
        yield f"As in runopp, the capability curve is read at p_mw alone: {listed(names)}."
    if names := named("switch", net.switch.index):
        yield f"The impedance of {listed(names)} has an R/X of 0.5, as in rundcopp. runopp's is 2."
    loads = running(net.load)
    shares = [_cells(loads, name, 0.0) for name in loads.filter(regex="^const_[zi]_")]
    if len(varying := loads.index[np.any(shares, axis=0)] if shares else []):
        yield f"As in runopp, load {listed(varying)} draws constant power, whatever the voltage."
    voltages = _fixed_voltages(case, net).groupby("node").vm_pu.nunique()
    if len(clashes := voltages.index[voltages > 1]):
        yield f"Units fix different voltages at bus {listed(clashes)}. As in runopp, one holds."
    if _cells(running(net.bus), "min_vm_pu", 0.0).max() == 0:
        yield "No bus has a min_vm_pu, so as in runopp a voltage may fall without limit."
