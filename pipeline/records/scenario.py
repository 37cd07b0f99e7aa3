"""One instance in the user's units: with its case, all that defines the problem."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pandas as pd

from pipeline.records.case import BRANCH_COLUMNS, REACTIVE_COST, Case, table
from pipeline.records.columns import column, columns_of


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A row of the `instances` table. An empty list leaves that part of the case as it is."""

    instance: int = column("int", "", "The instance's number within its sweep and case, from 0.")
    scenario: str = column("text", "", "The row of the demand table, or the number of the draw.")
    seed: int = column("int", "", "The seed it was drawn with.")
    load_mw: tuple[float, ...] = column("floats", "MW", "The load at each row of `buses`.")
    switchable_branches: tuple[int, ...] = column("ints", "", "The branches that may open.", ())
    outage_branches: tuple[int, ...] = column("ints", "", "The outages to withstand.", ())
    generator_bus: tuple[int, ...] = column("ints", "", "Each generator's bus, if moved.", ())
    cost_factor: tuple[float, ...] = column("floats", "", "Scales each generator's cost.", ())
    p_max_mw: tuple[float, ...] = column(
        "floats", "MW", "Each generator's capacity, if changed.", ()
    )
    added_from_bus: tuple[int, ...] = column("ints", "", "One end of each added line.", ())
    added_to_bus: tuple[int, ...] = column("ints", "", "Its other end.", ())
    added_reactance: tuple[float, ...] = column("floats", "p.u.", "Its reactance.", ())
    added_rating_mw: tuple[float, ...] = column("floats", "MW", "Its rating.", ())
    dc_model: str = column("text", "", "The DC model.", "matpower")
    rating: float | None = column("float", "MW", "One rating for all the case's branches.", None)
    unrated_limit: float | None = column("float", "MW", "The rating of unrated branches.", None)
    emergency_factor: float | None = column("float", "", "Limit after an outage ÷ rating.", None)
    max_open: int | None = column("int", "", "The most branches that may open.", None)
    open_cost: float = column("float", "per hour", "The cost of each opening.", 0.0)
    two_lines: bool = column("bool", "", "Load and generator buses keep two lines.", False)
    angle_limit: float | None = column("float", "degrees", "Fisher's limit on bus angles.", None)
    # A later field is null by default, which keeps the fingerprints of stored instances.
    shed_cost: float | None = column("float", "per MWh", "The cost of shedding, if allowed.", None)
    model: str | None = column("text", "", "`ac`, or null for the DC model.", None)
    time: datetime | None = column("clock", "", "When its row begins, if the tables say.", None)
    available_generators: tuple[int, ...] | None = column(
        "ints", "", "Those whose capacity a table gives. They are in service.", None
    )
    no_minimum_output: bool | None = column("bool", "", "Positive minimums are 0.", None)
    price: tuple[float, ...] | None = column("floats", "per MWh", "In place of the costs.", None)
    redispatch: bool | None = column("bool", "", "Each MW off the case's dispatch costs 1.", None)
    later_load_mw: tuple[float, ...] | None = column(
        "floats", "MW", "Of a plan: `load_mw` of its further hours, one after another.", None
    )
    later_p_max_mw: tuple[float, ...] | None = column("floats", "MW", "Their `p_max_mw`.", None)
    later_time: tuple[datetime, ...] | None = column("clocks", "", "Their `time`.", None)

    @staticmethod
    def of_hours(hours: Sequence["Scenario"]) -> "Scenario":
        """A plan for these hours, which differ only in time, loads and capacities."""
        first, *later = hours
        return replace(
            first,
            later_load_mw=tuple(mw for hour in later for mw in hour.load_mw) or None,
            later_p_max_mw=tuple(mw for hour in later for mw in hour.p_max_mw) or None,
            later_time=tuple(hour.time for hour in later if hour.time) or None,
        )

    def hours(self) -> list["Scenario"]:
        """The inverse of `of_hours`."""
        first = replace(self, later_load_mw=None, later_p_max_mw=None, later_time=None)
        loads, capacities = self.later_load_mw or (), self.later_p_max_mw or ()
        buses, units = len(self.load_mw), len(self.p_max_mw)
        return [first] + [
            replace(
                first,
                load_mw=loads[k * buses : (k + 1) * buses],
                p_max_mw=capacities[k * units : (k + 1) * units],
                time=self.later_time[k] if self.later_time else None,
            )
            for k in range(len(loads) // buses)
        ]

    def apply(self, case: Case) -> Case:
        """The case with this scenario's loads, generators, lines and ratings, in its first hour."""
        if self.price is not None:
            case = case.with_prices(np.array(self.price))
        elif self.redispatch:
            case = _with_redispatch_costs(case)
        return replace(
            case,
            buses=with_loads(case.buses, np.array(self.load_mw, dtype=float)),
            branches=self._branches(case.branches),
            generators=self._generators(case.generators),
        )

    def _branches(self, branches: pd.DataFrame) -> pd.DataFrame:
        if self.rating is not None:
            # The case's emergency limits belong to the ratings that this one replaces.
            branches = branches.assign(rating_mw=self.rating, emergency_mw=np.nan)
        if self.added_from_bus:
            count = len(self.added_from_bus)
            added = {
                "branch": len(branches) + 1 + np.arange(count),
                "element": [f"added {k + 1}" for k in range(count)],
                "from_bus": self.added_from_bus,
                "to_bus": self.added_to_bus,
                "reactance": self.added_reactance,
                "rating_mw": self.added_rating_mw,
            }
            branches = pd.concat([branches, table(BRANCH_COLUMNS, added)], ignore_index=True)
        if self.unrated_limit is not None:
            branches = branches.assign(
                rating_mw=branches.rating_mw.replace(np.inf, self.unrated_limit)
            )
        if self.emergency_factor is not None:
            branches = branches.assign(emergency_mw=self.emergency_factor * branches.rating_mw)
        return branches

    def _generators(self, generators: pd.DataFrame) -> pd.DataFrame:
        if self.generator_bus:
            generators = generators.assign(bus=np.array(self.generator_bus))
        if self.p_max_mw:
            generators = generators.assign(p_max_mw=np.array(self.p_max_mw))
        if self.available_generators:
            generators = with_available(generators, self.available_generators)
        if self.no_minimum_output:
            lowered = (generators.p_min_mw > 0) & generators.source_bus.isna()
            generators = generators.assign(p_min_mw=generators.p_min_mw.mask(lowered, 0.0))
        if self.cost_factor:
            factor = np.array(self.cost_factor)
            curves = zip(generators.curve_cost, factor, strict=True)
            generators = generators.assign(
                cost_constant=generators.cost_constant * factor,
                cost_linear=generators.cost_linear * factor,
                cost_quadratic=generators.cost_quadratic * factor,
                curve_cost=[tuple(scale * cost for cost in curve) for curve, scale in curves],
            )
        return generators


def with_available(units: pd.DataFrame, rows: Iterable[int]) -> pd.DataFrame:
    """These generators are in service, with minimums no higher than their capacities."""
    listed, low = np.isin(units.generator.to_numpy(), list(rows)), units.p_min_mw.to_numpy()
    return units.assign(
        in_service=units.in_service.to_numpy() | listed,
        p_min_mw=np.where(listed, np.minimum(low, units.p_max_mw.to_numpy()), low),
    )


def _with_redispatch_costs(case: Case) -> Case:
    """A unit that is out of service moves from 0. A DC line's set point is free to move."""
    units = case.with_prices(0.0).generators
    start = units.p_set_mw.where(units.in_service, 0.0)
    moves = list(zip(start, units.source_bus.isna(), strict=True))
    return case.with_generators(
        units.assign(
            curve_mw=[(mw - 1, mw, mw + 1) if priced else () for mw, priced in moves],
            curve_cost=[(1.0, 0.0, 1.0) if priced else () for _, priced in moves],
            **dict.fromkeys(REACTIVE_COST[:3], np.nan) | dict.fromkeys(REACTIVE_COST[3:]),
        )
    )


def with_loads(buses: pd.DataFrame, load_mw: np.ndarray) -> pd.DataFrame:
    """Each load keeps its power factor. One that had no active part follows the total load."""
    before = buses.load_mw.to_numpy()
    overall = load_mw.sum() / before.sum() if before.sum() else 1.0
    factor = np.divide(load_mw, before, out=np.full(len(before), overall), where=before != 0)
    return buses.assign(load_mw=load_mw, load_mvar=buses.load_mvar * factor)


SCENARIO_COLUMNS = columns_of(Scenario)
