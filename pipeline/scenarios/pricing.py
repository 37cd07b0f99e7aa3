"""`--costs`: prices in place of the case's own costs."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from ots.errors import InputError
from pipeline.formats.common.wording import listed
from pipeline.formats.tables.prices import read_prices
from pipeline.records.case import Case


def cost_fields(case: Case, costs: str | None, available: Collection[int]) -> dict[str, Any]:
    """The fields of a scenario that say what its generators cost."""
    units = case.generators
    running = units.in_service | units.generator.isin(available)
    if costs is None:
        case.require_costs()
        return {}
    if costs.strip().lower() == "redispatch":
        if len(
            unknown := units[units.in_service & units.source_bus.isna() & units.p_set_mw.isna()]
        ):
            raise InputError(
                f"--costs redispatch: {case.name} has no dispatch of its own for {names(unknown)}. "
                "A case that an earlier release stored must be ingested again"
            )
        return {"redispatch": True}
    if not Path(costs).exists():
        raise InputError(f"--costs: {costs!r} is not redispatch or an existing file")
    prices = read_prices(Path(costs), case)
    movable = (units.p_min_mw < units.p_max_mw) | units.generator.isin(available)
    lacking = units[running & movable & units.source_bus.isna() & ~units.generator.isin(prices)]
    if len(lacking):
        raise InputError(f"{costs}: it gives no price for {names(lacking)}")
    return {"price": tuple(prices.get(row, 0.0) for row in units.generator)}


def names(units: pd.DataFrame) -> str:
    labels = (unit.name or unit.element for unit in units.itertuples())
    rows = zip(units.generator, labels, strict=True)
    return "generator " + listed(f"{row} ({label})" if label else row for row, label in rows)
