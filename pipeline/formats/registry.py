"""The case formats. To add one, give it a folder here and a line in `FORMATS`.

The folder's `reader.py` has `read_file(path, name)`, which returns a Case. If the format can be
exported, its `writer.py` has `encode(case, path, original)`, which returns the file's bytes.
`original` is what the case was read from if that is of the same format, and otherwise None.
"""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType


@dataclass(frozen=True)
class Format:
    name: str
    folder: str
    suffixes: tuple[str, ...]
    exports: bool = True
    edits_original: bool = False
    """Its export is the user's own file with changes, so the case must have come from one."""

    def module(self, name: str) -> ModuleType:
        """Imported on demand, since pandapower takes seconds."""
        return import_module(f"pipeline.formats.{self.folder}.{name}")


FORMATS = (
    MATPOWER := Format("MATPOWER", "matpower", (".m", ".mat")),
    PANDAPOWER := Format("pandapower", "pandapower", (".json", ".xlsx")),
    Format("PSS/E", "psse", (".raw",), edits_original=True),
)
BY_SUFFIX = {suffix: each for each in FORMATS for suffix in each.suffixes}
EXPORT_SUFFIXES = tuple(suffix for suffix, each in BY_SUFFIX.items() if each.exports)


def format_of(path: Path) -> Format | None:
    return BY_SUFFIX.get(path.suffix.lower())
