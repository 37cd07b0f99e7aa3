"""A case's generators and DC lines, with their costs, in a pandapower net built for it."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ots.errors import InputError
from pipeline.records.case import Case, as_reactive, has_reactive_cost
from pipeline.records.islands import islands


def inexpressible(target: str, element: str, what: str) -> InputError:
    return InputError(
        f"{target}: {element} has {what}, which pandapower cannot express. "
        "Export to a MATPOWER file (.m) instead"
    )


def arrays(**columns: Any) -> dict[str, Any]:
    """pandapower aligns a Series by its index, which is not the new rows'."""
    return {name: np.asarray(values) for name, values in columns.items()}


def add_units(net: pp.pandapowerNet, case: Case, target: str) -> None:
    units = case.generators
    tied = units.mvar_per_mw * units.p_min_mw
    units = units.assign(
        q_min_mvar=tied.clip(upper=0).fillna(units.q_min_mvar),
        q_max_mvar=tied.clip(lower=0).fillna(units.q_max_mvar),
    )
    is_link, priced = units.source_bus.notna(), has_reactive_cost(units)
    # An element has one cost, so reactive power with a price moves to a gen of its own.
    plain = units.copy()
    plain.loc[priced & ~is_link, ["q_min_mvar", "q_max_mvar"]] = 0.0
    plain.loc[priced & is_link, ["source_q_min_mvar", "source_q_max_mvar"]] = 0.0
    _add_generators(net, case, plain[~is_link], target)
    for link in plain[is_link & units.in_service].itertuples():
        _add_dc_line(net, link, target)
    for unit in as_reactive(units[priced & units.in_service]).itertuples():
        _add_priced_mvar(net, unit)
    # A power flow wants all units at a bus to hold the same voltage.
    node = case.joined_bus
    running = units[units.in_service]
    voltage = node.map(running.vm_set_pu.groupby(running.bus.map(node)).last()).fillna(1.0)
    net.gen["vm_pu"] = net.gen.bus.map(voltage).astype(float)
    for end in ("from", "to"):
        net.dcline[f"vm_{end}_pu"] = net.dcline[f"{end}_bus"].map(voltage).astype(float)


def _limit(values: Any) -> Any:
    """pandapower's word for no limit is NaN."""
    return np.where(np.isinf(values), np.nan, values)[()]


def _add_generators(net: pp.pandapowerNet, case: Case, units: pd.DataFrame, target: str) -> None:
    columns = arrays(
        buses=units.bus,
        p_mw=np.clip(0, units.p_min_mw, units.p_max_mw),
        min_p_mw=_limit(units.p_min_mw),
        max_p_mw=_limit(units.p_max_mw),
        min_q_mvar=_limit(units.q_min_mvar),
        max_q_mvar=_limit(units.q_max_mvar),
        name=units.element.where(units.element != "", "generator " + units.generator.astype(str)),
        in_service=units.in_service,
    )
    units = units.set_axis(pp.create_gens(net, controllable=True, **columns))
    curved = units.curve_mw.map(len) > 0
    if len(plain := units[~curved]):
        terms = arrays(
            cp0_eur=plain.cost_constant,
            cp1_eur_per_mw=plain.cost_linear,
            cp2_eur_per_mw2=plain.cost_quadratic,
        )
        pp.create_poly_costs(net, plain.index.to_numpy(), "gen", check=False, **terms)
    for unit in units[curved].itertuples():
        if unit.cost_quadratic:
            both = "both a quadratic and a piecewise-linear cost"
            raise inexpressible(target, f"generator {unit.generator}", both)
        _add_curve(net, unit, unit.Index, "p")
    # pandapower drops an island that has no slack.
    live = case.buses.in_service
    island = pd.Series(islands(case.buses, case.branches)[live], case.buses.bus[live])
    largest_first = units[units.in_service].sort_values("p_max_mw", ascending=False, kind="stable")
    slacks = largest_first.bus.map(island).drop_duplicates()
    net.gen.loc[slacks.index, "slack"] = True
    for bus in island[~island.isin(slacks)].drop_duplicates().index:
        _add_idle_gen(net, bus, "angle reference", slack=True)


