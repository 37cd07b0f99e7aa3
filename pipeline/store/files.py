"""Which file holds a row, and how one file is read and replaced.

A row's keys decide its file for good, and a file is only ever replaced whole by a rename. So a
reader at any moment sees each row once, with no lock, and a crash leaves the old file or the new.
"""

import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq

from ots.errors import InputError
from pipeline.store.rows import Row, digest
from pipeline.store.tables import FORMAT_VERSION, TABLES, VERSION_KEY

# Holds no rows. It sorts first, so pandas takes a table's columns from it, even while it is empty.
SCHEMA_FILE = "0.parquet"
SCRATCH = ".scratch"
_PATIENCE_SECONDS = 30 if sys.platform == "win32" else 0
T = TypeVar("T")


class StoreError(OSError):
    """The store could not be written, or one of its files is damaged."""


def label(name: str) -> str:
    """A file name for any sweep's name: a readable part, and a hash to keep it apart."""
    readable = re.sub("[^a-z0-9]+", "_", name.lower()).strip("_")[:40]
    return f"sweep_{readable}-{digest(name)[:10]}"


def sweep_stem(sweep: Row) -> str:
    """The start of the name of each file of the sweep with this row in `sweeps`."""
    return f"{label(sweep['given_name'])}-r{sweep['revision']}"


def block_size(branch_count: int) -> int:
    """Instances in a file: many for quick reading, yet few enough to rewrite for each result."""
    return max(1, min(100, 10_000 // max(branch_count, 1)))


def case_file(case_id: str) -> str:
    return f"case-{case_id}.parquet"


def record_file(stem: str) -> str:
    return f"{stem}-record.parquet"


def results_file(stem: str, instance: int) -> str:
    return f"{stem}-{instance // 200:05}.parquet"


def block_file(stem: str, case: Row, instance: int, method: str | None = None) -> str:
    """The file of an instance, or with a method, of its result's rows in a table of details."""
    block = instance // block_size(case["branch_count"])
    part = f"-{digest(method)[:8]}" if method else ""
    return f"{stem}-{case['case_id']}{part}-{block:07}.parquet"


def listing(folder: Path, stem: str = "") -> list[Path]:
    """The files that pandas reads in a table's folder, or those of one sweep."""
    start = f"{stem}-" if stem else ""
    names = os.listdir(folder) if folder.is_dir() else []  # noqa: PTH208 (many times faster)
    return [folder / n for n in sorted(names) if n.startswith(start) and n[0] not in "._"]


def read(path: Path) -> pa.Table:
    """A file's rows, with this release's columns. A file not yet written has none."""
    schema = TABLES[path.parent.name].schema
    try:
        file = pq.ParquetFile(pa.BufferReader(_when_free(path.read_bytes)))
        _check_version(path, file.metadata.metadata or {})
        rows = file.read(use_threads=False)
        if rows.schema.equals(schema):
            return rows.replace_schema_metadata(schema.metadata)
        columns = [
            rows[f.name].cast(f.type)
            if f.name in rows.schema.names
            else pa.nulls(len(rows), f.type)
            for f in schema
        ]
        return pa.Table.from_arrays(columns, schema=schema)
    except FileNotFoundError:
        return schema.empty_table()
    except (OSError, pa.ArrowException) as error:
        raise StoreError(f"{path}: cannot read this file of the store: {error}") from None


def has_columns(path: Path) -> bool:
    """Whether the file exists with every column that this release gives its table."""
    try:
        return set(TABLES[path.parent.name].schema.names) <= set(pq.read_schema(path).names)
    except (OSError, pa.ArrowException):
        return False


def _check_version(path: Path, metadata: dict[bytes, bytes]) -> None:
    found = metadata.get(VERSION_KEY, b"1").decode(errors="replace")
    if not found.isdecimal() or int(found) > FORMAT_VERSION:
        raise InputError(
            f"{path.parent.parent}: this store has format version {found}, and this release of "
            f"ots-pipeline knows only up to version {FORMAT_VERSION}. Upgrade ots-pipeline."
        )


def write(path: Path, rows: pa.Table) -> None:
    """Put a whole file in place, or leave the old one as it was."""
    root = path.parent.parent
    data = pa.BufferOutputStream()
    # A lean footer makes a year of small files quick to read: statistics for the keys alone, and
    # no second copy of the schema.
    keys = [name for name in ("sweep", "case", "case_id", "method") if name in rows.schema.names]
    lean = {"use_dictionary": keys, "write_statistics": keys, "store_schema": False}
    with pq.ParquetWriter(data, rows.schema, **lean) as writer:
        writer.write_table(rows)
        writer.add_key_value_metadata(rows.schema.metadata)
    with writing(root):
        replace(path, data.getvalue(), root / SCRATCH)


def replace(path: Path, data: bytes, scratch_folder: Path | None = None) -> None:
    """Write the data beside the file, or in a folder on the same disk, and then rename it."""
    name = uuid4().hex
    scratch = scratch_folder / f"{path.stem}-{name}" if scratch_folder else path.parent / f".{name}"
    try:
        with scratch.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        _when_free(lambda: scratch.replace(path))
    except BaseException:
        with suppress(OSError):
            scratch.unlink()
        raise


def _when_free(action: Callable[[], T]) -> T:
    """Windows refuses to replace a file that is open, or to open one that is being replaced."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with suppress(PermissionError):
            return action()
        time.sleep(0.02)
    return action()


@contextmanager
def writing(root: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(
            f"{root}: cannot write to the store: {error.strerror or error}. What it holds is "
            "intact, and the same command will go on from there."
        ) from None
