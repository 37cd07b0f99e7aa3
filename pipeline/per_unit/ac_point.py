"""The AC side of an operating point as columns of a result, and back."""

from typing import Any

import numpy as np
import pandas as pd

from ots.problem.instance import Floats
from ots.solution import AcPoint, OperatingPoint
from pipeline.per_unit.to_instance import Grid

_AT_LIMIT = 1e-5  # IPOPT stays strictly inside a limit, by less than this share of it


def loading_pct(grid: Grid, point: AcPoint) -> Floats:
    """At the worse end, of apparent power or of current as the rating has it."""
    network, ac = grid.instance.network, grid.instance.ac
    assert ac is not None
    ends = (point.power_tail, network.tail), (point.power_head, network.head)
    at_ends = [
        np.abs(power) / np.where(ac.rating_is_current, np.abs(point.voltage[bus]), 1.0)
        for power, bus in ends
    ]
    return 100 * np.maximum(*at_ends) / ac.rating


def flow_columns(grid: Grid, point: AcPoint) -> dict[str, Any]:
    network, ac = grid.instance.network, grid.instance.ac
    assert ac is not None
    tail, head = grid.base_mw * point.power_tail + 0.0, grid.base_mw * point.power_head + 0.0
    angle = np.angle(point.voltage[network.tail] / point.voltage[network.head])
    room = np.minimum(ac.angle_max - angle, angle - ac.angle_min)
    return {
        "binding": (loading_pct(grid, point) > 100 * (1 - _AT_LIMIT)) | (room < _AT_LIMIT),
        "flow_mvar": tail.imag,
        "to_flow_mw": head.real,
        "to_flow_mvar": head.imag,
        "loss_mw": (tail + head).real,
    }


def dispatch_columns(grid: Grid, point: AcPoint, p_mw: Floats) -> dict[str, Any]:
    assert grid.reactive_blocks is not None
    mvar, own, links = grid.reactive_blocks.by_unit(point.reactive_output), *_reactive_rows(grid)
    at_source = np.full(len(p_mw), np.nan)
    at_source[grid.units.source_bus.notna()] = mvar[links]
    return {"q_mvar": mvar[own] + _tied_mvar(grid, p_mw), "source_q_mvar": at_source}


def voltage_columns(grid: Grid, point: AcPoint, as_built: AcPoint | None) -> dict[str, Any]:
    ac, node = grid.instance.ac, grid.node.to_numpy()
    assert ac is not None
    before = {} if as_built is None else {"closed_vm_pu": np.abs(as_built.voltage[node])}
    return before | {
        "bus": grid.node.index,
        "vm_pu": np.abs(point.voltage[node]),
        "va_deg": np.angle(point.voltage[node], deg=True),
        "vm_min_pu": ac.v_min[node],
        "vm_max_pu": ac.v_max[node],
    }


def summary_fields(grid: Grid, point: OperatingPoint, switched: bool) -> dict[str, Any]:
    """The plain fields of a result that tell of this point, before or after switching."""
    if point.ac is None:
        return {}
    when, closed = ("after", "") if switched else ("before", "closed_")
    magnitude, rated = np.abs(point.ac.voltage), np.isfinite(grid.lines.rating_mw).any()
    losses = (point.ac.power_tail + point.ac.power_head).real.sum()
    return {
        f"ac_converged_{when}": True,
        f"ac_loading_{when}_pct": float(loading_pct(grid, point.ac).max()) if rated else None,
        f"ac_vm_min_{when}": float(magnitude.min()),
        f"ac_vm_max_{when}": float(magnitude.max()),
        f"ac_{closed}cost": point.cost,
        f"{closed}losses_mw": float(grid.base_mw * losses),
    }


def from_tables(
    grid: Grid, dispatch: pd.DataFrame, flows: pd.DataFrame, voltages: pd.DataFrame
) -> AcPoint:
    """The point that a result's tables record, their rows being in the grid's order."""
    assert grid.reactive_blocks is not None
    mvar, own, links = (
        np.zeros(grid.reactive_blocks.unit.max(initial=-1) + 1),
        *_reactive_rows(grid),
    )
    mvar[own] = dispatch.q_mvar - _tied_mvar(grid, dispatch.p_mw.to_numpy())
    mvar[links] = dispatch.source_q_mvar.dropna()
    at_nodes = voltages.set_index("bus").loc[grid.node.drop_duplicates().sort_values().index]
    return AcPoint(
        voltage=(at_nodes.vm_pu * np.exp(1j * np.radians(at_nodes.va_deg))).to_numpy(),
        reactive_output=grid.reactive_blocks.by_block(mvar),
        power_tail=(flows.flow_mw + 1j * flows.flow_mvar).to_numpy() / grid.base_mw,
        power_head=(flows.to_flow_mw + 1j * flows.to_flow_mvar).to_numpy() / grid.base_mw,
    )


def _reactive_rows(grid: Grid) -> tuple[slice, slice]:
    """Among the reactive sources: the units' own, and those at the DC lines' source buses."""
    first = len(grid.units) + len(grid.shedding)
    return slice(len(grid.units)), slice(first, first + grid.units.source_bus.count())


def _tied_mvar(grid: Grid, p_mw: Floats) -> Floats:
    return grid.units.mvar_per_mw.fillna(0.0).to_numpy() * p_mw
