"""Running a sweep again: go on with the stored one, or set it aside if its input has changed."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

from pipeline.records.case import Case
from pipeline.records.result import DETAIL_COLUMNS
from pipeline.records.scenario import Scenario
from pipeline.store import files, rows
from pipeline.store.reading import Store, revisions
from pipeline.store.rows import Row
from pipeline.store.swept_case import SweptCase
from pipeline.store.tables import OPTION_COLUMNS

_SAME_RESULTS = ("threads", "paper")


@dataclass(frozen=True)
class Source:
    """A case of a sweep, and a way to draw its scenarios in order, as often as needed."""

    case: Case
    scenarios: Callable[[], Iterable[Scenario]]
    ac_id: str = ""
    """Fingerprint of what the AC check reads, which is more than the case's tables hold."""


def sweep_to_go_on_with(
    store: Store, name: str, options: Row, sources: Sequence[Source], say: Callable[[str], None]
) -> Row:
    """The stored sweep if its input is the same, else an empty one."""
    stored = revisions(store, name)
    if not stored:
        return {"revision": 1}
    last = stored[-1]
    if last["sweep"] == name:
        if not (change := _change(store, last, options, sources)):
            return last
        last["sweep"] = f"{name}~{last['revision']}"
        write_record(store, last)  # from here on, any later run finishes the renaming
        say(f"{change} has changed, so the earlier sweep {name} is kept as {last['sweep']}.")
    for table in ("results", *DETAIL_COLUMNS, "instances"):
        for path in files.listing(store.root / table, files.sweep_stem(last)):
            files.write(path, rows.filled(files.read(path), "sweep", last["sweep"]))
    return {"revision": last["revision"] + 1}


def missing(swept: SweptCase, count: int, methods: Sequence[str]) -> Iterator[tuple[int, str]]:
    """Each instance and method with no result, or with a failed one."""
    for path, instances in groupby(range(count), lambda i: swept.path("results", i)):
        stored = files.read(path).select(["case", "instance", "method", "status"]).to_pylist()
        done = {
            (row["instance"], row["method"])
            for row in stored
            if row["case"] == swept.case["case"] and row["status"] != "error"
        }
        yield from ((i, m) for i in instances for m in methods if (i, m) not in done)


def fingerprints(sweep: Row) -> dict[str, tuple[str, str]]:
    columns = (sweep.get(name, ()) for name in ("cases", "case_ids", "ac_ids"))
    return {case: (case_id, ac_id) for case, case_id, ac_id in zip(*columns, strict=True)}


def write_record(store: Store, row: Row) -> None:
    path = store.root / "sweeps" / files.record_file(files.sweep_stem(row))
    files.write(path, rows.from_rows("sweeps", [row]))


def changed_option(stored: Row, options: Row) -> str | None:
    for column in OPTION_COLUMNS:
        # An option newer than the stored sweep is null there, and had its default.
        before = column.default if stored[column.name] is None else stored[column.name]
        if before != options[column.name] and column.name not in _SAME_RESULTS:
            return column.name
    return None


def _change(store: Store, stored: Row, options: Row, sources: Sequence[Source]) -> str:
    """The first part of the input that differs from the stored sweep's, if any does."""
    if option := changed_option(stored, options):
        return f"The option {option}"
    known = fingerprints(stored)
    for source in sources:
        if (name := source.case.name) not in known:
            continue
        case_id, ac_id = known[name]
        # A sweep stored before cases had their later columns goes on with the case that it has.
        versions = (source.case, source.case.as_first_stored())
        if ac_id != source.ac_id or all(rows.case_id(case) != case_id for case in versions):
            return f"The case {name}"
        if changed := _changed_instance(store, stored, source):
            return f"Instance {changed.instance} of {name}"
    return ""


def _changed_instance(store: Store, record: Row, source: Source) -> Scenario | None:
    """Draw again and compare: this finds an edit to any file of demands or branches."""
    swept = SweptCase(store.root, record, source.case.name, lru_cache(maxsize=1)(files.read))
    for scenario in source.scenarios():
        stored = swept.instance(scenario.instance).to_pylist()
        as_stored = rows.from_rows("instances", [vars(scenario)]).to_pylist()
        if stored and rows.to_scenario(stored[0]) != rows.to_scenario(as_stored[0]):
            return scenario
    return None
