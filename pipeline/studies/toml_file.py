"""Study files: TOML, with messages for the slips that people make in a text editor."""

import re
import tomllib
from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from ots.errors import InputError
from pipeline.formats.common.files import read_text

MAX_STUDY_CHARACTERS = 2**16

_FOR_ALL_PARTS = ("name", "store")
_PART_FIX = "begin each part with [parts.NAME], named by letters, digits, _ and -"
_KEY = re.compile(r"""\s*["']?([\w-]+)["']?\s*[=.]""")
_BACKSLASH_FIX = r"Write a path with forward slashes, or in single quotes: 'C:\data\case.m'"
# What a line that TOML rejects may look like, and the fix for it. The first match is given.
_FIXES = (
    ("[“”„‘’«»]", 'Replace the curly quotes with straight ones: "'),
    (r'"[^"]*\\', _BACKSLASH_FIX),
    (r"^[^=]*$", "Write each setting as key = value, and put # before a remark"),
    (r"^\s*\w+ +\w[^=]*=", "Join the words of a key with _"),
    (r"=\s*(#|$)", "Give the key a value, or remove the line"),
    (r"(?i)=\s*(true|false|yes|no)\s*(#|$)", "Write true or false, in lower case"),
    (r"=\s*-?\d+,\d", "Write a number with a decimal point, and a list in [brackets]"),
    (r"=\s*-?\.\d", "Write a digit before the decimal point: 0.5"),
    (r"=\s*-?\d[^#]*$", "Write a number plainly, with no unit or leading zero; put text in quotes"),
    (r"""=[\s\[]*[^\s"'\[]""", 'Put text in quotes: key = "text"'),
    (r"""["']\s*,\s*["'][^\]]*$""", 'Write a list in brackets: key = ["one", "two"]'),
)


@dataclass(frozen=True)
class StudyFile:
    settings: dict[str, Any]
    full: dict[str, Any] | None
    """The section [full]: what changes at the full size."""
    parts: dict[str, dict[str, Any]]
    """The sections [parts.NAME]: what changes in each."""


def read_study(path: Path, keys: Collection[str]) -> StudyFile:
    """The study's settings under the names in `keys`. The caller validates the values."""
    text = read_text(path)
    if len(text) > MAX_STUDY_CHARACTERS:
        raise InputError(f"{path}: over the limit of {MAX_STUDY_CHARACTERS} characters for a study")
    lines = [_plain_spaces(line) for line in text.split("\n")]
    top = _parse(lines, path)
    full, parts = (
        top.pop(name) if isinstance(top.get(name), dict) else None for name in ("full", "parts")
    )
    if "parts" in top:
        raise InputError(f"{path}: {_PART_FIX}")
    for name, part in (parts or {}).items():
        _check_part(path, name, part)

    def section(header: str, table: dict[str, Any]) -> dict[str, Any]:
        start = next((n for n, line in enumerate(lines) if line.strip().startswith(header)), 0)
        for_all = [key for key in table if _snake_case(key) in _FOR_ALL_PARTS]
        own = [""] * start + lines[start:]
        if header.startswith("[parts") and for_all:
            place = _place(path, own, for_all[0])
            raise InputError(f"{place}: {for_all[0]} holds for all parts; put it above the first")
        return _settings(table, keys, path, own)

    return StudyFile(
        section("", top),
        None if full is None else section("[full]", full),
        {name: section(f"[parts.{name}]", part) for name, part in (parts or {}).items()},
    )


def _check_part(path: Path, name: str, part: Any) -> None:
    if not isinstance(part, dict) or not re.fullmatch(r"[\w.-]{1,60}", name):
        raise InputError(f"{path}: {_PART_FIX}")
    for inner in (key for key, value in part.items() if isinstance(value, dict)):
        fix = "[full] holds for all parts" if inner == "full" else "put a name with a dot in quotes"
        raise InputError(f"{path}: [parts.{name}.{inner[:60]}]: a part has no sections; {fix}")


def _settings(
    table: dict[str, Any], keys: Collection[str], path: Path, lines: list[str]
) -> dict[str, Any]:
    study: dict[str, Any] = {}
    for written, value in table.items():
        key, place = _snake_case(written), _place(path, lines, written)
        if isinstance(value, dict):
            raise InputError(
                f"{place}: a study has no sections such as [{written}], only [full] and "
                "[parts.NAME]; write each setting as key = value"
            )
        if key not in keys:
            near = get_close_matches(key[:100], list(keys), n=1)
            hint = f"Did you mean {near[0]}?" if near else f"The keys are {', '.join(keys)}."
            raise InputError(f"{place}: unknown key {written[:60]!r}. {hint}")
        if key in study:
            raise InputError(f"{place}: the key {key} appears twice")
        # "C:\new\table.csv" is valid TOML, and holds a line break and a tab.
        texts = value if isinstance(value, list) else [value]
        escaped = any(re.search("[\b\t\n\f\r]", str(item)) for item in texts)
        if escaped and not any('"""' in line for line in lines):
            raise InputError(
                f"{place}: a backslash in {key} is read as an escape. {_BACKSLASH_FIX}"
            )
        study[key] = value
    return study


def _plain_spaces(line: str) -> str:
    """The line without the no-break spaces that pasting leaves, except inside quotes."""
    parts = re.split(r"""(["'].*["'])""", line)
    parts[::2] = [re.sub(r"[^\S\t]", " ", part) for part in parts[::2]]
    return "".join(parts)


def _snake_case(key: str) -> str:
    return key.lower().lstrip("-").replace("-", "_")


def _place(path: Path, lines: list[str], written: str) -> str:
    for number, line in enumerate(lines, 1):
        match = _KEY.match(line)
        if (match and match[1] == written) or line.strip(" \t[]") == written:
            return f"{path}, line {number}"
    return str(path)


def _parse(lines: list[str], path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join(lines) + "\n")
    except tomllib.TOMLDecodeError as error:
        cause, _, position = str(error).partition(" (at ")
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is nested too deeply, or too long") from None
    if not (found := re.match(r"line (\d+)", position)):
        raise InputError(f"{path}: the file ends inside a value; close the quote or the bracket")
    number = min(int(found[1]), len(lines))
    line = lines[number - 1].strip()[:200]
    if cause.startswith("Cannot overwrite") and (key := _KEY.match(line)):
        raise InputError(f"{path}, line {number}: the key {_snake_case(key[1])} appears twice")
    if cause.startswith("Cannot declare"):
        raise InputError(f"{path}, line {number}: the section {line} appears twice")
    fix = next((fix for pattern, fix in _FIXES if re.search(pattern, line)), cause)
    if cause.startswith("Unclosed array"):
        fix = "Part the items of a list by commas, and close it with ]"
    raise InputError(f"{path}, line {number}: cannot read `{line}`. {fix}")
