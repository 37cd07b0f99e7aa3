"""How sweeps are named: NAME, then -DATE for a night, then /PART for a part of a study."""

import re
from datetime import date

_NIGHT = re.compile(r"-(\d{4}-\d\d-\d\d)(?=/[^~]*$|$)")


def night_name(name: str, night: date) -> str:
    return f"{name}-{night}"


def part_name(name: str, part: str) -> str:
    return f"{name}/{part}"


def is_part_of(sweep: str, name: str) -> bool:
    return sweep.startswith(part_name(name, "")) and not re.search(r"~\d+$", sweep)


def night_of(sweep: str) -> str | None:
    """The date in a nightly sweep's name. One that has been set aside counts as no night."""
    found = _NIGHT.search(sweep)
    return found[1] if found else None


def same_series(sweep: str, other: str) -> bool:
    """Are these nights of the same study and part?"""
    return bool(night_of(sweep)) and _NIGHT.sub("\n", sweep) == _NIGHT.sub("\n", other)
