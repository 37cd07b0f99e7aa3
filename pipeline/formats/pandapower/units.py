"""Everything in a pandapower net that injects power, and its cost, as a case's generator rows."""

from collections.abc import Iterable, Iterator
from math import inf
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ots.errors import InputError
from pipeline.formats.common.case_checks import listed
from pipeline.records.case import GENERATOR_COLUMNS, table

CONSUMERS = ("load", "storage")
"""The tables whose positive power is drawn from the grid."""

Unit = dict[str, Any]


def generator_table(
    net: pp.pandapowerNet, live_buses: Iterable[int], source: str
) -> tuple[pd.DataFrame, list[str]]:
    """The generator rows, and what the user should know about them."""
    units = {unit["element"]: unit for unit in _units(net)}
    live = set(live_buses)
    for unit in units.values():
        unit["in_service"] &= unit["bus"] in live and unit.get("source_bus", unit["bus"]) in live
    notes = [*_add_costs(net, units, source), *_remarks(net, units)]
    columns = {
        column.name: [unit.get(column.name, column.default) for unit in units.values()]
        for column in GENERATOR_COLUMNS
    }
    return table(GENERATOR_COLUMNS, columns | {"generator": range(1, len(units) + 1)}), notes


def fixed_loads(net: pp.pandapowerNet) -> pd.DataFrame:
    """The loads that make up the buses' demand."""
    return net.load[net.load.in_service.astype(bool) & ~_controllable(net, "load")]


def _column(frame: pd.DataFrame, name: str, default: float) -> pd.Series:
    return frame.reindex(columns=[name])[name].astype(float).fillna(default)


def _controllable(net: pp.pandapowerNet, kind: str) -> pd.Series:
    # An ext_grid's flag frees only its voltage.
    return (_column(net[kind], "controllable", kind == "gen") != 0) | (kind == "ext_grid")


def _units(net: pp.pandapowerNet) -> Iterator[Unit]:
    for kind in ("ext_grid", "gen", "sgen", "load", "storage"):
        frame, free = net[kind], _controllable(net, kind)
        low, high = _column(frame, "min_p_mw", -inf), _column(frame, "max_p_mw", inf)
        fixed = _column(frame, "p_mw", np.nan)
        if kind == "sgen":
            fixed = fixed.clip(low, high)
        if kind not in ("ext_grid", "gen"):
            fixed = fixed * frame.scaling
        low, high = low.where(free, fixed), high.where(free, fixed)
        if kind in CONSUMERS:
            low, high = -high, -low
        priced = free | (kind == "gen")
        yield from _rows(kind, frame[free] if kind == "load" else frame, low, high, priced)
    motor = net.motor
    drawn = motor.pn_mech_mw / motor.efficiency_percent * motor.loading_percent * motor.scaling
    for kind, mw in (("motor", drawn), ("ward", net.ward.ps_mw), ("xward", net.xward.ps_mw)):
        yield from _rows(kind, net[kind], -mw, -mw, pd.Series(False, mw.index))
    yield from map(_dc_line, net.dcline.itertuples())


def _rows(
    kind: str, frame: pd.DataFrame, low: pd.Series, high: pd.Series, priced: pd.Series
) -> Iterator[Unit]:
    for index, bus, in_service in zip(frame.index, frame.bus, frame.in_service, strict=True):
        yield {
            "element": f"{kind} {index}",
            "bus": int(bus),
            "in_service": bool(in_service),
            "p_min_mw": low.at[index] + 0.0,  # no negative zero
            "p_max_mw": high.at[index] + 0.0,
            "takes_cost": priced.at[index],
        }


def _dc_line(line: Any) -> Unit:
    """A link that runs one way, given by the sign of p_mw, with sent = received·ratio + loss_mw."""
    limit = inf if pd.isna(line.max_p_mw) else line.max_p_mw
    ratio = 1 + line.loss_percent / 100
    if line.p_mw > 0:
        low, high, loss, share = line.loss_mw, limit, line.loss_mw / ratio, 1 - 1 / ratio
    else:
        low, high, loss, share = (line.loss_mw - limit) / ratio, 0.0, line.loss_mw, 1 - ratio
    return {
        "element": f"dcline {line.Index}",
        "bus": int(line.to_bus),
        "source_bus": int(line.from_bus),
        "in_service": bool(line.in_service),
        "p_min_mw": low,
        "p_max_mw": high,
        "loss_mw": loss,
        "loss_share": share,
        "takes_cost": True,
    }


