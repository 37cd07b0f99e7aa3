"""A Case as a MATPOWER case of version 2."""

import io
import logging
import re
from collections.abc import Iterator
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import savemat

from ots.errors import InputError
from pipeline.formats.matpower.layout import (
    BRANCH,
    BUS,
    COST,
    DCLINE,
    GEN,
    INPUT_WIDTH,
    NONE,
    OTS_BRANCH,
    OTS_BUS,
    POLYNOMIAL,
    PQ,
    PV,
    PW_LINEAR,
    REF,
    UNLIMITED_MW,
)
from pipeline.formats.matpower.matlab.arrays import cell_row
from pipeline.formats.matpower.tables import MatpowerCase, Tables, read_tables
from pipeline.records.case import Case, as_reactive, has_reactive_cost
from pipeline.records.islands import components

_LAYOUTS = {"bus": BUS, "gen": GEN, "branch": BRANCH, "dcline": DCLINE}
_AMPLE_MVAR = 9999.0
_ALMOST_ZERO = 1e-9  # for a limit of 0 to which MATPOWER would give another meaning
_EXTRA_LAYOUTS = {"ots_bus": OTS_BUS, "ots_branch": OTS_BRANCH}


def encode(case: Case, path: Path, original: Path | None) -> bytes:
    """The tables of `case_tables`, with the names of buses and branches, as `.m` or `.mat`."""
    fields = case_tables(case, original)
    branch_names = case.branches["name"].where(case.branches["name"] != "", case.branches.element)
    unit_names = case.generators["name"][case.generators.source_bus.isna()].fillna("")
    named = {"bus_name": case.buses["name"], "branch_name": branch_names, "gen_name": unit_names}
    for field, names in named.items():
        if any(names):
            fields[field] = cell_row([_one_line(name) for name in names]).T
    if extra := [f"mpc.{name}" for name in _EXTRA_LAYOUTS if name in fields]:
        logging.getLogger(__name__).warning(
            "Warning: MATPOWER's tables cannot hold current limits, no-load losses or uneven "
            "charging. %s keeps them in %s, which only ots reads. MATPOWER's AC cost can differ.",
            path,
            " and ".join(extra),
        )
    if path.suffix.lower() == ".m":
        return "\n".join(_m_file(case, path.stem, fields)).encode()
    savemat(content := io.BytesIO(), {"mpc": fields}, do_compression=True)
    return content.getvalue()


def case_tables(case: Case, original: Path | None = None) -> dict[str, Any]:
    """The case as PYPOWER takes one, with its buses, branches and generators in the same rows.

    `original` is the MATPOWER file that the case was read from, and supplies what a Case lacks,
    such as areas, the dispatch and start-up costs. A candidate line is out of service.
    A merged bus is isolated, and what was at it moves to the bus that it is merged into.
    """
    is_unit = case.generators.source_bus.isna()
    units, dc_lines = case.generators[is_unit], case.generators[~is_unit]
    source = None if original is None else read_tables(original)
    start = _flat_start(case, units, dc_lines) if source is None else _kept(source, case, units)
    numbers = _bus_numbers(case)
    at = pd.Series(numbers[case.joined_bus].to_numpy(), numbers.index)
    bus = _bus(start["bus"], case, numbers, at)
    bus["BUS_TYPE"] = _bus_types(case, numbers, at)
    gen = _gen(start["gen"], units, at)
    branch = _branch(start["branch"], case.branches, at)
    _add_references(bus, gen, branch)
    fields = {
        "version": "2",
        "baseMVA": float(case.base_mva),
        "bus": bus.to_numpy(float, copy=True),
        "gen": gen.to_numpy(float, copy=True),
        "branch": branch.to_numpy(float, copy=True),
        "gencost": _costs(units, source.gencost.values if source and source.gencost else None),
    }
    if len(dc_lines):
        fields["dcline"] = _dcline(start["dcline"], dc_lines, at).to_numpy(float, copy=True)
        fields["dclinecost"] = _costs(dc_lines, None)
    return fields | _beyond_matpower(case, numbers, at)


