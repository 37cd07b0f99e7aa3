"""The random changes that the papers make to a network and its generators."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from ots.errors import InputError
from ots.problem import graph
from pipeline.options import Options
from pipeline.per_unit.nodes import bus_nodes
from pipeline.records.case import Case
from pipeline.scenarios.branch_choices import BranchChoices

ADDED_LINE_RATING = 0.3
"""Of the smallest rating in the network: Kocuk et al., Section 6.1."""


def star_points(case: Case) -> set[int]:
    """They lie inside three-winding transformers, so no draw connects anything to them."""
    branches = case.branches
    return set(branches.to_bus[branches.element.str.fullmatch(r"trafo3w \d+ hv|.* winding 1")])


def moved_generators(branches: BranchChoices, rng: np.random.Generator) -> tuple[int, ...]:
    """Kocuk's 118_9G: the generator's own bus and each neighbour are equally likely."""
    lines, inside, moved = branches.lines[branches.built], star_points(branches.case), []
    for unit in branches.case.generators.itertuples():
        near = {
            *lines.to_bus[lines.from_bus == unit.bus],
            *lines.from_bus[lines.to_bus == unit.bus],
        }
        choices = sorted(near - inside | {unit.bus})
        moved.append(int(rng.choice(choices)) if pd.isna(unit.source_bus) else unit.bus)
    return tuple(moved)


def available_wind(case: Case, spread: float, rng: np.random.Generator) -> np.ndarray:
    """Each generator's capacity, where those with no running cost lose up to this share."""
    units = case.generators
    free = (units.cost_linear == 0) & (units.cost_quadratic == 0) & (units.curve_mw.map(len) == 0)
    can_fall = units.p_max_mw > units.p_min_mw.clip(lower=0)
    wind = free & units.source_bus.isna() & units.in_service
    if not (wind & (can_fall | (units.p_max_mw == 0))).any():
        raise InputError(f"--wind-spread: {case.name} has no generator without a running cost")
    available = units.p_max_mw * rng.uniform(1 - spread, 1, len(units))
    return units.p_max_mw.mask(wind & can_fall, np.maximum(available, units.p_min_mw)).to_numpy()


def added_lines(
    branches: BranchChoices, options: Options, rng: np.random.Generator
) -> dict[str, Any]:
    """Kocuk's 118_15_6 and 118_15_16: weak lines between buses that are far apart.

    Distances are counted along a random spanning tree, as few networks are wide enough to hold
    a shortest path of 15 lines.
    """
    network, case, lines = branches.network, branches.case, branches.lines
    tree = graph.spanning_forest(network, rng.permutation(np.flatnonzero(branches.built)).tolist())
    links = graph.adjacency(network.n_buses, network.tail[tree], network.head[tree])
    number = bus_nodes(case).drop_duplicates().sort_values().index.to_numpy()
    real = ~np.isin(number, list(star_points(case)))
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
            f"--added-lines: {case.name} has no room for {options.added_lines} cycles of "
            f"{options.cycle_length} lines"
        )
    rating = ADDED_LINE_RATING * (options.rating or float(lines.rating_mw.min()))
    return {
        "added_from_bus": tuple(number[[start for start, _ in pairs]].tolist()),
        "added_to_bus": tuple(number[[end for _, end in pairs]].tolist()),
        "added_reactance": tuple(rng.choice(lines.reactance.abs(), len(pairs)).tolist()),
        "added_rating_mw": (rating,) * len(pairs),
    }
