"""Dates and times as people save them. What could be read in two ways is refused."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple

from ots.errors import InputError

_ROLES = {
    "year": "year",
    "month": "month",
    "day": "day",
    "period": "period|hour ?ending|he",
    "hour": "hour|hr",
    "minute": "minute",
    "date": "date|datum",
    "time": "time|time ?stamp|date ?/?(and )?time|snapshots?|zeit|uhrzeit|start( time)?",
}
_ZONE_WORDS = r"(?: ?\(?(?:utc|gmt|local)\)?)?"
_MONTHS = "january february march april may june july august september october november december"
_MONTH = {name[:size]: n for n, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, None)}
_CLOCK = re.compile(
    r"(?:^|[t\s,_]+)(?P<h>\d\d?)(?::(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<utc>z|utc|gmt)?"
    r" ?(?:(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?$"
)
_COMPACT = re.compile(r"((?:19|20|21)\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d)(\d\d)?(\d\d)?(z)?)?")
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_EXCEL_DAYS, _EXCEL_START = (20_000, 80_000), datetime(1899, 12, 30)
_UNIX_SECONDS = 3e8, 4e9
_PERIODS_A_DAY = (24, 48, 96, 288)
_ADVICE = "Write it as 2020-01-31 13:00"


class Cell(NamedTuple):
    place: str
    text: str

    def refused(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {self.text[:60]!r} {cause}")


def role(heading: str) -> str | None:
    """The part of the time that a column with this heading holds, if any."""
    text = " ".join(heading.lower().replace("_", " ").split())
    found = (
        name for name, words in _ROLES.items() if re.fullmatch(f"(?:{words}){_ZONE_WORDS}", text)
    )
    return next(found, None)


def looks_like_time(text: str) -> bool:
    return bool(re.match(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b|.*\d:\d\d", text))


def read_times(columns: dict[str, list[Cell]], header: str) -> list[datetime]:
    """The start of each row's period, from its cells by role."""
    dated = columns.keys() - {"period", "hour", "minute"}
    if dated == {"year", "month", "day"} or dated == {"year", "month", "day", "time"}:
        parts = zip(columns["year"], columns["month"], columns["day"], strict=True)
        days = [Cell(y.place, "-".join(f"{_whole(c):02}" for c in (y, m, d))) for y, m, d in parts]
    elif dated in ({"date"}, {"date", "time"}):
        days = columns["date"]
    elif dated == {"time"}:
        days, columns = columns["time"], {k: v for k, v in columns.items() if k != "time"}
    else:
        raise InputError(
            f"{header}: a time cannot be made of {' and '.join(columns)}. Give one column `time`, "
            "or the columns Year, Month, Day and Period"
        )
    if len(columns.keys() & {"time", "period", "hour"}) > 1:
        raise InputError(f"{header}: more than one column gives the time of day")
    clocks = columns.get("time") or columns.get("hour") or columns.get("period")
    if clocks and any(":" in cell.text for cell in clocks):
        pairs = zip(days, clocks, strict=True)
        return _parsed(
            [Cell(d.place, f"{d.text.removesuffix(' 00:00:00')} {c.text}") for d, c in pairs]
        )
    starts = _parsed(days)
    if clocks is None:
        return starts
    minutes = [_whole(cell) for cell in columns.get("minute", [])] or [0] * len(days)
    offsets = _periods(clocks, counted="period" in columns)
    for cell, start in zip(days, starts, strict=True):
        if start.hour or start.minute:
            raise cell.refused("has a time of day, and another column gives one too")
    return [s + o + timedelta(minutes=m) for s, o, m in zip(starts, offsets, minutes, strict=True)]


def read_moment(text: str, place: str) -> tuple[datetime, bool]:
    """One time, and whether it names a whole day."""
    [moment] = _parsed([Cell(place, text)])
    return moment, not (_CLOCK.search(text.lower()) or re.search(r"\d{9}|\dt\d", text.lower()))


def _whole(cell: Cell) -> int:
    if not re.fullmatch(r"[0-9]{1,4}(\.0+)?", cell.text):
        raise cell.refused("is not a whole number, which this part of the time must be")
    return int(float(cell.text))


