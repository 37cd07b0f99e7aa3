"""From a case and options to scenarios. Draw i depends on the seed and on i alone."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from ots.errors import InputError
from ots.problem import graph
from pipeline.formats.tables.branch_lists import read_branches
from pipeline.formats.tables.demands import read_demands
from pipeline.options import Options, SolveOptions, Study
from pipeline.per_unit.nodes import bus_nodes
from pipeline.per_unit.to_instance import case_network
from pipeline.records.case import Case
from pipeline.records.scenario import Scenario

DEFAULT_INSTANCES = 10
DEFAULT_SPREAD = 0.1
ADDED_LINE_RATING = 0.3
"""Of the smallest rating in the network: Kocuk et al., Section 6.1."""

_STREAMS = ("tree", "spread", "increment", "move", "lines", "fuel", "wind")


def derive(case: Case, study: Study) -> Iterator[Scenario]:
    """The study's instances. Its files are read and checked at once, the rest as it is needed."""
    draws = _Draws(case, study)
    default = DEFAULT_SPREAD if study.demands is None else 0.0
    spread = default if study.demand_spread is None else study.demand_spread
    numbers = range(draws.count(study.instances))
    scenarios = (one for i in numbers for one in _budgets(draws.draw(i, spread), study))
    return (replace(scenario, instance=i) for i, scenario in enumerate(scenarios))


def instance_count(case: Case, study: Study) -> int:
    budgets = (study.max_open or 0) + 1 if study.budget_curve else 1
    return _Draws(case, study).count(study.instances) * budgets


def derive_one(case: Case, options: SolveOptions) -> list[Scenario]:
    """The instance that `ots solve` takes, once for each budget of a curve."""
    draws = _Draws(case, options)
    return _budgets(draws.draw(draws.row_of(options.scenario), 0.0), options)


def _budgets(scenario: Scenario, options: Options) -> list[Scenario]:
    if not options.budget_curve:
        return [scenario]
    return [replace(scenario, max_open=budget) for budget in range((options.max_open or 0) + 1)]


def _star_points(case: Case) -> set[int]:
    """They lie inside three-winding transformers, so no draw connects anything to them."""
    branches = case.branches
    return set(branches.to_bus[branches.element.str.fullmatch(r"trafo3w \d+ hv")])


