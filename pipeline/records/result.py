"""A solved instance in the user's units. Its columns are those of `--json` and of the store."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import pandas as pd

from pipeline.records.case import table
from pipeline.records.columns import Column, column, columns_of

_WHEN = (
    Column("hour", "int", "", "Of a plan: the hour, from 0.", None),
    Column("time", "clock", "", "Of a plan: when that hour begins.", None),
)
HOURLY = ("dispatch", "flows", "prices", "shedding")
"""The tables that a plan fills for each of its hours."""

DETAIL_COLUMNS: dict[str, tuple[Column, ...]] = {
    "dispatch": (
        Column("generator", "int", "", "The row in `generators`; those in service only."),
        Column("element", "text", "", "The element it stands for."),
        Column("bus", "int", "", "Where it injects."),
        Column("p_mw", "float", "MW", "Its output."),
        Column("q_mvar", "float", "Mvar", "In AC: its reactive output.", None),
        Column("source_q_mvar", "float", "Mvar", "In AC: a DC line's at its source bus.", None),
    ),
    "flows": (
        Column("branch", "int", "", "The row in `branches`; those in service only."),
        Column("element", "text", "", "The element it stands for."),
        Column("name", "text", "", "Its name, if it has one."),
        Column("from_bus", "int", "", "Positive flow leaves this bus."),
        Column("to_bus", "int", "", "Positive flow enters this bus."),
        Column("closed", "bool", "", "False if it is opened, or a candidate left unbuilt."),
        Column("flow_mw", "float", "MW", "Its flow; in AC, into its from end."),
        Column("rating_mw", "float", "MW", "The rating in force; infinite if unrated."),
        Column("loading_pct", "float", "%", "The flow's share of that rating."),
        Column("binding", "bool", "", "The flow stands at its rating or at an angle limit."),
        Column("closed_loading_pct", "float", "%", "Its loading with nothing switched.", None),
        Column("flow_mvar", "float", "Mvar", "In AC: reactive power into its from end.", None),
        Column("to_flow_mw", "float", "MW", "In AC: active power into its to end.", None),
        Column("to_flow_mvar", "float", "Mvar", "In AC: reactive power into its to end.", None),
        Column("loss_mw", "float", "MW", "In AC: the active power that it loses.", None),
    ),
    "prices": (
        Column("bus", "int", "", "The bus number; those in service only."),
        Column("price", "float", "per MWh", "The cost of one more MW there, at this topology."),
    ),
    "voltages": (
        Column("bus", "int", "", "The bus number; those in service only."),
        Column("vm_pu", "float", "p.u.", "Its voltage magnitude."),
        Column("va_deg", "float", "degrees", "Its voltage angle."),
        Column("closed_vm_pu", "float", "p.u.", "The magnitude with nothing switched.", None),
        Column("vm_min_pu", "float", "p.u.", "The lower limit in force."),
        Column("vm_max_pu", "float", "p.u.", "The upper limit in force."),
    ),
    "shedding": (
        Column("bus", "int", "", "Where the load is shed or the output curtailed."),
        Column("generator", "int", "", "The row in `generators`; null for the bus's load.", None),
        Column("element", "text", "", "The element it stands for."),
        Column("shed_mw", "float", "MW", "The load that is not served."),
        Column("curtailed_mw", "float", "MW", "The output given up, below its minimum."),
    ),
    "bounds": (
        Column("round", "int", "", "0 for the starting bounds, then each round of tightening."),
        Column("branch", "int", "", "The row in `branches`."),
        Column("flow_min_mw", "float", "MW", "Least flow while closed: Pineda's −F_mn."),
        Column("flow_max_mw", "float", "MW", "Greatest flow while closed: F_nm."),
        Column("big_m_min_mw", "float", "MW", "Least b·Δθ while open: −M_mn. Null if fixed."),
        Column("big_m_max_mw", "float", "MW", "Greatest b·Δθ while open: M_nm. Null if fixed."),
        Column("can_open", "bool", "", "False if fixed, or shown to be closed at the optimum."),
        Column("can_close", "bool", "", "False if shown to be open at the optimum."),
        Column("big_m_pct", "float", "%", "Δ^M of the whole round."),
        Column("capacity_pct", "float", "%", "Δ^L of the whole round."),
    ),
    "trace": (
        Column("seconds", "float", "s", "Time since the solve began."),
        Column("cost", "float", "per hour", "The best cost so far; null if there is none."),
        Column("lower_bound", "float", "per hour", "The best bound so far; null if there is none."),
    ),
    "hours": (
        *_WHEN,
        Column("cost", "float", "per hour", "That hour's cost under the plan."),
        Column("closed_cost", "float", "per hour", "With nothing switched, if all are feasible."),
    ),
    "alternatives": (
        Column("rank", "int", "", "1 for the result's own topology, then by cost."),
        Column("cost", "float", "per hour", "Its cost."),
        Column("saving_pct", "float", "%", "Its saving against `closed_cost`."),
        Column("open_branches", "ints", "", "The branches to open."),
        Column("open_elements", "texts", "", "Their elements."),
        Column("verified", "bool", "", "An independent power flow confirmed it."),
        Column(
            "ac_cost", "float", "per hour", "With `ac_check`: its AC-OPF, if one is found.", None
        ),
    ),
}
DETAIL_COLUMNS |= {name: DETAIL_COLUMNS[name] + _WHEN for name in HOURLY}


def _no_rows(name: str) -> Any:
    columns = DETAIL_COLUMNS[name]
    return field(default_factory=table(columns, {c.name: [] for c in columns}).copy, repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The answer for one instance and method: plain fields, and DataFrames of details."""

    case: str = column("text", "", "The case's name.")
    method: str = column("text", "", "The method, such as `auto` or `TR-H(4)`.")
    status: str = column(
        "text",
        "",
        "`optimal` (within the gap), `time_limit` (a solution, not proved), `feasible` (the same "
        "in AC), `infeasible`, `no_solution` or `error`.",
    )
    message: str = column("text", "", "What went wrong, what is infeasible, or why it stopped.", "")
    cost: float | None = column(
        "float",
        "per hour",
        "Generation, switching and shedding. Of a plan: the mean of its hours.",
        None,
    )
    lower_bound: float | None = column("float", "per hour", "No topology costs less.", None)
    gap: float | None = column("float", "", "(cost − lower_bound) / abs(cost).", None)
    closed_cost: float | None = column(
        "float", "per hour", "With nothing opened or built; null if that is infeasible.", None
    )
    saving_pct: float | None = column("float", "%", "The saving against `closed_cost`.", None)
    open_branches: list[int] | None = column("ints", "", "The branches to open.", None)
    open_elements: list[str] | None = column("texts", "", "Their elements, as `line 12`.", None)
    built_branches: list[int] | None = column("ints", "", "The candidate lines to build.", None)
    shed_mw: float | None = column("float", "MW", "The load shed, under `shed_cost`.", None)
    shed_buses: list[int] | None = column("ints", "", "Where, the largest first.", None)
    curtailed_mw: float | None = column("float", "MW", "The fixed output curtailed.", None)
    curtailed_buses: list[int] | None = column("ints", "", "Where, the largest first.", None)
    closed_shed_mw: float | None = column("float", "MW", "Shed with nothing switched.", None)
    closed_curtailed_mw: float | None = column("float", "MW", "Curtailed likewise.", None)
    verified: bool = column("bool", "", "An independent power flow confirmed the result.", False)
    seconds: float = column("float", "s", "The whole solve.", 0.0)
    heuristic_seconds: float = column("float", "s", "Of that, finding good topologies.", 0.0)
    tightening_seconds: float = column("float", "s", "Of that, bounds and cuts.", 0.0)
    milp_seconds: float = column("float", "s", "Of that, branch and bound.", 0.0)
    big_m_pct: float | None = column("float", "%", "Pineda's Δ^M: big-Ms ÷ starting ones.", None)
    capacity_pct: float | None = column("float", "%", "Pineda's Δ^L: the same for flows.", None)
    formulation_used: str = column("text", "", "The formulation that was solved.", "")
    cut_count: int | None = column("int", "", "Cycle inequalities added.", None)
    lp_gap_pct: float | None = column("float", "%", "The LP relaxation's gap before them.", None)
    gap_closed_pct: float | None = column("float", "%", "The share of it that they close.", None)
    n1_loading_before_pct: float | None = column(
        "float", "%", "Worst flow ÷ emergency limit after one outage, with nothing opened.", None
    )
    n1_loading_after_pct: float | None = column("float", "%", "The same after switching.", None)
    ac_converged_before: bool | None = column("bool", "", "The AC power flow converged.", None)
    ac_loading_before_pct: float | None = column("float", "%", "Its worst loading.", None)
    ac_vm_min_before: float | None = column("float", "p.u.", "Its lowest voltage.", None)
    ac_vm_max_before: float | None = column("float", "p.u.", "Its highest voltage.", None)
    ac_converged_after: bool | None = column("bool", "", "It converged after switching.", None)
    ac_loading_after_pct: float | None = column("float", "%", "Its worst loading.", None)
    ac_vm_min_after: float | None = column("float", "p.u.", "Its lowest voltage.", None)
    ac_vm_max_after: float | None = column("float", "p.u.", "Its highest voltage.", None)
    ac_cost: float | None = column("float", "per hour", "The AC-OPF of this topology.", None)
    ac_closed_cost: float | None = column("float", "per hour", "The same, nothing switched.", None)
    ac_verdict: str | None = column(
        "text",
        "",
        "With `ac_check`, what the AC-OPF makes of the switching: `saves`, `no_saving`, "
        "`no_point` (IPOPT found none), `nothing_switched` or `not_checked`.",
        None,
    )
    losses_mw: float | None = column("float", "MW", "In AC: the losses of all branches.", None)
    closed_losses_mw: float | None = column("float", "MW", "The same, nothing switched.", None)
    milp_rows: int | None = column("int", "", "The constraints of the last MILP solved.", None)
    milp_columns: int | None = column("int", "", "Its variables.", None)
    milp_nonzeros: int | None = column("int", "", "Its nonzero coefficients.", None)
    milp_nodes: int | None = column("int", "", "The nodes of HiGHS or SCIP, in all MILPs.", None)
    solver_seconds: float | None = column("float", "s", "Their own time on those.", None)
    time: datetime | None = column(
        "clock", "", "When its first hour begins; in UTC if the tables have offsets.", None
    )

    dispatch: pd.DataFrame = _no_rows("dispatch")
    flows: pd.DataFrame = _no_rows("flows")
    prices: pd.DataFrame = _no_rows("prices")
    voltages: pd.DataFrame = _no_rows("voltages")
    shedding: pd.DataFrame = _no_rows("shedding")
    bounds: pd.DataFrame = _no_rows("bounds")
    trace: pd.DataFrame = _no_rows("trace")
    hours: pd.DataFrame = _no_rows("hours")
    alternatives: pd.DataFrame = _no_rows("alternatives")

    def to_dict(self) -> dict[str, Any]:
        """The plain fields, ready for JSON."""
        plain = {c.name: getattr(self, c.name) for c in RESULT_COLUMNS}
        return plain | {"time": self.time and self.time.isoformat()}


RESULT_COLUMNS = columns_of(Result)
