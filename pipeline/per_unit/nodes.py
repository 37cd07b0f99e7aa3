"""From the case's bus numbers to the instance's, which run from 0."""

from typing import Any

import numpy as np
import pandas as pd

from ots.errors import InputError
from ots.problem.instance import Ints
from pipeline.records.case import Case


def bus_nodes(case: Case) -> pd.Series:
    """Buses that closed switches join share one node."""
    buses = in_service(case.buses)
    number, merged = buses.bus.to_numpy(), buses.merged_into.to_numpy(np.int64, na_value=0)
    return pd.Series(
        pd.factorize(np.where(buses.merged_into.isna(), number, merged))[0], index=number
    )


def nodes_at(node: pd.Series, buses: Any) -> Ints:
    found = node.index.get_indexer(np.asarray(buses))
    if (found < 0).any():
        raise InputError(
            f"bus {np.asarray(buses)[found < 0][0]} is not in service, but something on it is"
        )
    return node.to_numpy()[found]


def in_service(rows: pd.DataFrame) -> pd.DataFrame:
    return rows if rows.in_service.to_numpy().all() else rows[rows.in_service]
