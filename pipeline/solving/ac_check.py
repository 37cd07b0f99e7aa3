"""pandapower's AC power flow at a DC dispatch, since a DC optimum can fail in AC."""

from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd

from pipeline.formats.pandapower.elements import CONSUMERS, parts
from pipeline.formats.pandapower.files import own_net, refusing
from pipeline.formats.pandapower.new_net import add_branches, add_buses
from pipeline.formats.pandapower.writer import switch
from pipeline.formats.registry import PANDAPOWER
from pipeline.formats.sources import original_in
from pipeline.per_unit.nodes import bus_nodes
from pipeline.records.case import Case
from pipeline.records.islands import islands

_ITERATIONS = 30
_LEAST_REACTANCE = 1e-6  # p.u., in place of zero, which pandapower divides by


@dataclass(frozen=True)
class AcCheck:
    """The figures are None without convergence, and the loading also without a rated branch."""

    converged: bool
    worst_loading_pct: float | None = None
    vm_min_pu: float | None = None
    vm_max_pu: float | None = None


def ac_check(case: Case, dispatch: pd.DataFrame, source: object) -> AcCheck:
    """Run `case`, a scenario of `source`, at the `p_mw` that `dispatch` gives each `generator`."""
    units = case.generators[case.generators.in_service]
    units = units.assign(p_mw=units.generator.map(dispatch.set_index("generator").p_mw))
    with refusing(case.name, "pandapower cannot run an AC power flow on this case"):
        net = own_net(original_in(PANDAPOWER, source))
        if net is None:
            net, branches = _from_case(case, units)
        else:
            branches = _adjust(net, case, units)
        _one_slack_an_island(net, case)
        try:
            # Compiling pandapower's numba code takes longer than one power flow saves.
            pp.runpp(net, calculate_voltage_angles=True, max_iteration=_ITERATIONS, numba=False)
        except pp.LoadflowNotConverged:
            return AcCheck(converged=False)
    voltage = net.res_bus.vm_pu
    return AcCheck(True, _worst_loading(net, branches), float(voltage.min()), float(voltage.max()))


def _adjust(net: pp.pandapowerNet, case: Case, units: pd.DataFrame) -> pd.DataFrame:
    """Set the user's own net to the scenario and the dispatch, and give its branches."""
    switch(net, case)
    for unit in units.itertuples():
        kind, index, _ = parts(unit.element)
        if kind == "dcline":  # pandapower's p_mw is the power sent, from whichever end
            received = unit.p_mw * (1 - unit.loss_share) - unit.loss_mw
            net.dcline.at[index, "p_mw"] = unit.p_mw if unit.p_max_mw > 0 else received
            continue
        frame, mw = net[kind], -unit.p_mw if kind in CONSUMERS else unit.p_mw
        frame.at[index, "bus"] = unit.bus
        if kind in ("sgen", *CONSUMERS):
            row = frame.loc[index]
            share = mw / row.p_mw if kind == "load" and row.p_mw else row.scaling
            frame.at[index, "q_mvar"] = row.q_mvar * share
        if kind in ("ext_grid", "gen", "sgen", *CONSUMERS):
            frame.loc[index, ["p_mw", "scaling"]] = mw, 1.0
    _one_voltage_a_node(net, case)
    branches = case.branches.assign(from_mvar=0.0, to_mvar=0.0)
    added = branches.element.str.startswith("added")
    branches.loc[added, "element"] = add_branches(net, branches[added]).element
    return branches


def _one_voltage_a_node(net: pp.pandapowerNet, case: Case) -> None:
    """Units that a scenario has moved together would each hold a voltage of their own."""
    node, held = bus_nodes(case), pd.Series(dtype=float)
    for frame, bus, voltage in (
        (net.ext_grid, "bus", "vm_pu"),
        (net.dcline, "from_bus", "vm_from_pu"),
        (net.dcline, "to_bus", "vm_to_pu"),
        (net.gen, "bus", "vm_pu"),
    ):
        at = frame[bus][frame.in_service.astype(bool)].map(node).dropna()
        if len(at):
            held = held.combine_first(frame.loc[at.index, voltage].groupby(at).first())
            frame.loc[at.index, voltage] = at.map(held)


