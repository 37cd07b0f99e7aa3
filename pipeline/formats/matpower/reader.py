"""A MATPOWER case file as a Case, under MATPOWER's conventions."""

from dataclasses import replace
from math import inf, nan
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.formats.common.case_checks import checked, without_costs
from pipeline.formats.common.switches import merged_into
from pipeline.formats.matpower import remarks
from pipeline.formats.matpower.costs import active_costs, reactive_costs
from pipeline.formats.matpower.layout import NONE, PV, REF, UNLIMITED_MW
from pipeline.formats.matpower.tables import MatpowerCase, Table, Tables, read_tables
from pipeline.records.case import BRANCH_COLUMNS, BUS_COLUMNS, GENERATOR_COLUMNS, Case, table

Columns = dict[str, Any]


def read_file(path: Path, name: str | None = None) -> Case:
    """Read a `.m` or `.mat` case. Its name is the file's unless one is given."""
    tables = read_tables(path)
    with np.errstate(all="ignore"):  # what is not finite is refused by name further on
        buses = table(BUS_COLUMNS, _buses(tables))
        isolated = buses.bus[~buses.in_service].to_numpy()
        case: Case = MatpowerCase(
            name=name or path.stem,
            base_mva=tables.base_mva,
            buses=buses,
            branches=table(BRANCH_COLUMNS, _branches(tables, isolated)),
            generators=table(GENERATOR_COLUMNS, _generators(tables, isolated)),
            left_out=tuple(remarks.left_out(tables)),
            ac_warnings=tuple(remarks.ac_warnings(tables)),
            tables_digest=tables.digest(),
        )
        lines = {
            "buses": tables.bus.lines,
            "branches": tables.branch.lines + tables.ne_branch.lines,
            "generators": tables.gen.lines + tables.dcline.lines,
        }
        case = checked(case, str(path), lines)
    case = case if len(tables.gencost) else without_costs(case)
    closed = _closed_switches(tables.switch, buses)
    ends = (tables.switch.bus_numbers(end)[closed] for end in ("f_bus", "t_bus"))
    case = replace(case, buses=buses.assign(merged_into=merged_into(buses.bus, *ends)))
    return replace(case, warnings=(*remarks.warnings(tables, case, closed), *case.warnings))


def _closed_switches(switch: Table, buses: pd.DataFrame) -> np.ndarray:
    for column in ("state", "status"):
        switch.require(column, np.isin(switch[column], (0, 1)), "0 or 1")
    closed = (switch["state"] == 1) & (switch["status"] == 1)
    for end in ("f_bus", "t_bus"):
        switch.require(end, np.isin(switch[end], buses.bus), "the number of a bus")
        closed &= np.isin(switch[end], buses.bus[buses.in_service])
    return closed


def _joined(first: Columns, second: Columns) -> Columns:
    """A column that only one of them has is null in the other."""
    parts = [(part, [None] * len(part["in_service"])) for part in (first, second)]
    pairs = {name: [part.get(name, nulls) for part, nulls in parts] for name in first | second}
    return {
        name: np.concatenate(pair)
        if all(isinstance(values, np.ndarray) for values in pair)
        else [*pair[0], *pair[1]]
        for name, pair in pairs.items()
    }


def _elements(rows: Table) -> list[str]:
    return [f"{rows.name} {number}" for number in range(1, len(rows) + 1)]


def _buses(tables: Tables) -> Columns:
    bus = tables.bus
    # PowerModels reads type 0, and the DC model treats all but type 4 alike.
    bus.require("BUS_TYPE", np.isin(bus["BUS_TYPE"], range(NONE + 1)), "1, 2, 3 or 4")
    return {
        "bus": bus.bus_numbers("BUS_I"),
        "name": tables.names(bus) or [""] * len(bus),
        "in_service": bus["BUS_TYPE"] != NONE,
        "load_mw": bus["PD"],
        "shunt_mw": bus["GS"],
        "base_kv": np.where(bus["BASE_KV"] > 0, bus["BASE_KV"], nan),
        "load_mvar": bus["QD"],
        "shunt_mvar": bus["BS"],
        "vm_min_pu": bus["VMIN"],
        "vm_max_pu": bus["VMAX"],
        "shunt_loss_mw": tables.ots_bus["shunt_loss_mw"]
        if len(tables.ots_bus) == len(bus)
        else [None] * len(bus),
        "is_reference": bus["BUS_TYPE"] == REF,
        "area": [f"{area:.15g}" for area in bus["BUS_AREA"]],
    }


def _branches(tables: Tables, isolated: np.ndarray) -> Columns:
    branch, candidates = tables.branch, tables.ne_branch
    build_cost = candidates["construction_cost"]
    candidates.require("construction_cost", ~np.isnan(build_cost), "a number")
    built = _branch_rows(branch, isolated) | _beyond_matpower(branch, tables.ots_branch)
    return {
        "branch": np.arange(len(branch) + len(candidates)) + 1,
        "element": [""] * len(branch) + _elements(candidates),
        "name": (tables.names(branch) or [""] * len(branch)) + [""] * len(candidates),
        "build_cost": np.concatenate([np.full(len(branch), nan), build_cost]),
        **_joined(built, _branch_rows(candidates, isolated)),
    }


def _beyond_matpower(branch: Table, extra: Table) -> Columns:
    if len(extra) != len(branch):
        return {}
    return {
        "conductance_from": extra["conductance_from"],
        "conductance_to": extra["conductance_to"],
        "charging_from": branch["BR_B"] / 2 - extra["charging_skew"],
        "charging_to": branch["BR_B"] / 2 + extra["charging_skew"],
        "rating_is_current": extra["rating_is_current"] == 1,
    }


