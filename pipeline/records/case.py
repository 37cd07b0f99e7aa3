"""A case as every reader returns it and the store keeps it: three tables in the user's units."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from ots.errors import InputError
from pipeline.records.columns import Column

BUS_COLUMNS: tuple[Column, ...] = (
    Column("bus", "int", "", "The case's own bus number."),
    Column("name", "text", "", "The bus's name, if it has one.", ""),
    Column("in_service", "bool", "", "False for an isolated or switched-off bus.", True),
    Column("merged_into", "int", "", "The bus that closed switches join this one to.", None),
    Column("load_mw", "float", "MW", "Fixed demand. Scenarios scale or replace it."),
    Column("shunt_mw", "float", "MW", "Power drawn by shunts at 1 p.u. Never scaled.", 0.0),
    Column("base_kv", "float", "kV", "Nominal voltage.", None),
    Column("x", "float", "", "Map coordinate.", None),
    Column("y", "float", "", "Map coordinate.", None),
)
BUS_LATER_COLUMNS = (
    Column("load_mvar", "float", "Mvar", "Fixed reactive demand.", None),
    Column("shunt_mvar", "float", "Mvar", "Reactive power that shunts inject at 1 p.u.", None),
    Column("vm_min_pu", "float", "p.u.", "Least voltage magnitude.", None),
    Column("vm_max_pu", "float", "p.u.", "Greatest voltage magnitude.", None),
    Column("shunt_loss_mw", "float", "MW", "Drawn at 1 p.u. by open-ended branches, in AC.", None),
    Column("is_reference", "bool", "", "A slack bus of the case's own power flow.", None),
    Column("area", "text", "", "Its area, or pandapower's zone.", None),
)

BRANCH_COLUMNS: tuple[Column, ...] = (
    Column("branch", "int", "", "1-based row in the case, out-of-service rows counted."),
    Column("element", "text", "", "As `line 12` in pandapower, or `101-102-1` in PSS/E.", ""),
    Column("name", "text", "", "The branch's name, if it has one.", ""),
    Column("from_bus", "int", "", "Positive flow leaves this bus."),
    Column("to_bus", "int", "", "Positive flow enters this bus."),
    Column("in_service", "bool", "", "False if it, or a bus at its end, is switched off.", True),
    Column("can_switch", "bool", "", "False where opening it alone has no meaning.", True),
    Column("resistance", "float", "p.u.", "Series resistance on the case's base power.", 0.0),
    Column("reactance", "float", "p.u.", "Series reactance on the case's base power."),
    Column("tap", "float", "", "Off-nominal turns ratio; 1 for a line.", 1.0),
    Column("shift_deg", "float", "degrees", "Phase shift.", 0.0),
    Column("rating_mw", "float", "MW", "Flow limit; infinite if unrated.", inf),
    Column("emergency_mw", "float", "MW", "Limit after an outage; null if the rating holds.", None),
    Column("angle_min_deg", "float", "degrees", "Least angle difference while closed.", -inf),
    Column("angle_max_deg", "float", "degrees", "Greatest angle difference while closed.", inf),
    Column("build_cost", "float", "per hour", "Cost of a candidate line; null if built.", None),
)
BRANCH_LATER_COLUMNS = (
    Column("charging_from", "float", "p.u.", "Shunt susceptance at the from end.", None),
    Column("charging_to", "float", "p.u.", "Shunt susceptance at the to end.", None),
    Column("conductance_from", "float", "p.u.", "Shunt conductance at the from end.", None),
    Column("conductance_to", "float", "p.u.", "Shunt conductance at the to end.", None),
    Column("rating_is_current", "bool", "", "In AC the rating limits current, not MVA.", None),
    Column("ac_fault", "text", "", "Why the AC model cannot take this row.", None),
)

GENERATOR_COLUMNS: tuple[Column, ...] = (
    Column("generator", "int", "", "1-based row. DC lines follow the generators."),
    Column("element", "text", "", "The element it stands for, such as `dcline 1`.", ""),
    Column("bus", "int", "", "Where the output is injected."),
    Column("in_service", "bool", "", "False if it, or its bus, is switched off.", True),
    Column("p_min_mw", "float", "MW", "Least output; negative for a dispatchable load."),
    Column("p_max_mw", "float", "MW", "Greatest output; may be infinite."),
    Column("cost_constant", "float", "per hour", "Polynomial cost: the constant.", 0.0),
    Column("cost_linear", "float", "per MWh", "Its linear term; null without costs.", 0.0),
    Column("cost_quadratic", "float", "per MW²h", "Polynomial cost: the quadratic term.", 0.0),
    Column("curve_mw", "floats", "MW", "Breakpoints of a convex piecewise-linear cost.", ()),
    Column("curve_cost", "floats", "per hour", "The cost at each; end segments run on.", ()),
    Column("source_bus", "int", "", "A DC line draws its output p at this bus.", None),
    Column("loss_mw", "float", "MW", "A DC line delivers p - loss_mw - loss_share * p.", 0.0),
    Column("loss_share", "float", "", "The share of p that a DC line loses.", 0.0),
)
GENERATOR_LATER_COLUMNS = (
    Column("q_min_mvar", "float", "Mvar", "Least reactive output; may be infinite.", None),
    Column("q_max_mvar", "float", "Mvar", "Greatest reactive output; may be infinite.", None),
    Column("mvar_per_mw", "float", "", "Further reactive output, at a fixed power factor.", None),
    Column("q_cost_constant", "float", "per hour", "Reactive cost: the constant.", None),
    Column("q_cost_linear", "float", "per Mvar·h", "Reactive cost: the linear term.", None),
    Column("q_cost_quadratic", "float", "per Mvar²h", "Reactive cost: the quadratic term.", None),
    Column("q_curve_mvar", "floats", "Mvar", "Breakpoints of a piecewise reactive cost.", None),
    Column("q_curve_cost", "floats", "per hour", "The cost at each.", None),
    Column("source_q_min_mvar", "float", "Mvar", "A DC line's least at its source bus.", None),
    Column("source_q_max_mvar", "float", "Mvar", "A DC line's greatest there.", None),
    Column("vm_set_pu", "float", "p.u.", "The voltage it holds in a power flow, if any.", None),
    Column("q_set_mvar", "float", "Mvar", "Its reactive output there, if it holds none.", None),
    Column("ac_fault", "text", "", "Why the AC model cannot take this row.", None),
    Column("name", "text", "", "The generator's name, if it has one.", None),
    Column("p_set_mw", "float", "MW", "Its output in the case's own dispatch.", None),
    Column("cost_fault", "text", "", "What is wrong with the cost of a unit out of service.", None),
)

ACTIVE_COST = ("cost_constant", "cost_linear", "cost_quadratic", "curve_mw", "curve_cost")
# A DC line pays this for its reactive output at its source bus.
REACTIVE_COST = (
    "q_cost_constant",
    "q_cost_linear",
    "q_cost_quadratic",
    "q_curve_mvar",
    "q_curve_cost",
)

# These columns are null in a case stored before they existed, which keeps its fingerprint.
LATER_COLUMNS = {
    "buses": BUS_LATER_COLUMNS,
    "branches": BRANCH_LATER_COLUMNS,
    "generators": GENERATOR_LATER_COLUMNS,
}
BUS_COLUMNS += BUS_LATER_COLUMNS
BRANCH_COLUMNS += BRANCH_LATER_COLUMNS
GENERATOR_COLUMNS += GENERATOR_LATER_COLUMNS

_DTYPES = {"int": "int64", "float": "float64", "bool": "bool", "clock": "datetime64[us]"}
_NULLABLE_DTYPES = {"int": "Int64", "bool": "boolean"}


@dataclass(frozen=True, eq=False)
class Case:
    """A power network. Treat its tables as read-only.

    `warnings` holds what the reader wants the user to know, such as a table it does not model.
    `left_out` names each part of the file that the model lacks, for when nothing is feasible.
    `ac_warnings` concern only the AC model.
    """

    name: str
    base_mva: float
    buses: pd.DataFrame
    branches: pd.DataFrame
    generators: pd.DataFrame
    warnings: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    ac_warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, columns in LATER_COLUMNS.items():  # a program may give the DC columns alone
            rows = getattr(self, name)
            if lacking := [column for column in columns if column.name not in rows.columns]:
                nulls = {column.name: _typed(column, [None] * len(rows)) for column in lacking}
                filled = rows.assign(**pd.DataFrame(nulls).set_axis(rows.index))
                object.__setattr__(self, name, filled)

    @property
    def has_ac_data(self) -> bool:
        return bool(self.buses.vm_max_pu.notna().any())

    @property
    def joined_bus(self) -> pd.Series:
        """By bus number: the bus that it is merged into, or else itself."""
        buses = self.buses
        return buses.merged_into.fillna(buses.bus).astype("int64").set_axis(buses.bus)

    @property
    def has_costs(self) -> bool:
        return bool(self.generators.empty or self.generators.cost_linear.notna().any())

    def require_costs(self) -> None:
        if not self.has_costs:
            raise InputError(
                f"{self.name}: the case has no costs, so there is nothing to minimise. Give a "
                "price for each generator with --costs FILE, or use --costs redispatch to relieve "
                "the congestion with the least change to the case's own dispatch"
            )

    def with_generators(self, generators: pd.DataFrame) -> "Case":
        return replace(self, generators=generators)

    def with_prices(self, price: Any) -> "Case":
        """With these as the only costs of active power. NaN stands for a case without costs."""
        none = pd.Series([()] * len(self.generators), self.generators.index, object)
        costs = dict(zip(ACTIVE_COST, (0.0, price, 0.0, none, none), strict=True))
        return self.with_generators(self.generators.assign(**costs))

    def as_first_stored(self) -> "Case":
        """The case as the first release read it."""
        dropped = {
            name: getattr(self, name).drop(columns=[column.name for column in columns])
            for name, columns in LATER_COLUMNS.items()
        }
        return replace(self, **dropped)


def has_reactive_cost(generators: pd.DataFrame) -> pd.Series:
    terms = generators[list(REACTIVE_COST[:3])].fillna(0.0)
    return (terms != 0).any(axis=1) | generators.q_curve_mvar.map(bool).astype(bool)


def as_reactive(units: pd.DataFrame) -> pd.DataFrame:
    """The units with their reactive costs in the columns of the active ones."""
    terms = [units[name].fillna(0.0) for name in REACTIVE_COST[:3]]
    curves = [units[name].map(lambda curve: curve or ()) for name in REACTIVE_COST[3:]]
    return units.assign(**dict(zip(ACTIVE_COST, terms + curves, strict=True)))


def table(columns: tuple[Column, ...], given: Mapping[str, Any]) -> pd.DataFrame:
    """A frame with exactly these columns and their types; those not given take their default."""
    if unknown := set(given) - {column.name for column in columns}:
        raise KeyError(f"undeclared columns: {sorted(unknown)}")
    size = len(given[columns[0].name])
    data = {}
    for column in columns:
        left_out = column.name not in given and column.default is not ...
        values = [column.default] * size if left_out else given[column.name]
        data[column.name] = _typed(column, values)
    return pd.DataFrame(data, copy=False)


def _typed(column: Column, values: Any) -> Any:
    if column.kind not in _DTYPES:
        # As a Series, so that pandas infers no type of its own for text.
        return pd.Series(np.fromiter(values, dtype=object, count=len(values)), dtype=object)
    if column.kind in _NULLABLE_DTYPES and column.default is None:
        return pd.Series(values, dtype=_NULLABLE_DTYPES[column.kind]).array
    if (
        isinstance(values, np.ndarray | pd.Series | pd.Index)
        and values.dtype == _DTYPES[column.kind]
    ):
        return np.array(values)
    return pd.Series(values, dtype=_DTYPES[column.kind]).to_numpy()
