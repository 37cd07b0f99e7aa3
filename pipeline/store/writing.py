"""Adding cases and sweeps to a store."""

import os
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache, lru_cache
from importlib.metadata import version
from itertools import groupby
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from filelock import FileLock, Timeout

from ots.errors import InputError
from pipeline.records.case import Case
from pipeline.records.result import DETAIL_COLUMNS, Result
from pipeline.records.scenario import Scenario
from pipeline.store import files, resume, rows
from pipeline.store.reading import Store
from pipeline.store.resume import Source
from pipeline.store.rows import Row
from pipeline.store.swept_case import SweptCase
from pipeline.store.tables import TABLES

_CACHED_FILES = 16


@dataclass(frozen=True, eq=False)
class _Entry:
    """One result's rows in each table, on their way to the disk."""

    swept: SweptCase
    instance: int
    method: str
    tables: dict[str, pa.Table]


@cache
def versions() -> Row:
    """The libraries of this process, as columns of `results`."""
    packages = {"ots": "ots-pipeline", "highspy": "highspy", "pyomo": "pyomo"}
    return {f"{column}_version": version(package) for column, package in packages.items()}


def check_name(name: str) -> None:
    if not name.strip() or not name.isprintable() or len(name) > 200:
        raise InputError(f"--name: a name is 1 to 200 printable characters, not {name!r}")
    if re.search(r"~\d+$", name):
        raise InputError(f"--name: {name!r} ends in ~ and a number, which marks a sweep set aside")


def check_writable(store: Store) -> None:
    """Refuse, without writing, a folder that cannot become a store."""
    nearest = next(p for p in (store.root, *store.root.absolute().parents) if os.path.lexists(p))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{store.root}: cannot keep a store here: {nearest} is no writable folder")
    for name in TABLES:
        folder = store.root / name
        taken = folder.is_file() or files.listing(folder)
        if taken and not (store.root / "sweeps" / files.SCHEMA_FILE).exists():
            raise InputError(f"{store.root}: this is no store, and {folder} is in the way of one")


def create(store: Store) -> None:
    with files.writing(store.root):
        for name in (files.SCRATCH, *TABLES):
            (store.root / name).mkdir(parents=True, exist_ok=True)
    for name in sorted(TABLES, key=lambda name: name != "sweeps"):  # that one marks a store
        path, schema = store.root / name / files.SCHEMA_FILE, TABLES[name].schema
        if not files.has_columns(path):
            files.write(path, schema.empty_table())


def add_case(store: Store, case: Case) -> str:
    """Store a case unless it is there already, and return its fingerprint."""
    create(store)
    tables = rows.case_rows(case)
    case_id = tables["cases"]["case_id"][0].as_py()
    for name, found in tables.items():
        path = store.root / name / files.case_file(case_id)
        if not path.exists():
            files.write(path, found)
    return case_id


@contextmanager
def open_sweep(
    store: Store, name: str, options: Row, sources: Sequence[Source], say: Callable[[str], None]
) -> Iterator["SweepWriter"]:
    """Become the one writer of a sweep. If its input has changed, the old sweep is set aside."""
    check_name(name)
    create(store)
    lock = FileLock(store.root / files.SCRATCH / f"{files.label(name)}.lock")
    with files.writing(store.root):
        try:
            lock.acquire(blocking=False)
        except Timeout:
            say(f"Another run is writing the sweep {name}; waiting for it to end.")
            lock.acquire(poll_interval=0.5)
    try:
        for leftover in files.listing(store.root / files.SCRATCH, files.label(name)):
            leftover.unlink()
        yield SweepWriter(store, name, options, sources, say)
    finally:
        lock.release()


