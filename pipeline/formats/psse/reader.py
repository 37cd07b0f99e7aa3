"""A PSS/E RAW file as a Case. docs/psse.md says how each part is modelled."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from math import inf, nan
from pathlib import Path
from typing import Any

import pandas as pd

from ots.errors import InputError
from pipeline.formats.common.case_checks import checked, without_costs
from pipeline.formats.common.wording import listed
from pipeline.formats.psse.layout import SWITCHES, Layout, Record, read_layout
from pipeline.formats.psse.parsing import Network, parse
from pipeline.records.case import BRANCH_COLUMNS, BUS_COLUMNS, GENERATOR_COLUMNS, Case, table
from pipeline.records.columns import Column

Row = dict[str, Any]
"""Some of a case's columns, and the `line` of the file that they come from."""

_NOT_MODELLED = {
    "VSC DC LINE": "VSC DC lines",
    "MULTI-TERMINAL DC": "multi-terminal DC lines",
    "FACTS DEVICE": "FACTS devices",
    "GNE DEVICE": "GNE devices",
    "INDUCTION MACHINE": "induction machines",
    "MULTI-SECTION LINE": "the grouping of multi-section lines",
    "SUBSTATION": "the nodes and breakers inside substations",
}
_STAR_VOLTAGES = 0.5, 1.5  # a star point is no real bus, so its limits must not bind


def read_file(path: Path, name: str | None = None) -> Case:
    layout = read_layout(path)
    network, remarks = parse(layout)
    buses, branches = _buses(layout, network), branch_rows(layout, network)
    stars = {row["to_bus"]: row for row in branches if row["element"].endswith("winding 1")}
    buses += [_star_point(bus, winding, branches) for bus, winding in stars.items()]
    units = [*_generators(layout, network), *_dc_lines(layout, network)]
    live = {bus["bus"] for bus in buses if bus["in_service"]}
    for row in (*branches, *units):
        ends = (row[end] for end in ("bus", "source_bus", "from_bus", "to_bus") if end in row)
        row["in_service"] &= live.issuperset(ends)
    left_out = [what for section, what in _NOT_MODELLED.items() if layout.records(section)]
    case = Case(
        name or path.stem,
        network["base_mva"],
        _table(BUS_COLUMNS, buses),
        _table(BRANCH_COLUMNS, [row | {"branch": k} for k, row in enumerate(branches, 1)]),
        _table(GENERATOR_COLUMNS, [row | {"generator": k} for k, row in enumerate(units, 1)]),
        left_out=tuple(left_out),
        ac_warnings=tuple(_ac_warnings(network)),
    )
    parts = {"buses": buses, "branches": branches, "generators": units}
    case = checked(
        case, str(path), {part: [r["line"] for r in rows] for part, rows in parts.items()}
    )
    notes = [f"Not modelled, and left out: {what}." for what in left_out] + remarks
    return without_costs(replace(case, warnings=(*notes, *_warnings(case), *case.warnings)))


def _table(columns: tuple[Column, ...], rows: list[Row]) -> pd.DataFrame:
    return table(columns, {c.name: [row.get(c.name, c.default) for row in rows] for c in columns})


def _paired(layout: Layout, records: list[Record], parsed: list[Row]) -> list[tuple[Record, Row]]:
    if len(records) != len(parsed):
        raise InputError(
            f"{layout.path}: {len(records)} records of one kind were read as {len(parsed)}"
        )
    return list(zip(records, parsed, strict=True))


