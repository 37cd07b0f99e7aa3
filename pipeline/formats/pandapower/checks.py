"""Faults in a pandapower net, named by element, which pandapower's own errors do not do."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real

import pandapower as pp
import pandas as pd

from ots.errors import InputError
from pipeline.formats.pandapower.elements import BUS_REFERENCES

_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_NUMERIC = re.compile(
    r".*_(mw2?|mvar?|kw|kv|ka|km|ohm|pu|percent|degree|eur)|scaling|df|parallel|step"
    r"|tap_(pos|neutral)|controllable"
)
_VOLTAGE_DROPS = {"trafo": ("",), "trafo3w": ("_hv", "_mv", "_lv")}


def check_references(net: pp.pandapowerNet, source: str) -> None:
    if net.bus.empty:
        raise InputError(f"{source}: the net has no bus")
    for name in ("sn_mva", "f_hz"):
        if not (isinstance(net[name], Real) and net[name] > 0):
            raise InputError(f"{source}: {name} is {net[name]!r}, but must be a number above 0")
    for kind in ("bus", *BUS_REFERENCES):
        frame = net[kind]
        if len(frame) and not pd.api.types.is_integer_dtype(frame.index):
            raise InputError(f"{source}: the index of the table {kind} must be whole numbers")
        for index in frame.index[frame.index.duplicated()]:
            raise InputError(f"{source}: {kind} {index} appears twice")
        state = "closed" if kind == "switch" else "in_service"
        for index in frame.index[~frame[state].isin([True, False])]:
            raise InputError(f"{source}: {kind} {index} has {state} neither true nor false")
        for column in BUS_REFERENCES.get(kind, ()):
            for index, bus in frame[column][~frame[column].isin(net.bus.index)].items():
                raise InputError(f"{source}: {kind} {index} connects to unknown bus {bus}")
    for index, kv in net.bus.vn_kv[~(net.bus.vn_kv > 0)].items():
        raise InputError(f"{source}: bus {index} has vn_kv = {kv}, which must be above 0")
    for switch in net.switch.itertuples():
        kind = _SWITCHED.get(switch.et, "")
        if not kind or switch.element not in net[kind].index:
            target = f"{kind or switch.et} {switch.element}"
            raise InputError(f"{source}: switch {switch.Index} belongs to unknown {target}")


@contextmanager
def naming_faults(net: pp.pandapowerNet, source: str) -> Iterator[None]:
    """Look for the cell at fault only after a failure, since unused columns may hold anything."""
    try:
        yield
    except InputError:
        raise
    except Exception:
        for fault in _cell_faults(net):
            raise InputError(f"{source}: {fault}") from None
        raise


def _cell_faults(net: pp.pandapowerNet) -> Iterator[str]:
    for kind in ("bus", *BUS_REFERENCES, "poly_cost"):
        for column in filter(_NUMERIC.fullmatch, map(str, net[kind].columns)):
            for index, cell in net[kind][column].items():
                if isinstance(cell, str):
                    yield f"{kind} {index} has text in place of a value: {column} = {cell[:60]!r}"
    for kind, sides in _VOLTAGE_DROPS.items():
        frame = net[kind]
        for column in frame.filter(regex=r"^(sn_(.v_)?mva|vn_.v_kv|df|parallel)$"):
            for index, cell in frame[column][~(frame[column] > 0)].items():
                yield f"{kind} {index} has {column} = {cell}, which must be above 0"
        for side in sides:
            whole, real = frame[f"vk{side}_percent"], frame[f"vkr{side}_percent"]
            for index in frame.index[~(whole.abs() > real.abs())]:
                yield (
                    f"{kind} {index} has {whole.name} = {whole[index]}, "
                    f"which must be above {real.name} = {real[index]}"
                )
