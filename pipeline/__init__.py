"""The data: cases, scenarios, results and the Parquet store."""

from typing import TYPE_CHECKING

from ots.lazy import lazy_attributes

if TYPE_CHECKING:
    from ots.errors import InputError
    from pipeline.case import Case
    from pipeline.readers.sources import load_case
    from pipeline.result import Result
    from pipeline.solving import solve

__all__ = ["Case", "InputError", "Result", "load_case", "solve"]

__getattr__ = lazy_attributes(
    __name__,
    {
        "Case": "pipeline.case",
        "InputError": "ots.errors",
        "Result": "pipeline.result",
        "load_case": "pipeline.readers.sources",
        "solve": "pipeline.solving",
    },
)
