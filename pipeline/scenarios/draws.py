"""From a case and options to scenarios. Draw i depends on the seed and on i alone."""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from ots.errors import InputError
from pipeline.options import Options, SolveOptions, Study
from pipeline.records.case import Case
from pipeline.records.scenario import Scenario
from pipeline.scenarios import perturbations
from pipeline.scenarios.branch_choices import BranchChoices
from pipeline.scenarios.hourly_values import HourlyValues
from pipeline.scenarios.hours import read_hours
from pipeline.scenarios.pricing import cost_fields

DEFAULT_INSTANCES = 10

_STREAMS = ("tree", "spread", "increment", "move", "lines", "fuel", "wind")
_AS_GIVEN = (
    "dc_model",
    "rating",
    "unrated_limit",
    "emergency_factor",
    "max_open",
    "open_cost",
    "shed_cost",
    "two_lines",
    "angle_limit",
)


def derive(case: Case, study: Study) -> Iterator[Scenario]:
    """The study's instances. Its files are read and checked at once, the rest as it is needed."""
    draws = _Draws(case, study, study.spread)
    firsts = (number * study.hours_per_plan for number in range(draws.count(study.instances)))
    scenarios = (one for row in firsts for one in _budgets(draws.plan(row), study))
    return (replace(scenario, instance=i) for i, scenario in enumerate(scenarios))


def instance_count(case: Case, study: Study) -> int:
    budgets = (study.max_open or 0) + 1 if study.budget_curve else 1
    return _Draws(case, study, 0.0).count(study.instances) * budgets


def derive_one(case: Case, options: SolveOptions) -> list[Scenario]:
    """The instance that `ots solve` takes, once for each budget of a curve."""
    draws, row = _Draws(case, options, 0.0), 0
    if options.scenario is not None:
        if draws.hours is None:
            raise InputError("--scenario picks a row of --demands, which is not given")
        row = draws.hours.row_of(options.scenario.strip())
    if draws.hours and (left := len(draws.hours) - row) < options.hours_per_plan:
        raise InputError(
            f"--hours-per-plan is {options.hours_per_plan}, but {draws.hours.name} has only {left} "
            f"rows from scenario {draws.hours.labels[row]} on"
        )
    return _budgets(draws.plan(row), options)


def _budgets(scenario: Scenario, options: Options) -> list[Scenario]:
    if not options.budget_curve:
        return [scenario]
    return [replace(scenario, max_open=budget) for budget in range((options.max_open or 0) + 1)]


class _Draws:
    def __init__(self, case: Case, options: Options, spread: float) -> None:
        self._case, self._options, self._spread = case, options, spread
        self._branches = BranchChoices(case, options)
        self.hours = read_hours(case, options)
        self._values = HourlyValues(case, self.hours)
        self._takes_load = ~case.buses.bus.isin(perturbations.star_points(case)).to_numpy()
        self._shared: dict[str, Any] = {name: getattr(options, name) for name in _AS_GIVEN} | {
            "seed": options.seed,
            "outage_branches": self._branches.outages,
            "model": None if options.model == "dc" else options.model,
            "available_generators": self._values.available or None,
            "no_minimum_output": options.no_minimum_output or None,
            **cost_fields(case, options.costs, self._values.available),
        }
        self.plan(0)  # so that what cannot be drawn is refused now

    def count(self, wanted: int | None) -> int:
        if self.hours is None:
            return wanted or DEFAULT_INSTANCES
        each = self._options.hours_per_plan
        if (count := ceil(len(self.hours) / each)) < (wanted or 0):
            what = "scenarios" if each == 1 else f"plans of {each} hours"
            raise InputError(f"{self.hours.name}: has {count} {what}, but --instances is {wanted}")
        return wanted or count

    def plan(self, row: int) -> Scenario:
        """The hours from this row on. All but their loads and capacities are drawn once."""
        end = min(row + self._options.hours_per_plan, len(self.hours)) if self.hours else row + 1
        network = self._network(row)
        return Scenario.of_hours([self._hour(k, network) for k in range(row, end)])

    def _rng(self, row: int, stream: str) -> np.random.Generator:
        return np.random.default_rng([self._options.seed, row, _STREAMS.index(stream)])

    def _network(self, row: int) -> dict[str, Any]:
        options, branches = self._options, self._branches
        drawn: dict[str, Any] = {"switchable_branches": branches.switchable(self._rng(row, "tree"))}
        if options.added_lines:
            drawn |= perturbations.added_lines(branches, options, self._rng(row, "lines"))
        if options.move_generators:
            drawn["generator_bus"] = perturbations.moved_generators(
                branches, self._rng(row, "move")
            )
        if spread := options.fuel_spread:
            factors = self._rng(row, "fuel").uniform(
                1 - spread, 1 + spread, len(self._case.generators)
            )
            drawn["cost_factor"] = tuple(factors.tolist())
        return drawn

    def _hour(self, row: int, network: dict[str, Any]) -> Scenario:
        hour = Scenario(
            instance=row,
            scenario=self.hours.labels[row] if self.hours else str(row),
            time=self.hours.time(row) if self.hours else None,
            load_mw=self._loads(row),
            p_max_mw=tuple(self._values.capacities(row).tolist()) if self._values.available else (),
            **self._shared | network,
        )
        if spread := self._options.wind_spread:
            case, rng = hour.apply(self._case), self._rng(row, "wind")
            return replace(
                hour, p_max_mw=tuple(perturbations.available_wind(case, spread, rng).tolist())
            )
        return hour

    def _loads(self, row: int) -> tuple[float, ...]:
        load, options, spread = self._values.loads(row), self._options, self._spread
        factor = self._rng(row, "spread").uniform(1 - spread, 1 + spread, len(load))
        least, most = -options.load_decrement, options.load_increment
        added = self._rng(row, "increment").integers(least, most + 1, len(load))
        return tuple((load * options.load_factor * factor + added * self._takes_load).tolist())
