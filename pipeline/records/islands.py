"""Which buses of a case hang together."""

from typing import Any

import pandas as pd
from scipy.sparse.csgraph import connected_components

from ots.problem.graph import adjacency
from ots.problem.instance import Ints


def islands(buses: pd.DataFrame, branches: pd.DataFrame) -> Ints:
    """A label for each bus, shared by those that closed branches and switches connect."""
    live, merged = branches[branches.in_service], buses[buses.merged_into.notna()]
    return components(buses.bus, [*live.from_bus, *merged.bus], [*live.to_bus, *merged.merged_into])


def components(buses: Any, one_end: Any, other_end: Any) -> Ints:
    """A label for each of these bus numbers, shared by those that the pairs of ends connect."""
    index = pd.Index(buses)
    links = adjacency(len(index), index.get_indexer(one_end), index.get_indexer(other_end))
    return connected_components(links, directed=False)[1]