def _beyond_matpower(case: Case, numbers: pd.Series, at: pd.Series) -> dict[str, np.ndarray]:
    branches = case.branches
    branches = branches.assign(charging_skew=(branches.charging_to - branches.charging_from) / 2)
    loss = case.buses.set_index("bus").shunt_loss_mw.groupby(at).sum().reindex(numbers)
    extra = {"ots_bus": loss.to_frame(), "ots_branch": branches[list(OTS_BRANCH)]}
    filled = {name: rows.astype(float).fillna(0.0).to_numpy() for name, rows in extra.items()}
    return {name: values for name, values in filled.items() if values.any()}


def _frame(name: str, values: np.ndarray) -> pd.DataFrame:
    """The input columns of a table, padded with zeros."""
    width = INPUT_WIDTH[name]
    padded = np.pad(values[:, :width], ((0, 0), (0, max(width - values.shape[1], 0))))
    return pd.DataFrame(padded, columns=list(_LAYOUTS[name])[:width])


def _flat_start(case: Case, units: pd.DataFrame, dc_lines: pd.DataFrame) -> dict[str, pd.DataFrame]:
    def blank(name: str, rows: pd.DataFrame, **columns: Any) -> pd.DataFrame:
        return _frame(name, np.zeros((len(rows), 0))).assign(**columns)

    low, high = units.p_min_mw.to_numpy(), units.p_max_mw.to_numpy()
    # MATPOWER wants a fixed power factor of a dispatchable load.
    mvar = np.where((low < 0) & (high == 0), 0.0, _AMPLE_MVAR)
    output = np.where(units.p_set_mw.isna(), np.clip(0, low, high), units.p_set_mw)
    area = pd.to_numeric(case.buses.area, errors="coerce").fillna(1).to_numpy(float)
    voltages = {"VM": 1.0, "VMAX": 1.1, "VMIN": 0.9}
    return {
        "bus": blank("bus", case.buses, BUS_AREA=area, ZONE=1, **voltages),
        "gen": blank("gen", units, PG=output, QMAX=mvar, QMIN=-mvar, VG=1, MBASE=case.base_mva),
        "branch": blank("branch", case.branches),
        "dcline": blank("dcline", dc_lines, VF=1, VT=1),
    }


