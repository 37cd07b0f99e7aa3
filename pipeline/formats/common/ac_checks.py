"""What a case's AC data must satisfy. Only the AC model asks, so no DC solve is stopped by it."""

from collections.abc import Iterator

import pandas as pd

from ots.errors import InputError
from pipeline.formats.common.case_checks import (
    Fault,
    bad_costs,
    bad_limits,
    bad_numbers,
    refuse_faults,
)
from pipeline.records.case import REACTIVE_COST, Case, has_reactive_cost


def check_ac_data(case: Case) -> None:
    if not case.has_ac_data:
        raise InputError(
            f"{case.name}: this case has no AC data, as it was stored by an earlier release or "
            "built without any. Ingest its file again: `ots ingest FILE`"
        )
    source = f"{case.name}, under --model ac"
    refuse_faults(case.buses, "bus", _bus_faults(case.buses), source)
    refuse_faults(case.branches, "branch", _branch_faults(case.branches), source)
    refuse_faults(case.generators, "generator", _generator_faults(case.generators), source)


def _bus_faults(frame: pd.DataFrame) -> Iterator[Fault]:
    yield from bad_numbers(frame, load_mvar="a reactive load", shunt_mvar="a reactive shunt")
    yield from bad_limits(frame, "vm_min_pu", "vm_max_pu", "voltage")
    live = frame.in_service
    yield live & (frame.vm_max_pu <= 0), "has a greatest voltage of {vm_max_pu:g} p.u."
    lowest = frame.vm_max_pu.where(live).groupby(frame.merged_into.fillna(frame.bus))
    yield (
        live & (frame.vm_min_pu > lowest.transform("min")),
        "has a least voltage of {vm_min_pu:g}, above the greatest of a bus that is switched to it",
    )


def _branch_faults(frame: pd.DataFrame) -> Iterator[Fault]:
    yield frame.in_service & frame.ac_fault.notna(), "{ac_fault}"
    yield (
        frame.in_service & (frame.resistance == 0) & (frame.reactance == 0),
        "has no impedance. Give it one, or join its buses by a switch",
    )
    own = frame.assign(in_service=frame.in_service & ~frame.element.str.startswith("added"))
    yield from bad_numbers(own, charging_from="a charging", charging_to="a charging")


def _generator_faults(frame: pd.DataFrame) -> Iterator[Fault]:
    live = frame.in_service
    yield live & frame.ac_fault.notna(), "{ac_fault}"
    yield from bad_limits(frame, "q_min_mvar", "q_max_mvar", "reactive output")
    links = frame.assign(in_service=live & frame.source_bus.notna())
    yield from bad_limits(links, "source_q_min_mvar", "source_q_max_mvar", "reactive output")
    priced = live & has_reactive_cost(frame)
    if priced.any():
        terms = frame.assign(in_service=priced).fillna(dict.fromkeys(REACTIVE_COST[:3], 0.0))
        yield from bad_costs(terms, REACTIVE_COST, "reactive cost", "Mvar")
        yield (
            priced & (frame.mvar_per_mw.abs() > 0),
            "has both a fixed power factor and a reactive cost. Add that to its active cost",
        )
