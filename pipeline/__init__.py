"""The data: cases, scenarios, results and the Parquet store."""

from typing import TYPE_CHECKING

from ots.lazy import lazy_attributes

if TYPE_CHECKING:
    from ots.errors import InputError
    from pipeline.formats.sources import load_case
    from pipeline.records.case import Case
    from pipeline.records.result import Result
    from pipeline.solving.solve_case import solve

__all__ = ["Case", "InputError", "Result", "load_case", "solve"]

__getattr__ = lazy_attributes(
    __name__,
    {
        "Case": "pipeline.records.case",
        "InputError": "ots.errors",
        "Result": "pipeline.records.result",
        "load_case": "pipeline.formats.sources",
        "solve": "pipeline.solving.solve_case",
    },
)
