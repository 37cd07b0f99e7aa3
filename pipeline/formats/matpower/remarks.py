"""What a user should know about how a MATPOWER case was read."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pipeline.formats.common.switches import rating_warning
from pipeline.formats.common.wording import listed
from pipeline.formats.matpower.layout import GEN, UNLIMITED_MW
from pipeline.formats.matpower.tables import Table, Tables
from pipeline.records.case import Case
from pipeline.records.islands import islands

_NOT_MODELLED = {
    "storage": ("storage",),
    "user-defined constraints": ("A",),
    "user-defined costs": ("N",),
    "interface flow limits": ("if",),
    "reserves": ("reserves",),
    "soft limits": ("softlims",),
    "a DC grid": ("dcbus", "dcconv", "dcbranch", "busdc", "convdc", "branchdc"),
    "a three-phase network": ("bus3p", "buslink"),
}


def left_out(tables: Tables) -> Iterator[str]:
    for what, names in _NOT_MODELLED.items():
        if found := [name for name in names if _is_filled(tables.fields.get(name, ""))]:
            yield f"{what} ({', '.join(found)})"


def warnings(tables: Tables, case: Case, closed_switches: np.ndarray) -> Iterator[str]:
    yield from tables.warnings
    yield from (f"Not modelled, and left out: {part}." for part in left_out(tables))
    rating = tables.switch["thermal_rating"]
    if len(rated := np.flatnonzero(closed_switches & (rating > 0) & (rating < UNLIMITED_MW))):
        yield rating_warning(listed(rated + 1))
    for rows in (tables.bus, tables.branch, tables.gen):
        if tables.names(rows) is None:
            yield f"{rows.name}_name is ignored: it is not one string for each row of {rows.name}."
    if case.generators.in_service[len(tables.gen) :].any():
        yield "DC lines are modelled. MATPOWER leaves them out unless toggle_dcline turns them on."
    if shared := _shared_references(case):
        yield (
            f"One island has several reference buses ({', '.join(map(str, shared[:10]))}). "
            "MATPOWER fixes the angle of each and this model only one, so costs can differ."
        )


def ac_warnings(tables: Tables) -> Iterator[str]:
    gen = tables.gen
    live, numbers = gen["GEN_STATUS"] > 0, np.arange(len(gen)) + 1
    if gen.values.shape[1] > GEN["QC2MAX"] and (cut := live & _curve_binds(gen)).any():
        yield (
            f"The AC model leaves out the capability curve of generator {listed(numbers[cut])}. "
            "Only QMIN and QMAX limit the reactive output."
        )
    if (free := live & tables.is_load & (gen["QMIN"] != 0) & (gen["QMAX"] != 0)).any():
        yield (
            f"Generator {listed(numbers[free])} is a dispatchable load with two reactive limits, "
            "which MATPOWER refuses. As in PowerModels, its power factor is free."
        )
    for extra, rows in ((tables.ots_bus, tables.bus), (tables.ots_branch, tables.branch)):
        if len(extra) not in (0, len(rows)):
            yield f"{extra.name} is ignored: it does not have a row for each row of {rows.name}."


def _curve_binds(gen: Table) -> np.ndarray:
    """As in hasPQcap: whether a capability curve cuts a corner off the generator's limits."""
    share = (np.array([gen["PMIN"], gen["PMAX"]]) - gen["PC1"]) / (gen["PC2"] - gen["PC1"])
    low = gen["QC1MIN"] + share * (gen["QC2MIN"] - gen["QC1MIN"])
    high = gen["QC1MAX"] + share * (gen["QC2MAX"] - gen["QC1MAX"])
    return (gen["PC1"] != gen["PC2"]) & ((low > gen["QMIN"]) | (high < gen["QMAX"])).any(axis=0)


def _is_filled(value: Any) -> bool:
    """None is something that a MAT-file holds and that is not read, such as a sparse matrix."""
    return value is None or bool(value.size if isinstance(value, np.ndarray) else value)


def _shared_references(case: Case) -> list[int]:
    """The reference buses of the first island that has more than one."""
    is_reference = case.buses.is_reference.to_numpy(bool)
    island = islands(case.buses, case.branches[case.branches.build_cost.isna()])
    crowded = np.flatnonzero(np.bincount(island[is_reference]) > 1)
    return case.buses.bus[is_reference & np.isin(island, crowded[:1])].tolist()
