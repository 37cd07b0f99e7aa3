"""A study from its file or packaged name, with flags on top."""

import os
import re
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from ots.errors import InputError
from pipeline.formats.registry import BY_SUFFIX
from pipeline.formats.sources import RAW_FOLDER
from pipeline.options import Study, parse_options, public_name
from pipeline.studies.toml_file import StudyFile, read_study

PACKAGED = Path(__file__).parent / "packaged"
DEFAULT_STUDY = "demo"
_CHOICES = {"full", "part"}
"""Options that choose among a study file's sections, and so are no keys of it."""
_SEVERAL = ("case", "availability")
_EXPECTED = "expected_seconds"
_SAME_SOLVES = {"instances", "seed", "name", "store", "workers", "dask_address", "paper", *_CHOICES}
"""Options that leave the mean time of one solve as it is."""

# For each option that can name a file, the values that do not.
_NOT_A_PATH = {
    "case": r"(pandapower|pglib|matpower):.*|blumsack118|\s*",
    "switchable": r"\s*(all|none|tree|\d+|\[.*\])\s*",
    "contingencies": r"\s*(none|n-1|\[.*\])\s*",
    "demands": "",
    "area_demands": "",
    "availability": "",
    "costs": r"\s*redispatch\s*",
    "store": "",
}


class LoadedStudy(Study):
    """The options, and what a study file says besides. That is not stored with the results."""

    expected_seconds: float | None = Field(default=None, gt=0, le=1e7, exclude=True)
    """The mean time of one solve on one core."""
    parts_in_file: tuple[str, ...] | None = Field(default=None, exclude=True)
    """Chosen or not. None without a study file."""
    warnings: tuple[str, ...] = Field(default=(), exclude=True)


def packaged_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(PACKAGED.glob("*.toml"))}


def load_studies(
    source: str | os.PathLike[str] | None, flags: Mapping[str, Any]
) -> list[LoadedStudy]:
    """The study in `source`, overridden by `flags`. With neither a study nor a case: the demo.

    A study with parts gives one for each, whose `part` names it.
    """
    if source is None and flags.get("case"):
        study = parse_options(LoadedStudy, flags)
        if study.full or study.part:
            raise InputError("--full and --part choose within a study, and none is named")
        return [study]
    path = _locate(DEFAULT_STUDY if source is None else os.fspath(source), source is None)
    keys = [public_name(option) for option in Study.model_fields if option not in _CHOICES]
    file = read_study(path, [*keys, _EXPECTED])
    chosen = parse_options(Study, {key: flags[key] for key in _CHOICES if key in flags})
    if chosen.full and file.full is None:
        raise InputError(f"--full: {path} has no section [full], and so only one size")
    if unknown := [part for part in chosen.part if part not in file.parts]:
        known = f"Its parts are {', '.join(file.parts)}." if file.parts else "It has none."
        raise InputError(f"--part: {path} has no part {unknown[0]!r}. {known}")
    parts = chosen.part or file.parts or [""]
    studies = [_part(path, file, part, chosen.full, flags) for part in parts]
    notes = {"parts_in_file": tuple(file.parts), "warnings": _check_all(path, file, flags)}
    return [study.model_copy(update=notes) for study in studies]


def _check_all(path: Path, file: StudyFile, flags: Mapping[str, Any]) -> tuple[str, ...]:
    """Refuse a fault in any part at any size, chosen or not. A missing file is only a warning."""
    warnings = []
    for part, full in product(file.parts or [""], (False, True) if file.full else (False,)):
        written = _written(path, file, part, full)
        try:
            LoadedStudy.model_validate(written)
        except ValidationError as error:
            # A value is wrong by itself, but options that disagree may be meant for the flags.
            mending = {} if error.errors()[0]["loc"] else flags
            _study(path, file, part, full, mending)
        for option in sorted(written.keys() - flags.keys() - {"store"}):
            value = written[option]
            for item in value if option in _SEVERAL and isinstance(value, list) else [value]:
                if names_file(option, item) and not os.path.lexists(item):
                    warnings.append(f"{path}: {option}: there is no file {item}")
    return tuple(dict.fromkeys(warnings))


def _part(
    path: Path, file: StudyFile, part: str, full: bool, flags: Mapping[str, Any]
) -> LoadedStudy:
    """One part at one size. Its expected time holds only for the solves that it was written for."""
    study = _study(path, file, part, full, flags)
    if not study.case:
        raise InputError(f"{_where(path, part)}: the study names no case; add one, or give --case")
    timed = _written(path, file, part, full and _EXPECTED in (file.full or {}))
    try:
        as_timed = LoadedStudy.model_validate(timed)
        if as_timed.model_dump(exclude=_SAME_SOLVES) == study.model_dump(exclude=_SAME_SOLVES):
            return study
    except ValidationError:  # the file makes sense only with the flags
        pass
    return study.model_copy(update={_EXPECTED: None})


def _study(
    path: Path, file: StudyFile, part: str, full: bool, flags: Mapping[str, Any]
) -> LoadedStudy:
    values = _written(path, file, part, full) | dict(flags) | {"part": [part] if part else []}
    try:
        return LoadedStudy.model_validate(values)
    except ValidationError as error:
        key = next(iter(error.errors()[0]["loc"]), None)
    where = _where(path, part)
    if full and key in (file.full or {}):
        where = f"{path}, [full]"
    elif full and key is None:
        where += ", with [full]"
    by_flag = key in flags if key else not full and not flags.keys() <= _CHOICES
    return parse_options(LoadedStudy, values, "" if by_flag else where)  # raises, in plain words


def _written(path: Path, file: StudyFile, part: str, full: bool) -> dict[str, Any]:
    settings = file.settings | file.parts.get(part, {}) | (file.full if full and file.full else {})
    option = {public_name(name): name for name in LoadedStudy.model_fields}
    return {"name": path.stem} | {
        option[k]: _beside(path, k, value) for k, value in settings.items()
    }


def _where(path: Path, part: str) -> str:
    return f"{path}, part {part}" if part else str(path)


def names_file(option: str, value: Any) -> bool:
    pattern = _NOT_A_PATH.get(option)
    return pattern is not None and isinstance(value, str) and not re.fullmatch(pattern, value, re.I)


def _locate(source: str, packaged_only: bool) -> Path:
    path, packaged = Path(source), packaged_studies()
    if source.lower() in packaged and (packaged_only or not path.is_file()):
        return packaged[source.lower()]
    if path.suffix.lower() in BY_SUFFIX or not names_file("case", source):
        raise InputError(f"{source}: a study is a TOML file; give a case with --case")
    if not os.path.lexists(path):
        raise InputError(f"{source}: no such file. The packaged studies are {', '.join(packaged)}.")
    return path


def _beside(study: Path, option: str, value: Any) -> Any:
    """A path in a study file is relative to that file."""
    if option in _SEVERAL and isinstance(value, list):
        return [_beside(study, option, item) for item in value]
    if not names_file(option, value):
        return value
    path = study.parent / os.path.expanduser(value)  # noqa: PTH111 (Path's raises for unknown users)
    in_raw = option == "case" and Path(value).name == value and (RAW_FOLDER / value).exists()
    return str(RAW_FOLDER / value if in_raw and not os.path.lexists(path) else path)