def _branch_rows(branch: Table, isolated: np.ndarray) -> Columns:
    # MATPOWER multiplies the susceptance by the status, which nobody means by a 2 or a -1.
    branch.require("BR_STATUS", np.isin(branch["BR_STATUS"], (0, 1)), "0 or 1")
    ends = branch.bus_numbers("F_BUS"), branch.bus_numbers("T_BUS")
    angle_min, angle_max = _angle_limits(branch["ANGMIN"], branch["ANGMAX"])
    return {
        "from_bus": ends[0],
        "to_bus": ends[1],
        "in_service": (branch["BR_STATUS"] == 1) & ~np.isin(ends, isolated).any(axis=0),
        "resistance": branch["BR_R"],
        "reactance": branch["BR_X"],
        "tap": np.where(branch["TAP"] == 0, 1.0, branch["TAP"]),
        "shift_deg": branch["SHIFT"],
        "rating_mw": _rating(branch["RATE_A"], if_zero=inf),
        "emergency_mw": _rating(branch["RATE_C"], if_zero=nan),
        "angle_min_deg": angle_min,
        "angle_max_deg": angle_max,
        "charging_from": branch["BR_B"] / 2,
        "charging_to": branch["BR_B"] / 2,
    }


def _rating(rate: np.ndarray, if_zero: float) -> np.ndarray:
    return np.select([rate == 0, rate >= UNLIMITED_MW], [if_zero, inf], rate)


def _angle_limits(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As in makeAang: a lone 0 is a limit, and so is exactly ±360 opposite a real limit."""
    free = ((low == 0) & (high == 0)) | ((low <= -360) & (high >= 360))
    return np.where(free | (low < -360), -inf, low), np.where(free | (high > 360), inf, high)


def _generators(tables: Tables, isolated: np.ndarray) -> Columns:
    units, dc_lines = _units(tables.gen, isolated), _dc_lines(tables.dcline, isolated)
    units |= active_costs(tables.gencost, tables.gen, units["in_service"], blocks=(0, 1, 2))
    units["name"] = [name or None for name in tables.names(tables.gen) or [""] * len(tables.gen)]
    units |= reactive_costs(tables.gencost, len(tables.gen)) | _reactive_output(tables)
    dc_lines |= active_costs(
        tables.dclinecost, tables.dcline, dc_lines["in_service"], blocks=(0, 1)
    )
    count = len(tables.gen) + len(tables.dcline)
    return {"generator": np.arange(count) + 1, **_joined(units, dc_lines)}


def _units(gen: Table, isolated: np.ndarray) -> Columns:
    gen.require("GEN_STATUS", ~np.isnan(gen["GEN_STATUS"]), "a number")
    bus = gen.bus_numbers("GEN_BUS")
    return {
        "element": [""] * len(gen),
        "bus": bus,
        "in_service": (gen["GEN_STATUS"] > 0) & ~np.isin(bus, isolated),
        "p_set_mw": gen["PG"],
        "p_min_mw": gen["PMIN"],
        "p_max_mw": gen["PMAX"],
        "loss_mw": np.zeros(len(gen)),
        "loss_share": np.zeros(len(gen)),
    }


def _reactive_output(tables: Tables) -> Columns:
    """As in makeAvl, a dispatchable load's one reactive limit and its PMIN fix its power factor."""
    gen, bus = tables.gen, tables.bus
    tied = tables.is_load & ((gen["QMIN"] == 0) != (gen["QMAX"] == 0))
    ratio = (gen["QMIN"] + gen["QMAX"]) / gen["PMIN"]
    tied &= np.isfinite(ratio)
    holds = np.isin(gen["GEN_BUS"], bus["BUS_I"][np.isin(bus["BUS_TYPE"], (PV, REF))])
    return {
        "q_min_mvar": np.where(tied, 0.0, gen["QMIN"]),
        "q_max_mvar": np.where(tied, 0.0, gen["QMAX"]),
        "mvar_per_mw": np.where(tied, ratio, nan),
        "vm_set_pu": np.where(holds, gen["VG"], nan),
        "q_set_mvar": np.select([holds, tied], [nan, 0.0], gen["QG"]),
    }


def _dc_lines(dcline: Table, isolated: np.ndarray) -> Columns:
    dcline.require("BR_STATUS", ~np.isnan(dcline["BR_STATUS"]), "a number")
    ends = dcline.bus_numbers("F_BUS"), dcline.bus_numbers("T_BUS")
    live = (dcline["BR_STATUS"] > 0) & ~np.isin(ends, isolated).any(axis=0)
    loss, share = dcline["LOSS0"], dcline["LOSS1"]
    dcline.require("LOSS0", np.isfinite(loss) | ~live, "a finite number")
    dcline.require("LOSS1", (share < 1) | ~live, "below 1")

    def at_from_bus(limit: np.ndarray) -> np.ndarray:
        """MATPOWER applies a negative limit at the to bus, where the power then enters."""
        return np.where(limit < 0, (limit + loss) / (1 - share), limit)

    return {
        "element": _elements(dcline),
        "bus": ends[1],
        "in_service": live,
        "p_min_mw": at_from_bus(dcline["PMIN"]),
        "p_max_mw": at_from_bus(dcline["PMAX"]),
        "q_min_mvar": dcline["QMINT"],
        "q_max_mvar": dcline["QMAXT"],
        "source_q_min_mvar": dcline["QMINF"],
        "source_q_max_mvar": dcline["QMAXF"],
        "source_bus": ends[0].tolist(),
        "loss_mw": loss,
        "loss_share": share,
    }