def _buses(layout: Layout, network: Network) -> list[Row]:
    drawn: dict[str, Counter] = {key: Counter() for key in "pqgb"}
    for part, keys in (("loads", "pq"), ("shunts", "gb")):
        for item in network[part]:
            for key in keys:
                drawn[key][item["bus"]] += item[key] * item["in_service"]
    return [
        {
            "line": record[0].number,
            "bus": bus["id"],
            "name": bus["name"] or "",
            "in_service": bus["kind"].upper() != "ISOLATED",
            "is_reference": bus["kind"] == "REF",
            "area": str(bus["area"]),
            "base_kv": bus["base_kv"] or nan,
            "vm_min_pu": bus["vmin"],
            "vm_max_pu": bus["vmax"],
            "load_mw": drawn["p"][bus["id"]],
            "load_mvar": drawn["q"][bus["id"]],
            "shunt_mw": drawn["g"][bus["id"]],
            "shunt_mvar": drawn["b"][bus["id"]],
        }
        for record, bus in _paired(layout, layout.records("BUS"), network["buses"])
    ]


def _star_point(bus: int, first: Row, branches: list[Row]) -> Row:
    return {
        "line": first["line"],
        "bus": bus,
        "name": first["element"].replace("winding 1", "star point"),
        "in_service": any(row["in_service"] for row in branches if row["to_bus"] == bus),
        **dict.fromkeys(("load_mw", "load_mvar", "shunt_mvar"), 0.0),
        **dict(zip(("vm_min_pu", "vm_max_pu"), _STAR_VOLTAGES, strict=True)),
    }


def branch_rows(layout: Layout, network: Network) -> list[Row]:
    """Lines, two-winding transformers, switching devices, and then the windings of the others."""
    transformers = layout.records("TRANSFORMER")
    two, three = ([r for r in transformers if len(r) == size] for size in (4, 5))
    rows = [
        _branch(layout, record, branch)
        for record, branch in _paired(layout, layout.records("BRANCH") + two, network["branches"])
    ]
    rows += [
        _switch(*pair) for pair in _paired(layout, layout.records(SWITCHES), network["switches"])
    ]
    first_star = max(bus["id"] for bus in network["buses"]) + 1
    for star, pair in enumerate(_paired(layout, three, network["transformers_3w"]), first_star):
        rows += _windings(layout, *pair, star)
    seen: Counter[tuple] = Counter()
    for row in rows:
        *buses, circuit = row["element"].upper().split("-", 2)
        seen[key := (*sorted(buses), circuit)] += 1
        row["element"] += f" ({seen[key]})" * (seen[key] > 1)
    return rows


def _named(record: Record, section: str, ends: int, circuit: int) -> Row:
    line = record[0]
    buses = [line.field(k).removeprefix("-") for k in range(ends)]
    element = "-".join([*buses, line.field(circuit) or "1"])
    return {"line": line.number, "section": section, "element": element}


def _ratings(layout: Layout, item: Row, is_transformer: bool) -> Row:
    """The header says for each kind of branch whether its ratings are of MVA or of current."""
    units = layout.header[0].field(3 if is_transformer else 4)
    return {
        "rating_mw": item["rate_a"] or inf,
        "emergency_mw": item["rate_c"] or nan,
        "rating_is_current": float(units or 0) > 0,
    }


def _branch(layout: Layout, record: Record, branch: Row) -> Row:
    is_transformer, shunt = len(record) > 1, branch["charging"]
    section = "TRANSFORMER" if is_transformer else "BRANCH"
    return _named(record, section, 2, 2 + is_transformer) | {
        "name": branch.get("name") or "",
        "from_bus": branch["from"],
        "to_bus": branch["to"],
        "in_service": branch["in_service"],
        "resistance": branch["r"],
        "reactance": branch["x"],
        "tap": branch["tap"] or 1.0,
        "shift_deg": branch["shift"],
        "charging_from": shunt["b_fr"],
        "charging_to": shunt["b_to"],
        "conductance_from": shunt["g_fr"],
        "conductance_to": shunt["g_to"],
        **_ratings(layout, branch, is_transformer),
    }


def _switch(record: Record, switch: Row) -> Row:
    return _named(record, SWITCHES, 2, 2) | {
        "name": switch["extras"].get("psse_name", ""),
        "from_bus": switch["from"],
        "to_bus": switch["to"],
        "in_service": switch["closed"],
        "reactance": switch["extras"].get("psse_xpu", 0.0),
        "rating_mw": switch.get("thermal_rating") or inf,
        "charging_from": 0.0,
        "charging_to": 0.0,
    }


