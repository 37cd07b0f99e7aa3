"""A case as a file, in the format that the name's ending tells."""

from pathlib import Path
from typing import Any

from ots.errors import InputError
from pipeline.formats.registry import BY_SUFFIX, EXPORT_SUFFIXES, Format
from pipeline.formats.sources import original_in
from pipeline.records.case import Case


def export_format(path: Path, source: Any, flag: str = "") -> Format:
    if path.suffix.lower() not in EXPORT_SUFFIXES:
        raise InputError(f"{flag}{path}: the name must end in one of {', '.join(EXPORT_SUFFIXES)}")
    target = BY_SUFFIX[path.suffix.lower()]
    if target.edits_original and original_in(target, source) is None:
        raise InputError(f"{flag}{path}: only a case from a {target.name} file is written as one")
    return target


def export_case(case: Case, path: Path, source: Any = None) -> None:
    """Write `case`, a scenario of whatever `load_case` reads for `source`."""
    target = export_format(path, source)
    original = original_in(target, source)
    try:
        if isinstance(original, Path) and path.exists() and path.samefile(original):
            raise InputError(f"{path}: this is the file the case was read from; name another")
        path.write_bytes(target.module("writer").encode(case, path, original))
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {error.strerror}") from None
