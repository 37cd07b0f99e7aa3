"""Everything in a pandapower net that injects power, as a case's generator rows."""

from collections.abc import Iterable, Iterator
from math import inf
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pipeline.formats.common.wording import listed
from pipeline.formats.pandapower.costs import add_costs, add_reactive_costs
from pipeline.formats.pandapower.elements import (
    CONSUMERS,
    Unit,
    controllable,
    fixed_loads,
    motor_mw,
    numbers,
)
from pipeline.records.case import GENERATOR_COLUMNS, table


def generator_table(
    net: pp.pandapowerNet, live_buses: Iterable[int], source: str
) -> tuple[pd.DataFrame, list[str]]:
    """The generator rows, and what the user should know about them."""
    units = {unit["element"]: unit for unit in _units(net)}
    live = set(live_buses)
    for unit in units.values():
        unit["in_service"] &= unit["bus"] in live and unit.get("source_bus", unit["bus"]) in live
    _set_slack_outputs(net, units)
    notes = [*add_costs(net, units, source), *_remarks(net, units)]
    add_reactive_costs(net, units)
    columns = {
        column.name: [unit.get(column.name, column.default) for unit in units.values()]
        for column in GENERATOR_COLUMNS
    }
    return table(GENERATOR_COLUMNS, columns | {"generator": range(1, len(units) + 1)}), notes


def _set_slack_outputs(net: pp.pandapowerNet, units: dict[str, Unit]) -> None:
    """An ext_grid has no dispatch of its own, so those in service share what the rest leave."""
    live = [unit for unit in units.values() if unit["in_service"] and "source_bus" not in unit]
    grids = [unit for unit in live if unit["element"].startswith("ext_grid")]
    loads = fixed_loads(net)
    left = (loads.p_mw * loads.scaling).sum()
    left -= sum(unit["p_set_mw"] for unit in live if not unit["element"].startswith("ext_grid"))
    for unit in grids:
        unit["p_set_mw"] = left / len(grids)


def _units(net: pp.pandapowerNet) -> Iterator[Unit]:
    for kind in ("ext_grid", "gen", "sgen", "load", "storage"):
        frame, free = net[kind], controllable(net, kind)
        low, high = numbers(frame, "min_p_mw", -inf), numbers(frame, "max_p_mw", inf)
        fixed = numbers(frame, "p_mw", np.nan)
        if kind == "sgen":
            fixed = fixed.clip(low, high)
        if kind not in ("ext_grid", "gen"):
            fixed = fixed * frame.scaling
        low, high = low.where(free, fixed), high.where(free, fixed)
        if kind in CONSUMERS:
            low, high, fixed = -high, -low, -fixed
        elif kind == "gen":
            fixed = fixed * frame.scaling
        priced = free | (kind == "gen")
        yield from _rows(kind, frame[free] if kind == "load" else frame, low, high, fixed, priced)
    drawn = {"motor": motor_mw(net), "ward": net.ward.ps_mw, "xward": net.xward.ps_mw}
    for kind, mw in drawn.items():
        yield from _rows(kind, net[kind], -mw, -mw, -mw, pd.Series(False, mw.index))
    yield from map(_dc_line, net.dcline.itertuples())


def _rows(
    kind: str,
    frame: pd.DataFrame,
    low: pd.Series,
    high: pd.Series,
    own: pd.Series,
    priced: pd.Series,
) -> Iterator[Unit]:
    for index, bus, in_service in zip(frame.index, frame.bus, frame.in_service, strict=True):
        yield {
            "element": f"{kind} {index}",
            "bus": int(bus),
            "in_service": bool(in_service),
            "p_min_mw": low.at[index] + 0.0,  # no negative zero
            "p_max_mw": high.at[index] + 0.0,
            "p_set_mw": own.at[index] + 0.0,
            "name": None if pd.isna(name := frame["name"].at[index]) else str(name) or None,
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
    scaled = net.gen.index[~controllable(net, "gen") & (net.gen.scaling != 1)]
    if names := [f"gen {index}" for index in scaled if f"gen {index}" in live]:
        yield f"As in rundcopp, a non-controllable gen's scaling is ignored: {listed(names)}."
    mw = net.sgen.p_mw
    outside = (mw < numbers(net.sgen, "min_p_mw", -inf)) | (mw > numbers(net.sgen, "max_p_mw", inf))
    held = net.sgen.index[outside & ~controllable(net, "sgen")]
    if names := [f"sgen {index}" for index in held if f"sgen {index}" in live]:
        yield f"As in rundcopp, p_mw is moved to within min_p_mw and max_p_mw: {listed(names)}."
    idle = net.dcline.index[net.dcline.p_mw == 0]
    if names := [f"dcline {index}" for index in idle if f"dcline {index}" in live]:
        yield (
            f"As in rundcopp, p_mw = 0 lets {listed(names)} run only from to_bus to from_bus. "
            "A positive p_mw gives the other direction."
        )