class _Draws:
    def __init__(self, case: Case, options: Options) -> None:
        self.case, self.options = case, options
        self.network, self.lines = case_network(case, options.dc_model)
        self.built = self.lines.build_cost.isna().to_numpy()
        self.may_open = self.built & self.lines.can_switch.to_numpy()
        self.star_points = _star_points(case)
        self.demands = (
            None if options.demands is None else read_demands(Path(options.demands), case)
        )
        self.switchable = options.switchable.strip().lower()
        self.listed = None
        if self.switchable not in ("all", "none", "tree") and not self.switchable.isdecimal():
            self.listed = self._branch_list(
                "--switchable", options.switchable, "all, none, tree, a number"
            )
            fixed = set(case.branches.branch[~case.branches.can_switch]) & set(self.listed)
            if fixed:
                raise InputError(
                    f"{options.switchable}: branch {min(fixed)} cannot be opened by itself"
                )
        self.outages = self._outages()
        self.draw(0, 0.0)  # so that what cannot be drawn is refused now

    def count(self, wanted: int | None) -> int:
        if self.demands is None:
            return wanted or DEFAULT_INSTANCES
        if wanted is not None and wanted > len(self.demands):
            raise InputError(
                f"{self.options.demands}: has {len(self.demands)} scenarios, "
                f"but --instances is {wanted}"
            )
        return wanted or len(self.demands)

    def row_of(self, label: str | None) -> int:
        if label is None:
            return 0
        if self.demands is None:
            raise InputError("--scenario picks a row of --demands, which is not given")
        labels = list(self.demands.index)
        if label.strip() not in labels:
            raise InputError(
                f"{self.options.demands}: has no scenario {label!r}; "
                f"they run from {labels[0]} to {labels[-1]}"
            )
        return labels.index(label.strip())

    def draw(self, index: int, spread: float) -> Scenario:
        options = self.options

        def rng(stream: str) -> np.random.Generator:
            return np.random.default_rng([options.seed, index, _STREAMS.index(stream)])

        added = self._added_lines(rng("lines")) if options.added_lines else {}
        new = tuple(len(self.case.branches) + 1 + k for k in range(options.added_lines))
        shared = (
            "dc_model",
            "rating",
            "unrated_limit",
            "emergency_factor",
            "max_open",
            "open_cost",
            "shed_cost",
        )
        return Scenario(
            instance=index,
            scenario=str(index if self.demands is None else self.demands.index[index]),
            seed=options.seed,
            load_mw=self._loads(index, spread, rng("spread"), rng("increment")),
            switchable_branches=self._switchable(rng("tree"))
            + (new if self.switchable in ("all", "tree") else ()),
            outage_branches=self.outages + (new if options.contingencies.lower() == "n-1" else ()),
            generator_bus=self._moved_generators(rng("move")) if options.move_generators else (),
            cost_factor=self._fuel_costs(rng("fuel")) if options.fuel_spread else (),
            p_max_mw=self._available_wind(rng("wind")) if options.wind_spread else (),
            model=None if options.model == "dc" else options.model,
            **added,
            **{name: getattr(options, name) for name in (*shared, "two_lines", "angle_limit")},
        )

    def _branch_list(self, flag: str, value: str, keywords: str) -> tuple[int, ...]:
        if not re.fullmatch(r"\s*\[[\d\s,]*\]\s*", value):
            if not Path(value).exists():
                raise InputError(f"{flag}: {value!r} is not {keywords} or an existing file")
            return read_branches(Path(value), self.case)
        branches = tuple(int(number) for number in re.findall(r"\d+", value))
        if unknown := set(branches) - set(self.case.branches.branch):
            raise InputError(f"{flag}: {self.case.name} has no branch {min(unknown)}")
        return branches

    def _numbers(self, lines: np.ndarray) -> tuple[int, ...]:
        return tuple(self.lines.branch.to_numpy()[lines].tolist())

    def _outages(self) -> tuple[int, ...]:
        choice = self.options.contingencies
        if choice.lower() == "none":
            return ()
        if choice.lower() == "n-1":
            return self._numbers(~graph.bridges(self.network, self.built))
        return self._branch_list("--contingencies", choice, "none, n-1")

    def _switchable(self, rng: np.random.Generator) -> tuple[int, ...]:
        if self.listed is not None:
            return self.listed
        if self.switchable in ("all", "none"):
            return self._numbers(self.may_open) if self.switchable == "all" else ()
        order = np.concatenate(
            [
                np.flatnonzero(self.built & ~self.may_open),
                rng.permutation(np.flatnonzero(self.may_open)),
            ]
        )
        off_tree = np.flatnonzero(
            self.may_open & ~graph.spanning_forest(self.network, order.tolist())
        )
        if self.switchable == "tree":
            return self._numbers(off_tree)
        if int(self.switchable) > len(off_tree):
            raise InputError(
                f"--switchable {self.switchable}: {self.case.name} has only {len(off_tree)} "
                "branches off a spanning tree"
            )
        return self._numbers(np.sort(rng.permutation(off_tree)[: int(self.switchable)]))

    def _loads(
        self,
        index: int,
        spread: float,
        spreads: np.random.Generator,
        increments: np.random.Generator,
    ) -> tuple[float, ...]:
        buses, options = self.case.buses, self.options
        load = buses.load_mw
        if self.demands is not None:
            load = buses.bus.map(self.demands.iloc[index]).fillna(load)
        drawn = (
            load.to_numpy()
            * options.load_factor
            * spreads.uniform(1 - spread, 1 + spread, len(load))
        )
        added = increments.integers(0, options.load_increment + 1, len(load))
        return tuple((drawn + np.where(buses.bus.isin(self.star_points), 0, added)).tolist())

    def _moved_generators(self, rng: np.random.Generator) -> tuple[int, ...]:
        """Kocuk's 118_9G: the generator's own bus and each neighbour are equally likely."""
        lines, moved = self.lines[self.built], []
        for unit in self.case.generators.itertuples():
            near = {
                *lines.to_bus[lines.from_bus == unit.bus],
                *lines.from_bus[lines.to_bus == unit.bus],
            } - self.star_points
            moved.append(
                int(rng.choice(sorted(near | {unit.bus}))) if pd.isna(unit.source_bus) else unit.bus
            )
        return tuple(moved)

    def _fuel_costs(self, rng: np.random.Generator) -> tuple[float, ...]:
        spread = self.options.fuel_spread
        return tuple(rng.uniform(1 - spread, 1 + spread, len(self.case.generators)).tolist())

    def _available_wind(self, rng: np.random.Generator) -> tuple[float, ...]:
        units = self.case.generators
        free = (
            (units.cost_linear == 0) & (units.cost_quadratic == 0) & (units.curve_mw.map(len) == 0)
        )
        wind = (
            free
            & units.source_bus.isna()
            & units.in_service
            & (units.p_max_mw > units.p_min_mw.clip(lower=0))
        )
        if not wind.any():
            raise InputError(
                f"--wind-spread: {self.case.name} has no generator without a running cost"
            )
        available = units.p_max_mw * rng.uniform(1 - self.options.wind_spread, 1, len(units))
        return tuple(units.p_max_mw.mask(wind, np.maximum(available, units.p_min_mw)).tolist())

    def _added_lines(self, rng: np.random.Generator) -> dict[str, Any]:
        """Kocuk's 118_15_6 and 118_15_16: weak lines between buses that are far apart.

        Distances are counted along a random spanning tree, as few networks are wide enough to hold
        a shortest path of 15 lines.
        """
        network, options = self.network, self.options
        tree = graph.spanning_forest(network, rng.permutation(np.flatnonzero(self.built)).tolist())
        links = graph.adjacency(network.n_buses, network.tail[tree], network.head[tree])
        number = bus_nodes(self.case).drop_duplicates().sort_values().index.to_numpy()
        real = ~np.isin(number, list(self.star_points))
        pairs: list[tuple[int, int]] = []
        for start in rng.permutation(network.n_buses):
            hops = csgraph.dijkstra(links, directed=False, indices=start)
            ends = np.flatnonzero(real & (hops == options.cycle_length - 1))
            if real[start] and len(ends):
                pairs.append((start, rng.choice(ends)))
            if len(pairs) == options.added_lines:
                break
        else:
            raise InputError(
                f"--added-lines: {self.case.name} has no room for {options.added_lines} cycles of "
                f"{options.cycle_length} lines"
            )
        rating = ADDED_LINE_RATING * (options.rating or float(self.lines.rating_mw.min()))
        return {
            "added_from_bus": tuple(number[[start for start, _ in pairs]].tolist()),
            "added_to_bus": tuple(number[[end for _, end in pairs]].tolist()),
            "added_reactance": tuple(rng.choice(self.lines.reactance.abs(), len(pairs)).tolist()),
            "added_rating_mw": (rating,) * len(pairs),
        }
