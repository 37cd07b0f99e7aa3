"""What the columns of a table stand for: buses, areas or generators."""

import re
from collections import defaultdict
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

import pandas as pd

from ots.errors import InputError
from pipeline.formats.common.wording import did_you_mean, listed
from pipeline.records.case import Case

_UNIT = re.compile(r"[\s_]*[(\[]mw[)\]]$|[\s_]mw$")
_PREFIXES = {"bus": "bus", "area": "area|region|zone", "generator": "generator|row"}


def _plain(text: str) -> str:
    """Case, quotes and the kind of separator make no other name."""
    return " ".join(re.sub(r"""[-_'"\s]+""", " ", _UNIT.sub("", text.lower())).split())


@dataclass(frozen=True)
class Headings:
    noun: str
    case: str
    keys: tuple[int | str, ...]
    """Bus numbers, areas or generators' rows."""
    names: tuple[tuple[str, int | str], ...] = ()
    """Further ways to write some of them."""

    @classmethod
    def of_buses(cls, case: Case) -> "Headings":
        return cls("bus", case.name, tuple(case.buses.bus.tolist()))

    @classmethod
    def of_areas(cls, case: Case) -> "Headings":
        if not (areas := tuple(case.buses.area.dropna().unique())):
            raise InputError(
                f"--area-demands: the buses of {case.name} have no area. A pandapower net gives it "
                "as `zone`, and a case stored by an earlier release must be ingested again"
            )
        return cls("area", case.name, areas, tuple((area, area) for area in areas))

    @classmethod
    def of_generators(cls, case: Case) -> "Headings":
        units = case.generators
        names = pd.concat([units["name"], units.element]).fillna("")
        rows = units.generator.tolist()
        named = tuple((name, row) for name, row in zip(names, rows * 2, strict=True) if name)
        return cls("generator", case.name, tuple(rows), named)

    @cached_property
    def _named(self) -> dict[str, list[int | str]]:
        named: dict[str, dict[int | str, None]] = defaultdict(dict)
        for name, key in self.names:
            named[name][key] = named[_plain(name)][key] = None
        return {name: list(keys) for name, keys in named.items()}

    @cached_property
    def _numbered(self) -> dict[str, int | str]:
        return {str(key): key for key in self.keys}

    def _number(self, heading: str) -> str | None:
        pattern = rf"(?:(?:{_PREFIXES[self.noun]})[\s_-]*)?([0-9]{{1,18}})(?:\.0)?"
        match = re.fullmatch(pattern, _UNIT.sub("", heading.lower()))
        return match and str(int(match[1]))

    def fits(self, heading: str) -> bool:
        """Whether it looks like such a heading, known or not."""
        return bool(self._number(heading) or _plain(heading) in self._named)

    def key(self, heading: str, place: str) -> int | str:
        number = self._number(heading)
        keys = self._named.get(heading) or self._named.get(_plain(heading), [])
        by_number = self._numbered.get(number or "")
        if by_number is not None and keys not in ([], [by_number]):
            raise InputError(
                f"{place}: {heading!r} may be the {self.noun} in that row or the one with that "
                f"name. Write 'row {number}' or 'row {keys[0]}'"
            )
        if len(keys) > 1:
            raise InputError(
                f"{place}: {self.case} has more than one {self.noun} named {heading[:60]!r}; "
                f"write its number, one of {listed(keys)}"
            )
        if keys or by_number is not None:
            return keys[0] if by_number is None else by_number
        raise InputError(f"{place}: {self._unknown(heading, number)}")

    def _unknown(self, heading: str, number: str | None) -> str:
        if self.noun == "area":
            return f"unknown area {heading[:60]!r}; {self.case} has the areas {listed(self.keys)}"
        if number:
            plural = "buses" if self.noun == "bus" else f"{self.noun}s"
            span = f"from {min(self.keys, default=0)} to {max(self.keys, default=0)}"
            return f"unknown {self.noun} {number}; the {plural} of {self.case} are numbered {span}"
        if self.noun == "bus":
            return (
                f"the heading {heading[:60]!r} is neither a bus number nor 'scenario' or 'time'. "
                "The table needs a row a scenario and a column a bus"
            )
        names = [name for name, _ in self.names]
        hint = did_you_mean(get_close_matches(heading, names, n=1))
        usual = f"Write its row, or a name such as {names[0]!r}" if names else "Write its row"
        return f"{self.case} has no generator named {heading[:60]!r}. {hint or usual}"
