"""Writes the parts of the manual that come from the code: `python docs/generate.py`.

Each replaces the end of its page, from its first heading on. A test fails while one is out of date.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from pipeline.options import Options, SolveOptions, Study, flag
from pipeline.records.columns import Column
from pipeline.store.tables import TABLES

FOLDER = Path(__file__).parent


def options() -> Iterator[str]:
    """An option that a command redefines is listed again under that command."""
    shared = {name: _option(name, field) for name, field in Options.model_fields.items()}
    groups = {"For both commands": list(shared.values())}
    for command, model in (("solve", SolveOptions), ("sweep", Study)):
        rows = (_option(name, field) for name, field in model.model_fields.items())
        groups[f"For `ots {command}`"] = [row for row in rows if row not in shared.values()]
    for heading, listed in groups.items():
        yield from (f"## {heading}", "", "| option | default | meaning |", "| --- | --- | --- |")
        yield from (*listed, "")


def _option(name: str, field: FieldInfo) -> str:
    kinds = (field.annotation, *get_args(field.annotation))
    choices = [f"`{c}`" for kind in kinds if get_origin(kind) is Literal for c in get_args(kind)]
    value = ", ".join(field.default) if isinstance(field.default, list) else field.default
    default = "off" if value is False else "" if value in (None, "") else f"`{value}`"
    one_of = f" One of {', '.join(choices)}." if choices else ""
    return f"| `{flag(name)}` | {default} | {field.description}{one_of} |"


def columns() -> Iterator[str]:
    """Each column is described where it first appears with that meaning."""
    seen: set[Column] = set()
    for name, table in TABLES.items():
        yield from (f"### `{name}`", "", table.meaning)
        if known := [f"`{column.name}`" for column in table.columns if column in seen]:
            yield f"As above: {', '.join(known)}."
        yield from ("", "| column | type | unit | meaning |", "| --- | --- | --- | --- |")
        for c in table.columns:
            if c not in seen:
                yield f"| `{c.name}` | {c.kind} | {c.unit} | {c.meaning} |"
        yield ""
        seen.update(table.columns)


def pages() -> dict[Path, str]:
    """Each page as it should be."""
    made = {}
    for name, generate in (("options.md", options), ("store.md", columns)):
        lines, written = list(generate()), (FOLDER / name).read_text(encoding="utf-8")
        made[FOLDER / name] = written.partition(lines[0])[0] + "\n".join(lines)
    return made


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