class SweepWriter:
    """Adds instances and results to one sweep. Threads may share it."""

    def __init__(
        self,
        store: Store,
        name: str,
        options: Row,
        sources: Sequence[Source],
        say: Callable[[str], None],
    ) -> None:
        self._store = store
        self._lock = threading.Lock()
        self._waiting: list[_Entry] = []
        self._cache: dict[Path, pa.Table] = {}  # the most recently used last
        self._sources = {source.case.name: source for source in sources}
        ids = {s.case.name: (add_case(store, s.case), s.ac_id) for s in sources}
        earlier = resume.sweep_to_go_on_with(store, name, options, sources, say)
        kept = resume.fingerprints(earlier)
        ids = kept | ids | kept  # the stored cases keep their places and their fingerprints
        self._row = options | {
            "sweep": name,
            "given_name": name,
            "revision": earlier["revision"],
            "cases": list(ids),
            "case_ids": [case_id for case_id, _ in ids.values()],
            "ac_ids": [ac_id for _, ac_id in ids.values()],
            "started_at": datetime.now(UTC),
        }
        self._options = options
        self._record()
        read = lru_cache(maxsize=2)(files.read)  # for instances, which never change
        record = store.sweep(name)
        self._swept = {case: SweptCase(store.root, record, case, read) for case in self._sources}

    def add_instances(self, case: str) -> None:
        swept = self._swept[case]
        drawn = self._sources[case].scenarios()
        for path, block in groupby(drawn, lambda s: swept.path("instances", s.instance)):
            stored = files.read(path)
            known = set(stored["instance"].to_pylist())
            keys = self._keys(swept)
            if new := [rows.instance_row(s, keys) for s in block if s.instance not in known]:
                files.write(path, pa.concat_tables([stored, *new]))

    def missing(self, case: str, count: int, methods: Sequence[str]) -> Iterator[tuple[int, str]]:
        return resume.missing(self._swept[case], count, methods)

    def scenario(self, case: str, instance: int) -> Scenario:
        return rows.to_scenario(self._swept[case].instance(instance).to_pylist()[0])

    def add_result(self, scenario: Scenario, result: Result, solved_with: Row) -> None:
        """Store a result in place of any other for its instance and method."""
        swept = self._swept[result.case]
        keys = self._keys(swept) | {"instance": scenario.instance, "method": result.method}
        # A failed result keeps no details: a crash while replacing them would leave a mixture.
        details = {
            name: TABLES[name].schema.empty_table()
            if result.status == "error"
            else rows.from_frame(name, getattr(result, name), keys)
            for name in DETAIL_COLUMNS
        }
        drawn = rows.instance_row(scenario, keys)["instance_id"][0].as_py()
        stamp = {"finished_at": datetime.now(UTC), "instance_id": drawn, "time": scenario.time}
        # The scenario's own options win: a budget curve gives each its own `max_open`.
        own = {name: value for name, value in vars(scenario).items() if value is not None}
        values = self._options | own | result.to_dict() | solved_with | keys | stamp
        row = rows.from_rows("results", [values])
        row = rows.filled(row, "checksum", rows.checksum(row, details))
        entry = _Entry(swept, scenario.instance, result.method, details | {"results": row})
        self._waiting.append(entry)
        with self._lock:
            # Results that arrived during the last write share this one, so the disk keeps up.
            batch = self._waiting[:]
            if entry in batch:
                for table in (*DETAIL_COLUMNS, "results"):  # a result with a row there is whole
                    self._write(table, batch)
                del self._waiting[: len(batch)]

    def finish(self) -> None:
        self._row["ended_at"] = datetime.now(UTC)
        self._record()

    def _keys(self, swept: SweptCase) -> Row:
        return {"sweep": self._row["sweep"]} | {k: swept.case[k] for k in ("case", "case_id")}

    def _write(self, table: str, batch: list[_Entry]) -> None:
        changed: dict[Path, pa.Table] = {}
        for entry in batch:
            path = entry.swept.path(table, entry.instance, entry.method)
            stored = changed[path] if path in changed else self._written(path)
            old = entry.swept.matching(stored, entry.instance, entry.method)
            if pc.any(old).as_py():
                changed[path] = stored = stored.filter(pc.invert(old))
            if len(entry.tables[table]):
                changed[path] = pa.concat_tables([stored, entry.tables[table]])
        for path, merged in changed.items():
            merged = merged.combine_chunks()
            files.write(path, merged)
            self._cache[path] = merged
        while len(self._cache) > _CACHED_FILES:
            del self._cache[next(iter(self._cache))]

    def _written(self, path: Path) -> pa.Table:
        self._cache[path] = self._cache.pop(path) if path in self._cache else files.read(path)
        return self._cache[path]

    def _record(self) -> None:
        paths = files.listing(self._store.root / "results", files.sweep_stem(self._row))
        count = sum(len(files.read(path)) for path in paths)
        resume.write_record(self._store, self._row | {"result_count": count})