def _from_case(case: Case, units: pd.DataFrame) -> tuple[pp.pandapowerNet, pd.DataFrame]:
    """A net with the case's own AC model, and its branches.

    pandapower's `from_ppc` will not do: it turns a transformer's charging into magnetising
    current, and moves the tap to the side of higher voltage.
    """
    net = pp.create_empty_network(sn_mva=case.base_mva, add_stdtypes=False)
    shunt_mw = case.buses.shunt_mw + case.buses.shunt_loss_mw.fillna(0.0)
    add_buses(net, case.buses.assign(base_kv=np.nan, shunt_mw=shunt_mw))
    branches = case.branches[case.branches.in_service & case.branches.build_cost.isna()]
    branches = branches.assign(reactance=branches.reactance.replace(0.0, _LEAST_REACTANCE))
    _add_units(net, case, units)
    return net, add_branches(net, branches)


def _add_units(net: pp.pandapowerNet, case: Case, units: pd.DataFrame) -> None:
    """Fixed injections, and one idle gen to hold the voltage at each bus that has it held."""
    links, units = units[units.source_bus.notna()], units[units.source_bus.isna()]
    mvar = units.q_set_mvar.fillna(0.0) + units.mvar_per_mw.fillna(0.0) * units.p_mw
    pp.create_sgens(net, units.bus.to_numpy(), units.p_mw.to_numpy(), mvar.to_numpy())
    node = bus_nodes(case)
    held = units[units.vm_set_pu.notna()] if case.has_ac_data else units.assign(vm_set_pu=1.0)
    if len(held := held[~held.bus.map(node).duplicated(keep="last")]):
        references = case.buses.bus[case.buses.is_reference.fillna(False)].map(node)
        pp.create_gens(
            net,
            held.bus.to_numpy(),
            0.0,
            held.vm_set_pu.to_numpy(),
            slack=held.bus.map(node).isin(references).to_numpy(),
            max_p_mw=held.p_max_mw.to_numpy(),
        )
    for link in links.itertuples():
        received = link.p_mw * (1 - link.loss_share) - link.loss_mw
        pp.create_sgens(net, [link.source_bus, link.bus], [-link.p_mw, received])


def _one_slack_an_island(net: pp.pandapowerNet, case: Case) -> None:
    """Further slacks would each hold an angle, and so leave the dispatch."""
    live = case.buses.in_service
    island = pd.Series(islands(case.buses, case.branches)[live], case.buses.bus[live])
    grids = net.ext_grid[net.ext_grid.in_service.astype(bool) & net.ext_grid.bus.isin(island.index)]
    for grid in grids[grids.bus.map(island).duplicated()].itertuples():
        net.ext_grid.at[grid.Index, "in_service"] = False
        pp.create_gen(net, grid.bus, grid.p_mw, grid.vm_pu)
    island = island[~island.isin(grids.bus.map(island))]
    gens = net.gen[net.gen.in_service.astype(bool) & net.gen.bus.isin(island.index)]
    gens = gens.reindex(columns=["bus", "slack", "max_p_mw"])
    slacks = gens.sort_values(["slack", "max_p_mw"], ascending=False).bus.map(island)
    net.gen["slack"] = net.gen.index.isin(slacks.drop_duplicates().index)
    for bus in island[~island.isin(slacks)].drop_duplicates().index:
        pp.create_gen(net, bus, 0.0, slack=True)


def _worst_loading(net: pp.pandapowerNet, branches: pd.DataFrame) -> float | None:
    """The greatest apparent power at either end of a branch, in percent of its rating.

    `from_mvar` and `to_mvar` are a branch's charging at 1 p.u. where the net holds it as shunts.
    """
    loadings = []
    for branch in branches[branches.in_service & np.isfinite(branches.rating_mw)].itertuples():
        kind, index, winding = parts(branch.element)
        results = net[f"res_{kind}"]
        sides = (winding,) if winding else ("hv", "lv") if kind == "trafo" else ("from", "to")
        ends = (branch.from_bus, branch.from_mvar), (branch.to_bus, branch.to_mvar)
        for side, (bus, charging) in zip(sides, ends, strict=False):
            mvar = results.at[index, f"q_{side}_mvar"]
            if charging:
                mvar -= charging * net.res_bus.at[bus, "vm_pu"] ** 2
            loadings.append(np.hypot(results.at[index, f"p_{side}_mw"], mvar) / branch.rating_mw)
    return 100 * float(np.nanmax(loadings)) if loadings else None
