"""Shedding and curtailment as further generators, so that every method gets them unchanged."""

import numpy as np
import pandas as pd

from ots.problem.instance import Floats
from pipeline.records.case import GENERATOR_COLUMNS, table
from pipeline.records.result import DETAIL_COLUMNS

_BUS_LOAD = 0
"""The `generator` of a unit that relieves a bus's own load. Real ones are numbered from 1."""
ROUNDING_MW = 1e-7


def shedding_units(buses: pd.DataFrame, units: pd.DataFrame, price: float | None) -> pd.DataFrame:
    """A unit for each injection that cannot be zero, which can cancel it at `price` per MWh.

    Its output is positive where it sheds load, and negative where it curtails.
    """
    if price is None:
        return units.iloc[:0]
    buses = buses[buses.load_mw != 0]
    units = units[(units.p_min_mw > 0) | (units.p_max_mw < 0)]
    forced = units.p_min_mw.clip(lower=0) + units.p_max_mw.clip(upper=0)
    most = np.append(buses.load_mw, -forced)
    nothing = np.zeros(len(buses))
    columns = {
        "generator": np.append(np.full(len(buses), _BUS_LOAD), units.generator),
        "element": [""] * len(buses) + list(units.element),
        "bus": np.append(buses.bus, units.bus),
        "p_min_mw": most.clip(max=0),
        "p_max_mw": most.clip(min=0),
        "cost_linear": price * np.sign(most),
        "source_bus": [None] * len(buses) + list(units.source_bus),
        "loss_share": np.append(nothing, units.loss_share),
        "mvar_per_mw": np.append(buses.load_mvar / buses.load_mw, units.mvar_per_mw),
    }
    return table(GENERATOR_COLUMNS, columns)


def shedding_table(shedding: pd.DataFrame, mw: Floats) -> pd.DataFrame:
    """The rows of a result's `shedding`, from the output of these units."""
    used = np.abs(mw) > ROUNDING_MW
    rows = shedding[used]
    columns = {
        "bus": rows.bus,
        "generator": [None if number == _BUS_LOAD else number for number in rows.generator],
        "element": rows.element,
        "shed_mw": mw[used].clip(min=0),
        "curtailed_mw": (-mw[used]).clip(min=0),
    }
    return table(DETAIL_COLUMNS["shedding"], columns)


def shedding_output(shedding: pd.DataFrame, rows: pd.DataFrame) -> Floats:
    """The inverse of `shedding_table`."""
    keys = zip(rows.bus, rows.generator.fillna(_BUS_LOAD), strict=True)
    mw = dict(zip(keys, rows.shed_mw - rows.curtailed_mw, strict=True))
    return np.array(
        [mw.get(key, 0.0) for key in zip(shedding.bus, shedding.generator, strict=True)]
    )


def of_units(rows: pd.DataFrame, units: pd.DataFrame) -> Floats:
    """What these rows of a result's `shedding` add to each unit's output."""
    if rows.empty:
        return np.zeros(len(units))
    added = (rows.shed_mw - rows.curtailed_mw).groupby(rows.generator).sum()
    return added.reindex(units.generator, fill_value=0.0).to_numpy()


def served_load(rows: pd.DataFrame, buses: pd.DataFrame) -> Floats:
    """Each bus's load after these rows of a result's `shedding`."""
    own = rows[rows.generator.isna()].set_index("bus")
    return (buses.load_mw - buses.bus.map(own.shed_mw - own.curtailed_mw).fillna(0.0)).to_numpy()


def by_bus(rows: pd.DataFrame, column: str) -> pd.Series:
    """The MW shed or curtailed at each bus that has any, the largest first."""
    if rows.empty:
        return pd.Series(dtype=float)
    total = rows[rows[column] > 0].groupby("bus")[column].sum()
    return total.sort_values(ascending=False, kind="stable")
