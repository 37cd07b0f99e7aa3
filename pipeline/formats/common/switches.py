"""Closed switches between buses, which make them one."""

from typing import Any

import pandas as pd

from pipeline.records.islands import components


def merged_into(buses: Any, one_end: Any, other_end: Any) -> Any:
    """For each bus number, the least that these switches join it to. Null if that is itself."""
    own = pd.Series(pd.Index(buses), dtype="Int64")
    least = own.groupby(components(buses, one_end, other_end)).transform("min")
    return least.where(least != own).array


def rating_warning(names: str) -> str:
    return f"The rating of a switch between buses is not enforced: switch {names}."
