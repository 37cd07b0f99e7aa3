"""Lists of branches: one a line, by number, by pandapower element, or by buses and circuit."""

import re
from pathlib import Path

from ots.errors import InputError
from pipeline.formats.common.files import read_text
from pipeline.formats.common.spreadsheet import is_workbook, only_sheet
from pipeline.formats.common.wording import did_you_mean
from pipeline.records.case import Case

_KINDS = "line|trafo3w|trafo|impedance|switch"
_NUMBER = re.compile(r"(?:branch ?)?([0-9]{1,18})(?:\.0{1,2})?")
_ELEMENT = re.compile(rf"({_KINDS})[ _]?([0-9]{{1,18}})(?:[ _](hv|mv|lv))?")
_BY_BUSES = re.compile(r"((?:[0-9]{1,9} +){2,3}?)(\S{1,3})( winding [123])?")
_INDEX = "index|indexes|indices|idx"
_NUMBERING = rf"(?:.?(?:{_INDEX}|ids?|numbers?|n[or]\.?))"
_NAMES_A_BRANCH = re.compile(rf"\b(?:{_KINDS}|transformer|branch)(?:e?s)?\W*[0-9]")
# What a spreadsheet or pandas leaves in place of a value; it would pass for a remark or a heading.
_NO_VALUE = re.compile(r"#(n/a|nv|(div/0|value|wert|ref|num|null|name)[!?])|n/?a|nan|inf|null")


def read_branches(path: Path, case: Case) -> tuple[int, ...]:
    """The branch numbers in file order, each once."""
    workbook = is_workbook(path)
    lines = map("\t".join, only_sheet(path)) if workbook else read_text(path).split("\n")
    elements = _elements(case)
    branches: dict[int, None] = {}
    heading = ""
    for number, line in enumerate(lines, 1):
        place = f"{path}, {'row' if workbook else 'line'} {number}"
        if _NO_VALUE.fullmatch(value := line.strip(' \t,;"').lower()):
            raise InputError(f"{place}: {value.upper()} stands in place of a branch")
        if not (entry := _plain(line.partition("#")[0])):
            continue
        if not branches and _is_heading(entry):
            heading = entry
            continue
        if _NUMBER.fullmatch(entry):
            _check_heading(heading, entry, any(map(_ELEMENT.fullmatch, elements)), place)
        branches[_branch(entry, line.strip()[:60], elements, case, place)] = None
    if not branches:
        raise InputError(f"{path}: the file names no branch; write one branch number a line")
    return tuple(branches)


def read_inline(text: str, case: Case, flag: str) -> tuple[int, ...]:
    """What stands between the brackets of `[3, 7]` or `[101-102-1, line 4]`."""
    numbers = re.fullmatch(r"[\d\s,]*", text)
    entries, elements = re.findall(r"\d+", text) if numbers else text.split(","), _elements(case)
    if numbers and (unknown := set(map(int, entries)) - set(case.branches.branch)):
        raise InputError(f"{flag}: {case.name} has no branch {min(unknown)}")
    return tuple(_branch(_plain(entry), entry.strip(), elements, case, flag) for entry in entries)


def _plain(text: str) -> str:
    return " ".join(re.sub(r"""[,;"']""", " ", text).lower().split())


def _elements(case: Case) -> dict[str, int]:
    """A PSS/E branch is known by its buses in any order, and then its circuit."""
    elements: dict[str, int] = {}
    for element, number in zip(case.branches.element, case.branches.branch.tolist(), strict=True):
        elements[_by_buses(element.lower()) or element] = number
    elements.pop("", None)
    return elements


def _by_buses(entry: str) -> str | None:
    if not (match := _BY_BUSES.fullmatch(entry.replace("-", " "))):
        return None
    buses = sorted(map(int, match[1].split()))
    return f"{'-'.join(map(str, buses))}-{match[2]}{match[3] or ''}"


def _is_heading(entry: str) -> bool:
    """Whether the text is words, and not a first entry with a slip in it, such as `lien 12`."""
    if not re.search(r"\d", entry):
        return any(map(str.isalpha, entry))
    words = sum(len(word) > 1 and not word[0].isdigit() for word in entry.split())
    named = _NAMES_A_BRANCH.search(entry) or _ELEMENT.match(entry)
    return entry == "trafo3w" or (words >= 2 and not entry[0].isdigit() and not named)


def _check_heading(heading: str, entry: str, has_elements: bool, place: str) -> None:
    if re.fullmatch(rf"(from.?|to.?)?bus(es)?{_NUMBERING}?", heading):
        raise InputError(f"{place}: the heading {heading!r} announces buses; list branches instead")
    kind = re.fullmatch(rf"(?:net\.)?({_KINDS}|transformer)(e?s)?{_NUMBERING}?|{_INDEX}", heading)
    if has_elements and kind and not entry.startswith("branch"):
        table = (kind[1] or "line").replace("transformer", "trafo")
        raise InputError(
            f"{place}: under the heading {heading!r}, {entry} may be pandapower's index or the "
            f"branch number. Write '{table} {entry}' or 'branch {entry}'"
        )


def _branch(entry: str, shown: str, elements: dict[str, int], case: Case, place: str) -> int:
    if match := _NUMBER.fullmatch(entry):
        if not 1 <= int(match[1]) <= len(case.branches):
            raise InputError(
                f"{place}: unknown branch {match[1]}; "
                f"the branches of {case.name} are numbered from 1 to {len(case.branches)}"
            )
        return int(match[1])
    if match := _ELEMENT.fullmatch(entry):
        element = f"{match[1]} {int(match[2])} {match[3] or ''}".strip()
        if element in elements:
            return elements[element]
        if not elements:
            hint = "has no pandapower elements; write the branch's 1-based row alone"
        elif f"{element} hv" in elements:
            hint = f"has a branch for each winding; write '{element} hv', or mv, or lv"
        else:
            hint = "has no such element"
        raise InputError(f"{place}: unknown branch {element!r}; {case.name} {hint}")
    if circuits := [name for name in elements if name[0].isdigit()]:
        if (name := _by_buses(entry)) in elements:
            return elements[str(name)]
        ends = "-".join(sorted(re.findall("[0-9]+", entry)[:2], key=int)) + "-"
        hint = did_you_mean([name for name in circuits if name.startswith(ends)][:3])
        raise InputError(
            f"{place}: unknown branch {shown!r}. "
            + (hint or f"Write its from bus, to bus and circuit, as {circuits[0]}")
        )
    if len(re.findall("[0-9]+", entry)) > 1:
        raise InputError(
            f"{place}: {shown!r} holds more than one number. Write one branch a line, "
            "by its 1-based row in the case and not by its end buses"
        )
    raise InputError(
        f"{place}: {shown!r} is neither a branch number nor an element such as 'line 12'. "
        "If it is a remark, put # before it"
    )
