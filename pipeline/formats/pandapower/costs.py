"""pandapower's `poly_cost` and `pwl_cost` as a case's cost columns."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandapower as pp

from ots.errors import InputError
from pipeline.formats.common.wording import listed
from pipeline.formats.pandapower.elements import CONSUMERS, Unit
from pipeline.records.case import ACTIVE_COST, REACTIVE_COST

_REACTIVE_TERMS = ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")


def has_costs(net: pp.pandapowerNet) -> bool:
    return bool(len(net.poly_cost) or (net.pwl_cost.power_type != "q").any())


def add_costs(net: pp.pandapowerNet, units: dict[str, Unit], source: str) -> Iterator[str]:
    costs = [
        *net.poly_cost.itertuples(),
        *net.pwl_cost[net.pwl_cost.power_type != "q"].itertuples(),
    ]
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


def add_reactive_costs(net: pp.pandapowerNet, units: dict[str, Unit]) -> None:
    """A fault in one is kept for the AC model to name."""
    curves = net.pwl_cost[net.pwl_cost.power_type == "q"]
    for cost in (*net.poly_cost.itertuples(), *curves.itertuples()):
        unit = units.get(f"{cost.et} {cost.element}".removesuffix(".0"))
        if unit is None or not unit["takes_cost"]:
            continue
        terms = _reactive_terms(cost)
        if terms is None:
            unit["ac_fault"] = "has a reactive cost with a gap, or with a value that is no number"
        elif any(terms.values()):
            if not unit.keys().isdisjoint(REACTIVE_COST):
                unit["ac_fault"] = "has more than one reactive cost"
            if cost.et in CONSUMERS:  # as for active power
                terms = _mirrored(terms) if _bend(terms) > 0 else _negated(terms)
            names = dict(zip(ACTIVE_COST, REACTIVE_COST, strict=True))
            unit.update({names[name]: value for name, value in terms.items()})


def _reactive_terms(cost: Any) -> Unit | None:
    try:
        if hasattr(cost, "points"):
            return _curve(cost.points, "", "")
        values = [float(getattr(cost, name, 0.0)) for name in _REACTIVE_TERMS]
    except (InputError, TypeError, ValueError, IndexError):
        return None
    return None if np.isnan(values).any() else dict(zip(ACTIVE_COST[:3], values, strict=True))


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
