"""Why a network cannot meet its demand, in MW and the case's own numbers."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ots.dc_opf import DcOpf
from ots.errors import OutOfTimeError, SolverError
from ots.problem import graph
from ots.problem.instance import Floats
from ots.problem.sensitivity import BASE
from ots.solution import Solution
from pipeline.per_unit.shedding import by_bus, shedding_table
from pipeline.per_unit.to_instance import Grid, build_grid
from pipeline.records.case import Case
from pipeline.records.scenario import Scenario

MOST_NAMED = 5
_ROUNDING = 1e-7  # p.u.
_AC_ROUNDING = 1e-5
_ADVICE = "--shed-cost X allows shedding and curtailment, at X per MWh"
_MINIMUMS = ", and --no-minimum-output lets every generator fall to 0"


def explained(case: Case, scenario: Scenario, solution: Solution, seconds: float) -> str:
    """The solution's message, with the cause if the network is infeasible as built."""
    if solution.status == "error" or solution.as_built is not None:
        return solution.message
    cause = _first_cause(case, scenario, time.monotonic() + seconds)
    verdict = "no AC point found" if scenario.model == "ac" else "infeasible"
    if solution.status == "infeasible":
        text = ": ".join(filter(None, [solution.message, cause]))
    elif cause:
        text = "; ".join(
            filter(None, [solution.message, f"{verdict} with nothing switched: {cause}"])
        )
    else:
        text = solution.message
    sentences = [text]
    if case.left_out:
        sentences.append(f"The model leaves out part of the case: {'; '.join(case.left_out)}")
    if cause and solution.best is None and scenario.shed_cost is None:
        sentences.append(_ADVICE + _MINIMUMS * ("minimum output" in cause))
    return ". ".join(filter(None, sentences))


def _first_cause(case: Case, scenario: Scenario, deadline: float) -> str:
    """Of a plan, that of the first hour which has one."""
    hours = scenario.hours()
    for number, hour in enumerate(hours):
        if cause := _cause(case, hour, deadline):
            when = (
                f"at {hour.time:%Y-%m-%d %H:%M}" if hour.time else f"in hour {number} of the plan"
            )
            return f"{when}, {cause}" if len(hours) > 1 else cause
    return ""


def _cause(case: Case, scenario: Scenario, deadline: float) -> str:
    """Empty if none is found in time."""
    fixed = replace(scenario, switchable_branches=(), model=None)
    if scenario.shed_cost is None and (cause := _short_islands(build_grid(case, fixed))):
        return cause
    try:
        if scenario.model == "ac":
            return _least_ac_imbalance(build_grid(case, scenario), deadline)
        grid = build_grid(case, replace(fixed, shed_cost=1.0))
        return _least_shedding(grid, deadline) or _least_imbalance(grid, deadline)
    except (OutOfTimeError, SolverError):
        return ""


def _short_islands(grid: Grid) -> str:
    """Load against capacity and minimum output, in each island that they do not fit."""
    instance, blocks = grid.instance, grid.instance.generators
    island = graph.islands(instance.network, instance.as_built)
    members = sparse.csr_array((np.ones(len(island)), (island, np.arange(len(island)))))
    share = members @ blocks.injection
    share.eliminate_zeros()
    gives, takes = share.maximum(0), share.minimum(0)
    load = members @ instance.demand
    most = gives @ blocks.p_max + takes @ blocks.p_min
    least = gives @ blocks.p_min + takes @ blocks.p_max
    excess, causes = np.maximum(load - most, least - load), []
    for k in np.argsort(-excess, kind="stable")[: (excess > _ROUNDING).sum()]:
        need, high, low, by = (megawatts(grid.base_mw * x[k]) for x in (load, most, least, excess))
        cause = (
            f"the load of {need} exceeds the generators' capacity of {high} by {by}"
            if load[k] > most[k]
            else f"the generators' minimum output of {low} exceeds the load of {need} by {by}"
        )
        buses = grid.node.index[island[grid.node.to_numpy()] == k].map(str).tolist()
        where = f"in the island of bus{'es' * (len(buses) > 1)} {_listed(buses)}, "
        causes.append(where + cause if len(load) > 1 else cause)
    return _listed(causes, "; ", "; and ")


