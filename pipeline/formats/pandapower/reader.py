"""A pandapower net as a case, following `rundcopp`. docs/pandapower.md lists the differences."""

import copy
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.converter.pypower import to_ppc
from pandapower.pypower.idx_brch import BR_R, BR_X, RATE_A, SHIFT, TAP
from pandapower.pypower.idx_bus import GS

from pipeline.formats.common.case_checks import checked, without_costs
from pipeline.formats.common.switches import merged_into
from pipeline.formats.pandapower import remarks
from pipeline.formats.pandapower.ac_data import with_ac_data
from pipeline.formats.pandapower.checks import check_references, naming_faults
from pipeline.formats.pandapower.costs import has_costs
from pipeline.formats.pandapower.elements import (
    BUS_REFERENCES,
    WINDINGS,
    fixed_loads,
    running,
    slack_buses,
)
from pipeline.formats.pandapower.files import bundled_net, load_net, refusing
from pipeline.formats.pandapower.units import generator_table
from pipeline.records.case import BRANCH_COLUMNS, BUS_COLUMNS, Case, table
from pipeline.records.islands import islands

_PASSIVE = ("line", "trafo", "trafo3w", "impedance", "shunt")
_SWITCH_RX = 0.5  # rundcopp's ratio of resistance to reactance in a switch


def read_file(path: Path, name: str | None = None) -> Case:
    return from_net(load_net(path), name or path.stem, str(path))


def bundled(name: str) -> Case:
    net, known = bundled_net(name)
    return from_net(net, known, f"pandapower:{known}")


def from_net(net: pp.pandapowerNet, name: str, source: str = "") -> Case:
    """The net as a case; the net is left as it is. Messages call it `source`, or else `name`."""
    source = source or name
    with refusing(source, "the net lacks data or is damaged"), naming_faults(net, source):
        check_references(net, source)
        passive = _passive_model(net)
        buses, branches = _buses(net, passive), _branches(net, passive)
        unsupplied = _drop_unsupplied(net, buses, branches)
        generators, unit_notes = generator_table(net, buses.bus[buses.in_service], source)
        notes = (*remarks.supply(unsupplied), *unit_notes, *remarks.warnings(net, branches))
        left_out = tuple(remarks.left_out(net, unsupplied))
        case = Case(name, float(net.sn_mva), buses, branches, generators, notes, left_out)
        case = with_ac_data(checked(case, source), net, passive)
        return case if has_costs(net) else without_costs(case)


def _passive_model(net: pp.pandapowerNet) -> dict[str, Any]:
    """PYPOWER tables of the buses, shunts and branches, with every branch in service.

    pandapower's converter knows every kind of tap changer. It sees no switch and no unit, so it
    keeps the rows in order and has no cost to get wrong.
    """
    passive = copy.copy(net)
    for kind, frame in net.items():
        if isinstance(frame, pd.DataFrame) and "characteristic" not in kind:
            passive[kind] = (frame if kind in ("bus", *_PASSIVE) else frame.iloc[:0]).copy()
    passive["_pd2ppc_lookups"] = dict.fromkeys(("bus", "bus_dc", "ext_grid", "gen", "branch"))
    # The converter allocates arrays as long as the greatest bus index.
    passive.bus = passive.bus.reset_index(drop=True).assign(in_service=True)
    for kind in _PASSIVE:
        ends = {end: net.bus.index.get_indexer(net[kind][end]) for end in BUS_REFERENCES[kind]}
        passive[kind] = passive[kind].assign(**ends)
        if kind != "shunt":
            passive[kind]["in_service"] = True
    passive.shunt["in_service"] = passive.shunt.in_service.astype(bool)
    # It drops a bus that has neither a branch nor a slack.
    slack = {"vm_pu": 1.0, "va_degree": 0.0, "slack_weight": 1.0, "in_service": True}
    passive["ext_grid"] = pd.DataFrame({"bus": passive.bus.index, **slack})
    return to_ppc(passive, init="flat", mode="opf", check_connectivity=False)


def _star_points(net: pp.pandapowerNet) -> np.ndarray:
    return int(net.bus.index.max()) + 1 + np.arange(len(net.trafo3w))


def _names(frame: pd.DataFrame) -> list[str]:
    return ["" if pd.isna(name) else str(name) for name in frame["name"]]


def _buses(net: pp.pandapowerNet, passive: dict[str, Any]) -> pd.DataFrame:
    numbers = pd.Index([*net.bus.index, *_star_points(net)])
    shunt = passive["bus"][:, GS].real.copy()
    for live in map(running, (net.ward, net.xward)):
        np.add.at(shunt, numbers.get_indexer(live.bus), live.pz_mw.to_numpy(float))
    loads, load = fixed_loads(net), np.zeros(len(numbers))
    np.add.at(load, numbers.get_indexer(loads.bus), (loads.p_mw * loads.scaling).to_numpy(float))
    hv_buses = net.bus.loc[net.trafo3w.hv_bus]
    places = np.array([_point(geo) for geo in pd.concat([net.bus, hv_buses]).geo])
    columns = {
        "bus": numbers,
        "name": _names(net.bus) + [f"trafo3w {index} star point" for index in net.trafo3w.index],
        "in_service": [*net.bus.in_service, *net.trafo3w.in_service],
        "merged_into": _representatives(net, numbers),
        "load_mw": load,
        "shunt_mw": shunt,
        "base_kv": [*net.bus.vn_kv, *hv_buses.vn_kv],
        "area": [*_areas(net.bus), *_areas(hv_buses)],
        "x": places[:, 0],
        "y": places[:, 1],
    }
    return table(BUS_COLUMNS, columns)