def _periods(cells: Sequence[Cell], counted: bool) -> list[timedelta]:
    """Periods count from 1. Hours count from 0 or from 1, which their range must show."""
    numbers = [_whole(cell) for cell in cells]
    low, high = min(numbers), max(numbers)
    if counted and low == 0:
        raise cells[numbers.index(0)].refused("is no period: the first of a day is 1")
    if not counted and (low == 0) == (high >= 24):
        raise cells[numbers.index(high)].refused(
            "may be the hour that starts or that ends then. Head the column Period if the first "
            "hour of a day is 1, or write the start as 13:00"
        )
    if (a_day := max(high, 24)) not in _PERIODS_A_DAY:
        raise cells[numbers.index(high)].refused(
            "is not the last period of a day of 24, 48, 96 or 288. If the clock changes, give one "
            "column `time` with offsets, as 2020-10-25 02:00+01:00"
        )
    return [timedelta(days=1) * (number - (low > 0)) / a_day for number in numbers]


def _parsed(cells: Sequence[Cell]) -> list[datetime]:
    split = [_split(cell) for cell in cells]
    day_first = _day_comes_first(cells, [date for date, _ in split])
    moments = []
    for cell, (date, clock) in zip(cells, split, strict=True):
        try:
            moments.append(_at(_date(date, day_first), clock))
        except (ValueError, OverflowError, KeyError):
            raise cell.refused(f"is no date and time. {_ADVICE}") from None
        if (moments[-1].tzinfo is None) != (moments[0].tzinfo is None):
            raise cell.refused(
                f"and {cells[0].text!r} must both have an offset from UTC, or neither"
            )
    return moments


def _split(cell: Cell) -> tuple[str, re.Match[str] | None]:
    """The date's text and the clock. Of a span such as `… 13:00 - … 14:00`, its start."""
    text = _WEEKDAY.sub("", " ".join(cell.text.lower().split()))
    text = re.sub(r"(:\d\d) [-–] \d.*[ ]?\d:\d\d$", r"\1", text)
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, utc = compact.groups("")
        text = f"{year}-{month}-{day} {hour or 0}:{minute or '00'}:{second or '00'}{utc}"
    clock = _CLOCK.search(text)
    return text[: clock.start()] if clock else text, clock


def _day_comes_first(cells: Sequence[Cell], dates: Sequence[str]) -> bool:
    """In 01/02/2020, only a day above 12 elsewhere in the column can tell. Dots put it first."""
    shown: dict[bool, Cell] = {}
    unclear = None
    for cell, date in zip(cells, dates, strict=True):
        if match := re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d\d|\d{4})", date):
            first, second = int(match[1]), int(match[3])
            if match[2] != "." and len(match[4]) == 2 and len(match[1]) == 2 == len(match[3]):
                raise cell.refused(f"has a year of two digits, which may come first. {_ADVICE}")
            if match[2] == "." or max(first, second) > 12:
                shown.setdefault(second <= 12, cell)
            elif first != second:
                unclear = unclear or cell
    if len(shown) > 1:
        raise shown[False].refused(f"has its month first, but {shown[True].text!r} its day")
    if unclear and not shown:
        raise unclear.refused(f"is ambiguous: the day or the month may come first. {_ADVICE}")
    return next(iter(shown), True)


def _date(text: str, day_first: bool) -> datetime:
    if re.fullmatch(r"\d{5,13}([.,]\d+)?", text):
        return _from_number(float(text.replace(",", ".")))
    words = re.split(r"[-/.,\s]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text).strip("."))
    first, second, third = words
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif second.isalpha() or (day_first and first.isdigit()):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    if len(year) not in (2, 4):
        raise ValueError(year)
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    return datetime(int(year) + century, _MONTH.get(month) or int(month), int(day))


def _from_number(number: float) -> datetime:
    """A spreadsheet's count of days, to the minute, or Unix time in seconds or milliseconds."""
    if _EXCEL_DAYS[0] <= number < _EXCEL_DAYS[1]:
        return _EXCEL_START + timedelta(minutes=round(number * 24 * 60))
    for seconds in (number, number / 1000):
        if _UNIX_SECONDS[0] <= seconds < _UNIX_SECONDS[1]:
            return datetime.fromtimestamp(round(seconds), UTC)
    raise ValueError(number)


def _at(day: datetime, clock: re.Match[str] | None) -> datetime:
    if clock is None:
        return day
    hour, minute = int(clock["h"]), int(clock["m"] or 0)
    second = round(float((clock["s"] or "0").replace(",", ".")))  # spreadsheets drift a little
    if minute > 59 or second > 60 or (hour, minute) > (24, 0) or (clock["half"] and hour > 12):
        raise ValueError(clock[0])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    if clock["utc"] or clock["sign"]:
        ahead = timedelta(hours=int(clock["zh"] or 0), minutes=int(clock["zm"] or 0))
        day = day.replace(tzinfo=timezone(-ahead if clock["sign"] == "-" else ahead))
    return day + timedelta(hours=hour, minutes=minute, seconds=second)
