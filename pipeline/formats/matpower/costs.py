"""MATPOWER's cost tables, `gencost` and `dclinecost`, as a case's cost columns."""

from math import isfinite
from typing import Any

import numpy as np

from ots.errors import InputError
from pipeline.formats.matpower.layout import COST, POLYNOMIAL, PW_LINEAR
from pipeline.formats.matpower.tables import Table

_NO_COST = (0.0, 0.0, 0.0, (), ())
_COST_COLUMNS = ("cost_constant", "cost_linear", "cost_quadratic", "curve_mw", "curve_cost")


def read_costs(
    costs: Table, owners: Table, live: np.ndarray, blocks: tuple[int, ...]
) -> dict[str, Any]:
    if len(costs) not in [count * len(owners) for count in blocks]:
        raise InputError(
            f"{costs.source}: {costs.name} has {len(costs)} rows "
            f"for the {len(owners)} rows of {owners.name}"
        )
    rows = [_NO_COST] * len(owners)
    for row in range(min(len(costs), len(owners))):
        if isinstance(cost := _cost(costs.values[row].tolist()), tuple):
            rows[row] = cost
        elif live[row]:
            raise costs.fault(row, cost)
    return {name: [row[k] for row in rows] for k, name in enumerate(_COST_COLUMNS)}


def _cost(row: list[float]) -> tuple | str:
    """The values of `_COST_COLUMNS`, or what is wrong with the row."""
    model, count, data = row[COST["MODEL"]], row[COST["NCOST"]], row[COST["COST"] :]
    if model not in (PW_LINEAR, POLYNOMIAL):
        return f"has MODEL = {model:g}; it must be 1 (piecewise linear) or 2 (polynomial)"
    least = 2 if model == PW_LINEAR else 0
    if not (count.is_integer() and count >= least):
        return f"has NCOST = {count:g}; it must be a whole number from {least} up"
    needed = int(count) * (2 if model == PW_LINEAR else 1)
    if needed > len(data):
        return f"has NCOST = {count:g} but only {len(data)} values after it"
    data = data[:needed]
    if not all(map(isfinite, data)):
        return "has a cost that is not a finite number"
    if model == PW_LINEAR:
        return 0.0, 0.0, 0.0, tuple(data[::2]), tuple(data[1::2])
    terms = [*reversed(data), 0.0, 0.0, 0.0]
    if any(terms[3:]):
        degree = max(power for power, term in enumerate(terms) if term)
        return f"is a polynomial of degree {degree}; costs above quadratic are not supported"
    return *terms[:3], (), ()