def _add_costs(net: pp.pandapowerNet, units: dict[str, Unit], source: str) -> Iterator[str]:
    costs = [
        *net.poly_cost.itertuples(),
        *net.pwl_cost[net.pwl_cost.power_type != "q"].itertuples(),
    ]
    if not costs:
        raise InputError(
            f"{source}: the net has no costs, so there is nothing to minimise. "
            "Add them with pandapower's create_poly_cost or create_pwl_cost"
        )
    unused: list[str] = []
    turned: list[str] = []
    as_written: list[str] = []
    for cost in costs:
        element = f"{cost.et} {int(cost.element)}"
        unit = units.get(element)
        if unit is None or not unit["takes_cost"]:
            unused.append(element)
            continue
        if unit.get("has_cost"):
            raise InputError(f"{source}: {element} has more than one cost")
        terms = _curve(cost.points, element, source) if hasattr(cost, "points") else _terms(cost)
        if cost.et in (*CONSUMERS, "dcline"):
            # rundcopp negates such a cost and applies it to the injection. That is right for a
            # plain price; where it would make a convex cost concave, we take the cost as written.
            bend = _bend(terms)
            if bend <= 0:
                terms = _negated(_mirrored(terms))
            if unit["in_service"] and (bend or terms.get("cost_constant")):
                (as_written if bend > 0 else turned).append(element)
            if cost.et in CONSUMERS:
                terms = _mirrored(terms)
        unit.update(terms, has_cost=True)
    if unused:
        yield f"The cost of a missing or non-controllable element is ignored: {listed(unused)}."
    if turned:
        yield (
            f"As in rundcopp, the cost c(p) of {listed(turned)} counts as -c(-p), "
            "which turns the sign of a constant or quadratic term."
        )
    if as_written:
        yield (
            f"The cost of {listed(as_written)} is taken as written. "
            "rundcopp would turn it into a concave one, so its result may differ."
        )


def _terms(cost: Any) -> Unit:
    return {
        "cost_constant": float(cost.cp0_eur),
        "cost_linear": float(cost.cp1_eur_per_mw),
        "cost_quadratic": float(cost.cp2_eur_per_mw2),
    }


def _curve(points: Any, element: str, source: str) -> Unit:
    segments = np.array(points, float)
    if segments.shape[1:] != (3,) or (segments[1:, 0] != segments[:-1, 1]).any():
        raise InputError(
            f"{source}: the pwl_cost of {element} must be rows of [from MW, to MW, price], "
            "each starting where the one before ends"
        )
    start, end, price = segments.T
    cost = np.cumsum([start[0] * price[0], *((end - start) * price)])
    return {"curve_mw": (float(start[0]), *end.tolist()), "curve_cost": tuple(cost.tolist())}


def _bend(terms: Unit) -> float:
    """Positive for a convex cost, negative for a concave one, zero for a straight one."""
    if "curve_mw" not in terms:
        return terms["cost_quadratic"]
    slopes = np.diff(terms["curve_cost"]) / np.diff(terms["curve_mw"])
    return 0.0 if np.isclose(slopes[-1], slopes[0], rtol=1e-12) else slopes[-1] - slopes[0]


def _mirrored(terms: Unit) -> Unit:
    """c(-p) for the cost c(p)."""
    if "curve_mw" not in terms:
        return terms | {"cost_linear": 0 - terms["cost_linear"]}
    mw, cost = terms["curve_mw"][::-1], terms["curve_cost"][::-1]
    return {"curve_mw": tuple(0 - point for point in mw), "curve_cost": cost}


def _negated(terms: Unit) -> Unit:
    if "curve_mw" not in terms:
        return {name: 0 - value for name, value in terms.items()}
    return terms | {"curve_cost": tuple(0 - cost for cost in terms["curve_cost"])}


def _remarks(net: pp.pandapowerNet, units: dict[str, Unit]) -> Iterator[str]:
    live = {name: unit for name, unit in units.items() if unit["in_service"]}
    free = {
        name: unit
        for name, unit in live.items()
        if unit["p_min_mw"] < unit["p_max_mw"] and "source_bus" not in unit
    }
    if names := [name for name, unit in free.items() if not unit.get("has_cost")]:
        yield f"No cost is given for {listed(names)}, so that power is free."
    if names := [name for name, unit in free.items() if unit["p_max_mw"] - unit["p_min_mw"] == inf]:
        yield f"min_p_mw or max_p_mw is missing for {listed(names)}, so that power is unlimited."
    scaled = net.gen.index[~_controllable(net, "gen") & (net.gen.scaling != 1)]
    if names := [f"gen {index}" for index in scaled if f"gen {index}" in live]:
        yield f"As in rundcopp, a non-controllable gen's scaling is ignored: {listed(names)}."
    mw = net.sgen.p_mw
    outside = (mw < _column(net.sgen, "min_p_mw", -inf)) | (mw > _column(net.sgen, "max_p_mw", inf))
    held = net.sgen.index[outside & ~_controllable(net, "sgen")]
    if names := [f"sgen {index}" for index in held if f"sgen {index}" in live]:
        yield f"As in rundcopp, p_mw is moved to within min_p_mw and max_p_mw: {listed(names)}."
    idle = net.dcline.index[net.dcline.p_mw == 0]
    if names := [f"dcline {index}" for index in idle if f"dcline {index}" in live]:
        yield (
            f"As in rundcopp, p_mw = 0 lets {listed(names)} run only from to_bus to from_bus. "
            "A positive p_mw gives the other direction."
        )
