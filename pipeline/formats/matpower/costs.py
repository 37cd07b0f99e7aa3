"""MATPOWER's cost tables, `gencost` and `dclinecost`, as a case's cost columns."""

from math import isfinite
from typing import Any

import numpy as np

from ots.errors import InputError
from pipeline.formats.matpower.layout import COST, POLYNOMIAL, PW_LINEAR
from pipeline.formats.matpower.tables import Table
from pipeline.records.case import ACTIVE_COST, REACTIVE_COST

_NO_COST = (0.0, 0.0, 0.0, (), ())


def active_costs(
    costs: Table, owners: Table, live: np.ndarray, blocks: tuple[int, ...]
) -> dict[str, Any]:
    """`blocks` says how many rows the table may have for each row of `owners`."""
    if len(costs) not in [count * len(owners) for count in blocks]:
        raise InputError(
            f"{costs.source}: {costs.name} has {len(costs)} rows "
            f"for the {len(owners)} rows of {owners.name}"
        )
    rows, faults = [_NO_COST] * len(owners), list[str | None]([None] * len(owners))
    for row in range(min(len(costs), len(owners))):
        if isinstance(cost := _cost(costs.values[row].tolist()), tuple):
            rows[row] = cost
        elif live[row]:
            raise costs.fault(row, cost)
        else:
            faults[row] = f"has a cost, in row {row + 1} of {costs.name}, that {cost}"
    columns = {name: [row[k] for row in rows] for k, name in enumerate(ACTIVE_COST)}
    return columns | {"cost_fault": faults}


def reactive_costs(costs: Table, count: int) -> dict[str, Any]:
    """The second block of rows, if there is one. A fault in it is kept for the AC model to name."""
    columns: dict[str, Any] = {name: [None] * count for name in (*REACTIVE_COST, "ac_fault")}
    for unit, row in enumerate(costs.values[count:].tolist()):
        if isinstance(cost := _cost(row), str):
            place = f"row {count + unit + 1} of {costs.name}"
            columns["ac_fault"][unit] = f"has a reactive cost, in {place}, that {cost}"
        elif cost != _NO_COST:
            for name, value in zip(REACTIVE_COST, cost, strict=True):
                columns[name][unit] = value
    return columns


def _cost(row: list[float]) -> tuple | str:
    """The values of `ACTIVE_COST`, or what is wrong with the row."""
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
