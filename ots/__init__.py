"""The mathematics of transmission switching: a frozen instance in, a frozen solution out."""

from typing import TYPE_CHECKING

from ots.lazy import lazy_attributes

if TYPE_CHECKING:
    from ots.errors import InputError
    from ots.methods.solve import solve
    from ots.problem.instance import Generators, Hour, Instance, Network
    from ots.settings import Method, Settings
    from ots.solution import Solution

__all__ = [
    "Generators",
    "Hour",
    "InputError",
    "Instance",
    "Method",
    "Network",
    "Settings",
    "Solution",
    "solve",
]

__getattr__ = lazy_attributes(
    __name__,
    {
        "Generators": "ots.problem.instance",
        "Hour": "ots.problem.instance",
        "InputError": "ots.errors",
        "Instance": "ots.problem.instance",
        "Method": "ots.settings",
        "Network": "ots.problem.instance",
        "Settings": "ots.settings",
        "Solution": "ots.solution",
        "solve": "ots.methods.solve",
    },
)
