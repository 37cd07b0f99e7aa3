"""pandapower's tables, as both the reader and the writer see them."""

from typing import Any

import pandapower as pp
import pandas as pd

WINDINGS = ("hv", "mv", "lv")
BUS_REFERENCES = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "shunt": ("bus",),
    "dcline": ("from_bus", "to_bus"),
    **dict.fromkeys(("switch", "ext_grid", "gen", "sgen", "load"), ("bus",)),
    **dict.fromkeys(("storage", "motor", "ward", "xward"), ("bus",)),
}
"""The modelled tables, each with its columns that hold a bus."""

CONSUMERS = ("load", "storage")
"""The tables whose positive power is drawn from the grid."""

MVA_LIMIT = "ots_mva_limit"
"""A column of our exports: true where a rating limits apparent power, and not current."""

Unit = dict[str, Any]
"""A row of the case's generators in the making."""


def parts(element: str) -> tuple[str, int, str]:
    """The table, the index and the winding, if any, of an element such as `trafo3w 0 hv`."""
    kind, index, *winding = element.split()
    return kind, int(index), "".join(winding)


def running(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[frame.in_service.astype(bool)]


def slack_buses(net: pp.pandapowerNet) -> list[int]:
    return [*running(net.ext_grid).bus, *running(net.gen[net.gen.slack.eq(True)]).bus]


def motor_mw(net: pp.pandapowerNet) -> pd.Series:
    motor = net.motor
    return motor.pn_mech_mw / motor.efficiency_percent * motor.loading_percent * motor.scaling


def fixed_loads(net: pp.pandapowerNet) -> pd.DataFrame:
    """The loads that make up the buses' demand."""
    return net.load[net.load.in_service.astype(bool) & ~controllable(net, "load")]


def numbers(frame: pd.DataFrame, name: str, default: float) -> pd.Series:
    return frame.reindex(columns=[name])[name].astype(float).fillna(default)


def controllable(net: pp.pandapowerNet, kind: str) -> pd.Series:
    # An ext_grid's flag frees only its voltage.
    return (numbers(net[kind], "controllable", kind == "gen") != 0) | (kind == "ext_grid")
