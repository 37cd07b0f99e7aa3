"""A case's AC data in per-unit."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ots.problem.instance import AcNetwork, Complexes, Floats
from pipeline.formats.common.ac_checks import check_ac_data
from pipeline.per_unit.blocks import Blocks, active_blocks
from pipeline.per_unit.nodes import bus_nodes, in_service, nodes_at
from pipeline.records.case import ACTIVE_COST, GENERATOR_COLUMNS, Case, as_reactive, table

_UNLIMITED_MVAR = 1e9  # what pandapower writes for no limit


def ac_network(
    case: Case, lines: pd.DataFrame, units: pd.DataFrame, active: Blocks
) -> tuple[AcNetwork, Blocks]:
    """The network, and its reactive blocks: those of `units`, then of each DC line's source."""
    check_ac_data(case)
    buses, node, base = in_service(case.buses), bus_nodes(case), active.base_mw
    scale = base / case.base_mva

    def at_nodes(mw: Floats, mvar: Floats) -> Complexes:
        return np.asarray(np.bincount(node, mw) + 1j * np.bincount(node, mvar), complex) / base

    def admittance(end: str) -> Complexes:
        g, b = _zeroed(lines[f"conductance_{end}"]), _zeroed(lines[f"charging_{end}"])
        return np.asarray((g + 1j * b) / scale, complex)

    dc_line_loss = np.bincount(nodes_at(node, units.bus), units.loss_mw, node.max() + 1) / base
    reactive = active_blocks(_reactive_units(units), node, base)
    tied = _zeroed(units.mvar_per_mw)[active.unit]
    places = nodes_at(node, units.bus)[active.unit], np.arange(len(tied))
    network = AcNetwork(
        impedance=(lines.resistance + 1j * lines.reactance).to_numpy() * scale,
        ratio=(lines.tap * np.exp(1j * np.radians(lines.shift_deg))).to_numpy(),
        shunt_tail=admittance("from"),
        shunt_head=admittance("to"),
        rating=lines.rating_mw.to_numpy() / base,
        rating_is_current=lines.rating_is_current.to_numpy(bool, na_value=False),
        angle_min=np.radians(lines.angle_min_deg.to_numpy()),
        angle_max=np.radians(lines.angle_max_deg.to_numpy()),
        load=at_nodes(_zeroed(buses.load_mw), _zeroed(buses.load_mvar)) + dc_line_loss,
        shunt=at_nodes(
            _zeroed(buses.shunt_mw) + _zeroed(buses.shunt_loss_mw), _zeroed(buses.shunt_mvar)
        ),
        v_min=buses.vm_min_pu.groupby(node.to_numpy()).max().fillna(0.0).to_numpy(),
        v_max=buses.vm_max_pu.groupby(node.to_numpy()).min().fillna(np.inf).to_numpy(),
        reactive=reactive.generators,
        reactive_of_output=sparse.csr_array((tied, places), (node.max() + 1, len(tied))),
    )
    return network, reactive


def _reactive_units(units: pd.DataFrame) -> pd.DataFrame:
    """Reactive sources in the columns of active ones, so that they become blocks the same way."""
    is_link = units.source_bus.notna().to_numpy()
    links, costs = units[is_link], as_reactive(units)
    low = np.append(_zeroed(units.q_min_mvar), _zeroed(links.source_q_min_mvar))
    high = np.append(_zeroed(units.q_max_mvar), _zeroed(links.source_q_max_mvar))
    columns: dict[str, Any] = {
        "generator": np.append(units.generator, links.generator),
        "bus": np.append(units.bus, links.source_bus.to_numpy(np.int64)),
        "p_min_mw": np.where(low <= -_UNLIMITED_MVAR, -np.inf, low),
        "p_max_mw": np.where(high >= _UNLIMITED_MVAR, np.inf, high),
    }
    for name, free in zip(ACTIVE_COST, (0.0, 0.0, 0.0, (), ()), strict=True):
        own = [free if link else cost for link, cost in zip(is_link, costs[name], strict=True)]
        columns[name] = [*own, *costs[name][is_link]]
    return table(GENERATOR_COLUMNS, columns)


def _zeroed(values: pd.Series) -> Floats:
    return values.to_numpy(float, na_value=0.0)
