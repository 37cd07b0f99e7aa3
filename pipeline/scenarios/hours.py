"""The tables of demand and availability, joined row by row and cut to the chosen period."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ots.errors import InputError
from pipeline.formats.tables.headings import Headings
from pipeline.formats.tables.series import Series, read_series
from pipeline.formats.tables.times import read_moment
from pipeline.options import Options
from pipeline.records.case import Case

_OFFSETS = "If the clock changes then, write the times with offsets, as 2020-10-25 02:00+01:00"


@dataclass(frozen=True, eq=False)
class Hours:
    """Row i of each table is the same hour or scenario."""

    demands: Series | None
    area_demands: Series | None
    availability: tuple[Series, ...]
    labels: list[str]
    """From a column `scenario`, or else the row's number from 0 before the period was cut."""
    times: list[datetime] | None
    name: str
    """The first file, for messages."""

    def __len__(self) -> int:
        return len(self.labels)

    def time(self, row: int) -> datetime | None:
        """As it is stored: with no zone, and in UTC if the files have offsets."""
        if self.times is None:
            return None
        moment = self.times[row]
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment

    def row_of(self, label: str) -> int:
        if label in self.labels:
            return self.labels.index(label)
        if self.times and not label.isdecimal():
            moment = read_moment(label, "--scenario")[0]
            rows = [k for k, time in enumerate(self.times) if _comparable(time, moment) == moment]
            if len(rows) == 1:
                return rows[0]
        raise InputError(
            f"{self.name}: has no scenario {label!r}; "
            f"they run from {self.labels[0]} to {self.labels[-1]}"
        )

    def warnings(self) -> Iterator[str]:
        steps = [later - time for time, later in pairwise(self.times or ())]
        usual = min(steps, default=timedelta())
        if gaps := [k for k, step in enumerate(steps) if step > usual]:
            assert self.times
            more = f", and in {len(gaps) - 1} more places" if len(gaps) > 1 else ""
            yield (
                f"{self.name}: the time jumps from {_shown(self.times[gaps[0]])} to "
                f"{_shown(self.times[gaps[0] + 1])}{more}. Only the rows that are given are solved "
                f"and counted. {_OFFSETS}."
            )


def read_hours(case: Case, options: Options) -> Hours | None:
    """None if no table is given."""
    kinds = [(options.demands, Headings.of_buses), (options.area_demands, Headings.of_areas)]
    kinds += [(path, Headings.of_generators) for path in options.availability]
    given = [None if path is None else read_series(Path(path), of(case)) for path, of in kinds]
    if not (tables := [table for table in given if table]):
        return None
    timed = [table for table in tables if table.times]
    if timed and (untimed := [table for table in tables if not table.times]):
        raise InputError(
            f"{untimed[0].path}: it has no column `time`, "
            f"so it cannot be joined with {timed[0].path}"
        )
    if not timed and (options.from_ is not None or options.to is not None):
        raise InputError(f"{tables[0].path}: --from and --to need a column `time` in it")
    rows, numbers = _join_by_time(tables, options) if timed else _join_by_label(tables)
    cut = {table: _rows_of(table, own) for table, own in zip(tables, rows, strict=True)}
    labelled = next((table.labels for table in cut.values() if table.labels), None)
    demands, areas, *units = (table and cut[table] for table in given)
    labels, first = labelled or [str(number) for number in numbers], cut[tables[0]]
    return Hours(demands, areas, tuple(filter(None, units)), labels, first.times, str(first.path))


def _rows_of(table: Series, rows: list[int]) -> Series:
    def some(values: list[Any] | None) -> Any:
        return values and [values[row] for row in rows]

    lists = {name: some(getattr(table, name)) for name in ("places", "labels", "times")}
    return replace(table, mw=table.mw[rows], **lists)


def _join_by_label(tables: Sequence[Series]) -> tuple[list[list[int]], Sequence[int]]:
    first = tables[0]
    for table in tables:
        if len(table.mw) != len(first.mw):
            raise InputError(
                f"{table.path}: it has {len(table.mw)} rows, but {first.path} has {len(first.mw)}"
            )
    numbers = list(range(len(first.mw)))
    labelled = [table for table in tables if table.labels]
    if len(labelled) < len(tables) and len({tuple(t.labels or ()) for t in labelled}) < 2:
        return [numbers] * len(tables), numbers
    keyed = [{key: k for k, key in enumerate(t.labels or map(str, numbers))} for t in tables]
    return _aligned(tables, keyed, list(keyed[0])), numbers


def _join_by_time(tables: Sequence[Series], options: Options) -> tuple[list[list[int]], list[int]]:
    zoned = {bool(table.times and table.times[0].tzinfo): table for table in tables}
    if len(zoned) > 1:
        raise InputError(
            f"{zoned[True].path}: its times have offsets from UTC, and those of "
            f"{zoned[False].path} have none. Write both in the same way"
        )
    every = sorted({time for table in tables for time in table.times or ()})
    chosen = _within(every, options, str(tables[0].path))
    order = [every[number] for number in chosen]
    return _aligned(tables, [_by_time(table, set(order)) for table in tables], order), chosen


def _by_time(table: Series, wanted: set[datetime]) -> dict[datetime, int]:
    rows: dict[datetime, int] = {}
    for row, time in enumerate(table.times or ()):
        if time in wanted and rows.setdefault(time, row) != row:
            raise InputError(f"{table.places[row]}: {_shown(time)} appears twice. {_OFFSETS}")
    return rows


def _aligned(tables: Sequence[Series], keyed: list[dict], order: list) -> list[list[int]]:
    for table, rows in zip(tables, keyed, strict=True):
        if missing := [key for key in order if key not in rows]:
            key = missing[0]
            other = next(t for t, own in zip(tables, keyed, strict=True) if key in own)
            more = f", nor for {len(missing) - 1} more" if len(missing) > 1 else ""
            timed = isinstance(key, datetime)
            raise InputError(
                f"{table.path}: it has no row for {_shown(key) if timed else repr(key)}, "
                f"which {other.path} has{more}"
                + (". --from and --to choose a period that all files cover" if timed else "")
            )
    return [[rows[key] for key in order] for rows in keyed]


def _within(times: list[datetime], options: Options, name: str) -> list[int]:
    """Both ends count. A date alone stands for its whole day."""
    keep = np.ones(len(times), dtype=bool)
    for flag, text in (("--from", options.from_), ("--to", options.to)):
        if text is None:
            continue
        end, whole_day = read_moment(text, flag)
        if end.tzinfo and not times[0].tzinfo:
            raise InputError(f"{flag}: {text!r} has an offset from UTC, but {name} has none")
        if flag == "--from":
            keep &= [_comparable(time, end) >= end for time in times]
        else:
            end += timedelta(days=1, microseconds=-1) * whole_day
            keep &= [_comparable(time, end) <= end for time in times]
    if not keep.any():
        raise InputError(
            f"--from and --to leave no row of {name}, "
            f"which runs from {_shown(times[0])} to {_shown(times[-1])}"
        )
    return np.flatnonzero(keep).tolist()


def _comparable(time: datetime, moment: datetime) -> datetime:
    """A moment with no offset is read on the files' own clock."""
    return time if moment.tzinfo else time.replace(tzinfo=None)


def _shown(time: datetime) -> str:
    return time.isoformat(" ", "minutes")