def _areas(buses: pd.DataFrame) -> list[str | None]:
    """pandapower has zones. Some converters add a column for the area."""
    values = buses.get("area", buses.get("zone", [None] * len(buses)))
    return [None if pd.isna(value) else str(value).removesuffix(".0") for value in values]


def _point(geo: Any) -> tuple[float, float]:
    try:
        x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
        return float(x), float(y)
    except (TypeError, ValueError, KeyError, IndexError, RecursionError):
        return np.nan, np.nan  # coordinates serve only the drawing


def _representatives(net: pp.pandapowerNet, numbers: pd.Index) -> Any:
    switch, live = net.switch, net.bus.index[net.bus.in_service.astype(bool)]
    joining = (switch.et == "b") & switch.closed.astype(bool) & ~(switch.z_ohm > 0)
    switch = switch[joining & switch.bus.isin(live) & switch.element.isin(live)]
    return merged_into(numbers, switch.bus, switch.element)


def _branches(net: pp.pandapowerNet, passive: dict[str, Any]) -> pd.DataFrame:
    opened = net.switch[~net.switch.closed.astype(bool)]
    star = _star_points(net)
    parts = []
    for kind, code in (("line", "l"), ("trafo", "t")):
        cut = net[kind].index.isin(opened.element[opened.et == code])
        start, end = (net[kind][column] for column in BUS_REFERENCES[kind])
        parts.append(_rows(net, kind, start, end, cut))
    for side in WINDINGS:
        bus = net.trafo3w[f"{side}_bus"]
        places = set(opened[opened.et == "t3"][["element", "bus"]].itertuples(index=False))
        cut = np.array([place in places for place in bus.items()], bool)
        start, end = (bus, star) if side == "hv" else (star, bus)
        part = _rows(net, "trafo3w", start, end, cut)
        parts.append(part.assign(element=part.element + f" {side}", can_switch=False))
    parts.append(_rows(net, "impedance", net.impedance.from_bus, net.impedance.to_bus, False))
    values = passive["branch"].real
    rating = values[:, RATE_A]
    frame = pd.concat(parts).assign(
        resistance=values[:, BR_R],
        reactance=values[:, BR_X],
        tap=values[:, TAP],
        shift_deg=values[:, SHIFT],
        rating_mw=np.where((rating != 0) & (rating < 1e10), rating, np.inf),
    )
    frame = pd.concat([frame, _switch_branches(net)])
    return table(BRANCH_COLUMNS, {"branch": range(1, len(frame) + 1), **frame})


def _rows(net: pp.pandapowerNet, kind: str, from_bus: Any, to_bus: Any, cut: Any) -> pd.DataFrame:
    frame = net[kind]
    columns = {
        "element": np.array([f"{kind} {index}" for index in frame.index], object),
        "name": np.array(_names(frame), object),
        "from_bus": np.asarray(from_bus, np.int64),
        "to_bus": np.asarray(to_bus, np.int64),
        "in_service": frame.in_service.to_numpy(bool) & ~np.asarray(cut),
        "can_switch": True,
    }
    return pd.DataFrame(columns)


def _switch_branches(net: pp.pandapowerNet) -> pd.DataFrame:
    """Bus-bus switches with an impedance, which are branches and merge nothing."""
    switch = net.switch[(net.switch.et == "b") & (net.switch.z_ohm > 0)]
    base_ohm = net.bus.vn_kv.loc[switch.bus].to_numpy(float) ** 2 / net.sn_mva
    reactance = switch.z_ohm.to_numpy(float) / base_ohm / np.hypot(1, _SWITCH_RX)
    tables = {"switch": switch.assign(in_service=switch.closed)}
    return _rows(tables, "switch", switch.bus, switch.element, False).assign(
        resistance=reactance * _SWITCH_RX,
        reactance=reactance,
        tap=1.0,
        shift_deg=0.0,
        rating_mw=np.inf,
    )


def _drop_unsupplied(
    net: pp.pandapowerNet, buses: pd.DataFrame, branches: pd.DataFrame
) -> pd.DataFrame | None:
    """Switch off, in place, what no slack reaches, and the branches at buses that are off.

    Gives the net's own buses that this cuts off, or None if there is no slack.
    """

    def drop_branches() -> None:
        live = buses.bus[buses.in_service]
        branches["in_service"] &= branches.from_bus.isin(live) & branches.to_bus.isin(live)

    drop_branches()
    at_slack = buses.in_service & buses.bus.isin(slack_buses(net))
    if not at_slack.any():
        return None
    island = islands(buses, branches)
    lost = buses.in_service & ~np.isin(island, island[at_slack])
    buses.loc[lost, ["in_service", "merged_into"]] = False, pd.NA
    drop_branches()
    return buses[lost & buses.bus.isin(net.bus.index)]