def _kept(source: Tables, case: Case, units: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The source's tables, with room for the lines and the moves that a scenario has added."""
    start = {name: _frame(name, getattr(source, name).values) for name in _LAYOUTS}
    own = case.branches[~case.branches.element.str.startswith("added")]
    branch = _frame(
        "branch", np.vstack([start["branch"], _frame("branch", source.ne_branch.values)])
    )
    for theirs, ours in (
        (start["bus"].BUS_I, case.buses.bus),
        (len(start["gen"]), len(units)),
        (branch[["F_BUS", "T_BUS"]], own[["from_bus", "to_bus"]]),
        (start["dcline"].F_BUS, case.generators.source_bus.dropna().astype(int)),
    ):
        if not np.array_equal(theirs, ours):
            raise InputError(f"{source.bus.source}: this is not the network of case {case.name}")
    # A scenario's loads and generators differ from the file's, so comparing them finds no edit.
    if isinstance(case, MatpowerCase) and case.tables_digest != source.digest():
        raise InputError(
            f"{source.bus.source}: the file has changed since case {case.name} was read from it, "
            "so its other columns may not fit. Solve the case again"
        )
    return start | {"branch": branch.reindex(range(len(case.branches)), fill_value=0.0)}


def _bus_numbers(case: Case) -> pd.Series:
    """MATPOWER's numbers start at 1, so any below that are given new ones after the highest."""
    numbers = case.buses.bus.to_numpy()
    fresh = max(numbers.max(), 0) + np.cumsum(numbers < 1)
    return pd.Series(np.where(numbers < 1, fresh, numbers), index=numbers)


def _bus(start: pd.DataFrame, case: Case, numbers: pd.Series, at: pd.Series) -> pd.DataFrame:
    buses = case.buses.set_index("bus")
    nodes = buses[buses.in_service | (at == numbers)].groupby(at)
    drawn = nodes[["load_mw", "load_mvar", "shunt_mw", "shunt_mvar"]].sum(min_count=1)
    drawn = drawn.reindex(numbers, fill_value=0.0).set_axis(start.index)
    low, high = nodes.vm_min_pu.max().reindex(numbers), nodes.vm_max_pu.min().reindex(numbers)
    return start.assign(
        BUS_I=numbers.to_numpy(),
        PD=drawn.load_mw,
        QD=drawn.load_mvar.fillna(start.QD),
        GS=drawn.shunt_mw,
        BS=drawn.shunt_mvar.fillna(start.BS),
        BASE_KV=buses.base_kv.fillna(0).to_numpy(),
        VMIN=low.set_axis(start.index).fillna(start.VMIN),
        VMAX=high.set_axis(start.index).fillna(start.VMAX),
    )


def _bus_types(case: Case, numbers: pd.Series, at: pd.Series) -> np.ndarray:
    """A generator that a scenario has moved holds its voltage at its new bus."""
    buses, units = case.buses, case.generators
    holds = units.vm_set_pu.notna() if case.has_ac_data else units.source_bus.isna()
    held = numbers.isin(at[units.bus[holds]])
    fed = numbers.isin(at[units.bus[holds & units.in_service]])
    reference = numbers.isin(at[buses.bus[buses.is_reference.fillna(False)]])
    isolated = ~buses.in_service.to_numpy() | (at != numbers)
    return np.select([isolated, reference & fed, held], [NONE, REF, PV], PQ)


def _gen(start: pd.DataFrame, units: pd.DataFrame, at: pd.Series) -> pd.DataFrame:
    rows = units.reset_index(drop=True)
    tied = rows.mvar_per_mw * rows.p_min_mw
    low = tied.clip(upper=0).fillna(rows.q_min_mvar).fillna(start.QMIN)
    high = tied.clip(lower=0).fillna(rows.q_max_mvar).fillna(start.QMAX)
    # With a PMAX of exactly 0, MATPOWER would fix this load's power factor.
    free = (rows.p_min_mw < 0) & (rows.p_max_mw == 0) & tied.isna() & ((low != 0) | (high != 0))
    return start.assign(
        GEN_BUS=at[units.bus].to_numpy(),
        QG=(rows.mvar_per_mw * start.PG).fillna(rows.q_set_mvar).fillna(start.QG),
        QMAX=high,
        QMIN=low,
        VG=rows.vm_set_pu.fillna(start.VG),
        GEN_STATUS=rows.in_service,
        PMAX=rows.p_max_mw.mask(free, _ALMOST_ZERO),
        PMIN=rows.p_min_mw,
    )


def _branch(start: pd.DataFrame, branches: pd.DataFrame, at: pd.Series) -> pd.DataFrame:
    rows = branches.reset_index(drop=True)
    low, high = rows.angle_min_deg, rows.angle_max_deg
    free, pinned = (low == -inf) & (high == inf), (low == 0) & (high == 0)
    return start.assign(
        F_BUS=at[rows.from_bus].to_numpy(),
        T_BUS=at[rows.to_bus].to_numpy(),
        BR_R=rows.resistance,
        BR_X=rows.reactance,
        BR_B=(rows.charging_from + rows.charging_to).fillna(start.BR_B),
        RATE_A=rows.rating_mw.clip(lower=_ALMOST_ZERO).replace(inf, 0.0),
        RATE_C=rows.emergency_mw.clip(_ALMOST_ZERO, UNLIMITED_MW).fillna(0.0),
        TAP=rows.tap.mask((rows.tap == 1) & (start.TAP == 0), 0.0),
        SHIFT=rows.shift_deg,
        BR_STATUS=rows.in_service & rows.build_cost.isna(),
        ANGMIN=low.mask(free, -360.0),
        ANGMAX=high.mask(free, 360.0).mask(pinned, _ALMOST_ZERO),
    )


def _dcline(start: pd.DataFrame, dc_lines: pd.DataFrame, at: pd.Series) -> pd.DataFrame:
    rows = dc_lines.reset_index(drop=True)

    def limit(power: pd.Series) -> pd.Series:
        """MATPOWER applies a negative limit at the to bus."""
        return power.mask(power < 0, power * (1 - rows.loss_share) - rows.loss_mw)

    return start.assign(
        F_BUS=at[rows.source_bus].to_numpy(),
        T_BUS=at[rows.bus].to_numpy(),
        BR_STATUS=rows.in_service,
        PMIN=limit(rows.p_min_mw),
        PMAX=limit(rows.p_max_mw),
        QMINF=rows.source_q_min_mvar.fillna(start.QMINF),
        QMAXF=rows.source_q_max_mvar.fillna(start.QMAXF),
        QMINT=rows.q_min_mvar.fillna(start.QMINT),
        QMAXT=rows.q_max_mvar.fillna(start.QMAXT),
        LOSS0=rows.loss_mw,
        LOSS1=rows.loss_share,
    )


def _add_references(bus: pd.DataFrame, gen: pd.DataFrame, branch: pd.DataFrame) -> None:
    """Give each island without a reference bus one, at its largest generator if it has any."""
    closed, running = branch[branch.BR_STATUS], gen[gen.GEN_STATUS]
    island = pd.Series(components(bus.BUS_I, closed.F_BUS, closed.T_BUS))
    largest = bus.BUS_I.map(running.groupby("GEN_BUS").PMAX.max()).fillna(-inf)
    lacking = (bus.BUS_TYPE != NONE) & ~island.isin(island[bus.BUS_TYPE == REF])
    bus.loc[largest[lacking].groupby(island).idxmax(), "BUS_TYPE"] = REF


def _costs(units: pd.DataFrame, kept: np.ndarray | None) -> np.ndarray:
    """`kept` is the original table, whose start-up costs are no part of a Case."""
    rows = [_cost(unit) for unit in units.itertuples()]
    if kept is not None:
        rows += kept[len(units) :].tolist()
    elif (has_reactive_cost(units) & units.source_bus.isna()).any():
        rows += [_cost(unit) for unit in as_reactive(units).itertuples()]
    costs = np.zeros((len(rows), max(map(len, rows), default=len(COST))))
    for target, row in zip(costs, rows, strict=True):
        target[: len(row)] = row
    if kept is not None:
        columns = [COST["STARTUP"], COST["SHUTDOWN"]]
        costs[:, columns] = kept[:, columns]
    return costs


def _cost(unit: Any) -> list[float]:
    if not len(unit.curve_mw):
        return [POLYNOMIAL, 0, 0, 3, unit.cost_quadratic, unit.cost_linear, unit.cost_constant]
    if unit.cost_quadratic:
        raise InputError(
            f"{unit.element or f'generator {unit.generator}'} has both a quadratic and a "
            "piecewise-linear cost, which a MATPOWER file cannot hold"
        )
    mw = np.asarray(unit.curve_mw)
    cost = np.asarray(unit.curve_cost) + unit.cost_linear * mw + unit.cost_constant
    return [PW_LINEAR, 0, 0, len(mw), *np.column_stack([mw, cost]).ravel()]


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(value + 0.0).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")


def _m_file(case: Case, stem: str, fields: dict[str, Any]) -> Iterator[str]:
    function = re.sub(r"^(?![A-Za-z])", "case", re.sub(r"\W", "_", stem, flags=re.ASCII))
    yield f"function mpc = {function}"
    yield f"% Case {_one_line(case.name)}, written by ots-pipeline."
    for old, new in _bus_numbers(case).items():
        if old != new:
            yield f"% Bus {old} is numbered {new} here, since MATPOWER's numbers start at 1."
    yield "mpc.version = '2';"
    yield f"mpc.baseMVA = {_number(fields['baseMVA'])};"
    for name, values in fields.items():
        if isinstance(values, np.ndarray):
            yield from _m_table(name, values)
    yield ""


def _m_table(name: str, values: np.ndarray) -> Iterator[str]:
    yield ""
    if values.dtype == object:
        yield f"mpc.{name} = {{"
        yield from ("\t'" + text.replace("'", "''") + "';" for text in values.flat)
        yield "};"
        return
    yield "%\t" + "\t".join(list((_LAYOUTS | _EXTRA_LAYOUTS).get(name, COST))[: values.shape[1]])
    yield f"mpc.{name} = ["
    yield from ("\t" + "\t".join(map(_number, row)) + ";" for row in values.tolist())
    yield "];"