def _least_shedding(grid: Grid, deadline: float) -> str:
    blocks = grid.instance.generators
    price = np.where(grid.blocks.unit < len(grid.units), 0.0, blocks.linear)
    only_relief = replace(blocks, linear=price, quadratic=np.zeros(len(blocks)), constant=0.0)
    opf = DcOpf(replace(grid.instance, generators=only_relief), lambda: deadline - time.monotonic())
    if (point := opf.solve(grid.instance.as_built)) is None:
        return ""
    rows = shedding_table(grid.shedding, grid.outputs(point.output)[1])
    needs = [
        f"{megawatts(amounts.sum())} of {what} ({places(amounts)})"
        for column, what in (
            ("shed_mw", "load to be shed"),
            ("curtailed_mw", "output to be curtailed"),
        )
        if len(amounts := by_bus(rows, column))
    ]
    if not needs:
        return ""
    return f"as built, the least relief is {' and '.join(needs)}{_limits(grid, opf)}"


def _least_imbalance(grid: Grid, deadline: float) -> str:
    """For what no shedding mends: a phase shifter's loop flow, or a shunt with no supply."""
    opf = DcOpf(grid.instance, lambda: deadline - time.monotonic(), elastic=True)
    if (point := opf.solve(grid.instance.as_built)) is None:
        return "as built, the limits of its branches cannot all hold, whatever the buses inject"
    if point.cost <= _ROUNDING:
        return ""
    amounts = _by_bus_number(grid, np.abs(opf.imbalance()))
    return (
        f"as built, no shedding or curtailment is enough, and {megawatts(amounts.sum())} stays "
        f"unbalanced ({places(amounts)}){_limits(grid, opf)}"
    )


def _least_ac_imbalance(grid: Grid, deadline: float) -> str:
    from ots.ac.opf import least_imbalance

    lacking = least_imbalance(grid.instance, grid.instance.as_built, deadline - time.monotonic())
    if lacking is None:
        return ""
    needs = [
        f"{megawatts(amounts.sum(), unit)} {what} ({places(amounts, unit)})"
        for power, unit in ((lacking.real, "MW"), (lacking.imag, "Mvar"))
        for sign, what in ((1, "too little"), (-1, "too much"))
        if len(amounts := _by_bus_number(grid, sign * power, _AC_ROUNDING))
    ]
    return f"as built, the nearest that IPOPT comes leaves {_listed(needs)}" if needs else ""


def _by_bus_number(grid: Grid, by_node: Floats, least: float = _ROUNDING) -> pd.Series:
    node = grid.node.drop_duplicates()
    amounts = pd.Series(by_node[node.to_numpy()], node.index)
    return grid.base_mw * amounts[amounts > least].sort_values(ascending=False, kind="stable")


def _limits(grid: Grid, opf: DcOpf) -> str:
    unbuilt = grid.instance.candidate
    named = [_limit(grid, *pair) for pair in opf.costly_limits() if not unbuilt[pair[1]]]
    if not named and grid.instance.angle_limit is not None:
        named = ["--angle-limit"]
    return f", because of {_listed(named)}" if named else ""


def _limit(grid: Grid, state: int, line: int) -> str:
    network, base = grid.instance.network, grid.base_mw
    if state == line:
        return f"the outage of {_branch(grid, line)}, which splits the network"
    if state != BASE:
        limit = megawatts(base * network.emergency[line])
        return (
            f"the {limit} limit of {_branch(grid, line)} after the outage of {_branch(grid, state)}"
        )
    rating = grid.lines.rating_mw.iloc[line]
    if np.allclose([-network.flow_min[line], network.flow_max[line]], rating / base):
        return f"the {megawatts(rating)} rating of {_branch(grid, line)}"
    either = f"the {megawatts(rating)} rating or " if np.isfinite(rating) else ""
    return f"{either}the angle limit of {_branch(grid, line)}"


def _branch(grid: Grid, line: int) -> str:
    row = grid.lines.iloc[line]
    element = f"{row.element}, " if row.element else ""
    return f"branch {row.branch} ({element}bus {row.from_bus} to {row.to_bus})"


def places(amounts: pd.Series, unit: str = "MW") -> str:
    if len(amounts) == 1:
        return f"at bus {amounts.index[0]}"
    return _listed([f"{megawatts(mw, unit)} at bus {bus}" for bus, mw in amounts.items()])


def _listed(items: Sequence[str], comma: str = ", ", last: str = " and ") -> str:
    if len(items) > MOST_NAMED + 1:
        items = [*items[:MOST_NAMED], f"{len(items) - MOST_NAMED} more"]
    return comma.join(items[:-1]) + last * (len(items) > 1) + "".join(items[-1:])


def megawatts(value: float, unit: str = "MW") -> str:
    """To a kilowatt, or to three digits if it is less."""
    if 0 < abs(value) < 0.1:
        return f"{np.format_float_positional(value, 3, fractional=False, trim='-')} {unit}"
    return f"{value + 0.0:,.3f}".rstrip("0").rstrip(".") + f" {unit}"