def _add_idle_gen(net: pp.pandapowerNet, bus: int, name: str, **options: Any) -> int:
    limits = dict.fromkeys(("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"), 0.0)
    return pp.create_gen(net, bus, 0.0, name=name, **limits | options)


def _add_priced_mvar(net: pp.pandapowerNet, unit: Any) -> None:
    """`unit` has its reactive cost in the active columns."""
    bus, low, high = unit.bus, unit.q_min_mvar, unit.q_max_mvar
    if pd.notna(unit.source_bus):
        bus, low, high = unit.source_bus, unit.source_q_min_mvar, unit.source_q_max_mvar
    name = f"reactive power of generator {unit.generator}"
    gen = _add_idle_gen(net, bus, name, min_q_mvar=_limit(low), max_q_mvar=_limit(high))
    if len(unit.curve_mw):
        _add_curve(net, unit, gen, "q")
    else:
        terms = {"cq1_eur_per_mvar": unit.cost_linear, "cq2_eur_per_mvar2": unit.cost_quadratic}
        pp.create_poly_cost(net, gen, "gen", 0.0, cq0_eur=unit.cost_constant, check=False, **terms)


def _add_curve(net: pp.pandapowerNet, unit: Any, gen: int, power: str) -> None:
    mw = np.array(unit.curve_mw)
    cost = np.array(unit.curve_cost) + unit.cost_linear * mw + unit.cost_constant
    prices = np.diff(cost) / np.diff(mw)
    points = np.column_stack([mw[:-1], mw[1:], prices]).tolist()
    pp.create_pwl_cost(net, gen, "gen", points, power, check=False)
    # pandapower's curves have no constant: the first segment points at the origin.
    if abs(constant := cost[0] - prices[0] * mw[0]) > 1e-12 * abs(cost[0]):
        name = f"no-load cost of generator {unit.generator}"
        carrier = _add_idle_gen(net, unit.bus, name, in_service=unit.in_service)
        pp.create_poly_cost(net, carrier, "gen", 0.0, check=False, **{f"c{power}0_eur": constant})


def _add_dc_line(net: pp.pandapowerNet, link: Any, target: str) -> None:
    name = link.element or f"generator {link.generator}"
    if len(link.curve_mw):
        raise inexpressible(target, name, "a piecewise-linear cost on a DC line")
    constant = link.cost_constant
    mvar = {
        "min_q_from_mvar": _limit(link.source_q_min_mvar),
        "max_q_from_mvar": _limit(link.source_q_max_mvar),
        "min_q_to_mvar": _limit(link.q_min_mvar),
        "max_q_to_mvar": _limit(link.q_max_mvar),
    }
    for sign, limit, ratio, loss in _directions(link, name, target):
        index = pp.create_dcline(
            net,
            link.source_bus,
            link.bus,
            p_mw=sign * min(1.0, limit),
            loss_percent=100 * (ratio - 1),
            loss_mw=loss,
            vm_from_pu=1.0,
            vm_to_pu=1.0,
            max_p_mw=_limit(limit),
            name=name,
            **mvar,
        )
        # rundcopp turns the sign of a DC line's constant and quadratic terms.
        terms = {"cp0_eur": 0 - constant, "cp2_eur_per_mw2": 0 - link.cost_quadratic}
        pp.create_poly_cost(net, index, "dcline", link.cost_linear, **terms)
        constant, mvar = 0.0, dict.fromkeys(mvar, 0.0)


def _directions(link: Any, name: str, target: str) -> list[tuple[int, float, float, float]]:
    """The one-way links that make up a DC line: sign, limit, ratio of sent to received, loss."""
    low, high, kept = link.p_min_mw, link.p_max_mw, 1 - link.loss_share
    if high > 0 and kept > 0 and np.isclose(low * kept, link.loss_mw, rtol=1e-9, atol=0):
        return [(1, high, 1 / kept, low)]
    if high == 0 and kept >= 1:
        return [(-1, link.loss_mw - low * kept, kept, link.loss_mw)]
    if low < 0 < high and kept == 1 and link.loss_mw == 0:
        return [(1, high, 1.0, 0.0), (-1, -low, 1.0, 0.0)]
    raise inexpressible(
        target,
        name,
        f"a range of {low:g} to {high:g} MW that neither starts at zero delivery "
        "nor is lossless both ways",
    )
