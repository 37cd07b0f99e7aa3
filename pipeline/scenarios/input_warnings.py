"""What a user should know about a case and its tables before they are solved."""

from collections.abc import Iterator

import pandas as pd

from pipeline.formats.common.case_checks import RATING_ADVICE, apart_from_costs
from pipeline.formats.common.wording import listed
from pipeline.formats.tables.series import Series
from pipeline.options import Options
from pipeline.records.case import Case
from pipeline.scenarios.hours import read_hours


def input_warnings(case: Case, options: Options) -> tuple[str, ...]:
    """The case's warnings, less those on ratings and costs if an option supplies them."""
    texts = [text for text in case.warnings if not (options.rated and RATING_ADVICE in text)]
    if options.costs is not None:
        texts = list(apart_from_costs(texts))
    hours = read_hours(case, options)
    texts += [
        *_unserved_demand(case, hours.demands if hours else None),
        *(hours.warnings() if hours else ()),
    ]
    return (*texts, *(case.ac_warnings if options.model == "ac" else ()))


def _unserved_demand(case: Case, demands: Series | None) -> Iterator[str]:
    load = case.buses[~case.buses.in_service].set_index("bus").load_mw.fillna(0.0)
    if len(load) and demands is not None:
        rows = pd.DataFrame(demands.mw, columns=demands.keys)
        rows = rows[rows.columns.intersection(load.index)]
        if len(named := rows.columns[rows.any()]):
            yield (
                f"{demands.path} has demand at bus {listed(named)}, which is out of service. "
                f"It is left out: up to {rows.abs().sum(axis=1).max():g} MW in one scenario."
            )
        load = load.drop(rows.columns)
    if len(load := load[load != 0]):
        yield (
            f"Bus {listed(load.index)} is out of service, "
            f"so {load.abs().sum():g} MW of the case's load is left out."
        )