def _windings(layout: Layout, record: Record, transformer: Row, star: int) -> Iterator[Row]:
    """The star equivalent of the impedances 1–2, 2–3 and 3–1."""
    z = [complex(pair["r"], pair["x"]) for pair in transformer["z"]]
    live = transformer["extras"].get("winding_in_service", [True] * 3)
    named = _named(record, "TRANSFORMER", 3, 3)
    for k, winding in enumerate(transformer["windings"]):
        own = sum(z) / 2 - z[(k + 1) % 3]
        magnetising = winding["tap"] ** 2 * (k == 0)  # it stands at the bus, before the tap
        yield named | {
            "element": f"{named['element']} winding {k + 1}",
            "name": transformer.get("name") or "",
            "from_bus": winding["bus"],
            "to_bus": star,
            "in_service": transformer["in_service"] and live[k],
            "can_switch": False,
            "resistance": own.real,
            "reactance": own.imag,
            "tap": winding["tap"],
            "shift_deg": winding["shift"],
            "charging_from": magnetising * transformer["mag_b"],
            "conductance_from": magnetising * transformer["mag_g"],
            "charging_to": 0.0,
            **_ratings(layout, winding, is_transformer=True),
        }


def _generators(layout: Layout, network: Network) -> Iterator[Row]:
    holding = {bus["id"] for bus in network["buses"] if bus["kind"] in ("PV", "REF")}
    for [line], unit in _paired(layout, layout.records("GENERATOR"), network["generators"]):
        holds = unit["bus"] in holding
        yield {
            "line": line.number,
            "element": f"{unit['bus']}-{line.field(1) or 1}",
            "bus": unit["bus"],
            "in_service": unit["in_service"],
            "p_min_mw": unit["pmin"],
            "p_max_mw": unit["pmax"],
            "p_set_mw": unit["pg"],
            "q_min_mvar": unit["qmin"],
            "q_max_mvar": unit["qmax"],
            "vm_set_pu": unit["vg"] if holds else nan,
            "q_set_mvar": nan if holds else unit["qg"],
        }


def _dc_lines(layout: Layout, network: Network) -> Iterator[Row]:
    """The file gives a schedule and no limits, so each carries its schedule."""
    records = layout.records("TWO-TERMINAL DC")
    for number, (record, link) in enumerate(_paired(layout, records, network["hvdc"]), 1):
        yield {
            "line": record[0].number,
            "element": f"dcline {number}",
            "name": record[0].field(0) or None,
            "bus": link["to"],
            "source_bus": link["from"],
            "in_service": link["in_service"],
            "loss_mw": link["pf"] - link["pt"],
            **dict.fromkeys(("p_min_mw", "p_max_mw", "p_set_mw"), link["pf"]),
            **dict.fromkeys(("q_min_mvar", "q_max_mvar"), 0.0),
            **dict.fromkeys(("source_q_min_mvar", "source_q_max_mvar"), 0.0),
        }


def _warnings(case: Case) -> Iterator[str]:
    if (case.generators.in_service & case.generators.source_bus.notna()).any():
        yield "Each two-terminal DC line carries its scheduled power."
    if len(repeated := case.branches.element[case.branches.element.str.endswith(")")]):
        yield (
            f"Some branches have the same buses and circuit as an earlier one: {listed(repeated)}. "
            "A branch list must give those by their numbers."
        )


def _ac_warnings(network: Network) -> Iterator[str]:
    if buses := [load["bus"] for load in network["loads"] if load["voltage_model"]]:
        yield f"The load at bus {listed(buses)} varies with voltage. It is taken at 1 p.u."
    if any(link["in_service"] for link in network["hvdc"]):
        yield "The reactive power that the converters of DC lines draw is left out."
