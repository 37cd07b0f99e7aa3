import pandas as pd
import pytest

from pipeline import InputError, load_case
from pipeline.formats.tables.headings import Headings
from pipeline.formats.tables.series import read_series
from tests.paths import INPUTS

BUSES = Headings.of_buses(load_case(INPUTS / "plain.m"))
WANTED = [pd.Timestamp("2020-01-13 23:00"), pd.Timestamp("2020-01-14 00:00")]


def times(tmp_path, heading, *cells):
    rows = [f"{heading};3", *(f"{cell};5" for cell in cells)]
    (path := tmp_path / "t.csv").write_text("\n".join(rows))
    return read_series(path, BUSES).times


@pytest.mark.parametrize(
    "rows",
    [
        ("time", "2020-01-13 23:00", "2020-01-14"),
        ("Timestamp", "2020-01-13T23:00:00", "2020-01-13T24:00:00"),
        ("", "2020-01-13 22:59:59.999997", "2020/1/14 0:00"),
        ("date_time", "13.01.2020 23:00", "14.01.2020 00:00"),
        ("time", "13/01/2020 23:00", "14/01/2020 00:00"),
        ("time", "1/13/2020 11:00 PM", "1/14/2020 12:00:00 AM"),
        ("time", "Mon, 13 Jan 2020 23:00", "January 14th, 2020 12 am"),
        ("time", "13-Jan-20 23:00", "14-Jan-20 00:00"),
        ("time", "13.01.2020 23:00 - 14.01.2020 00:00", "14.01.2020 00:00 - 14.01.2020 01:00"),
        ("time", "2020011323", "20200114T0000"),
        ("time", "43843,9583333", "43844"),
        ("Date;Time", "2020-01-13;23:00", "2020-01-14 00:00:00;00:00:00"),
        ("date;hour", "2020-01-13;23", "2020-01-14;0"),
        ("date;hour", "2020-01-13;24", "2020-01-14;1"),
        ("Year;Month;Day;Period", "2020;1;13;24", "2020;1;14;1"),
    ],
)
def test_the_same_two_hours_as_people_write_them(tmp_path, rows):
    assert times(tmp_path, *rows) == WANTED


def test_offsets_and_unix_time_are_instants(tmp_path):
    wanted = [time.tz_localize("UTC") for time in WANTED]
    assert times(tmp_path, "time", "2020-01-14 00:00+01:00", "2020-01-14T00:00Z") == wanted
    assert times(tmp_path, "time", "1578956400", "1578960000000") == wanted


def test_periods_shorter_than_an_hour(tmp_path):
    [_, last] = times(tmp_path, "Year;Month;Day;Period", "2020;1;13;1", "2020;1;13;288")
    assert last == pd.Timestamp("2020-01-13 23:55")


@pytest.mark.parametrize("suffix", [".parquet", ".xlsx", ".csv"])
def test_an_index_that_pandas_saved(tmp_path, suffix):
    frame, path = pd.DataFrame({"3": [5.0, 6.0]}, pd.DatetimeIndex(WANTED)), tmp_path / f"t{suffix}"
    {".parquet": frame.to_parquet, ".xlsx": frame.to_excel, ".csv": frame.to_csv}[suffix](path)
    assert read_series(path, BUSES).times == WANTED


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (("time", "01/01/2020 00:00", "01/02/2020 00:00"), "line 3: .*day or the month"),
        (("time", "13/01/2020 00:00", "01/14/2020 00:00"), "line 3: .*month first"),
        (("time", "20-01-13 00:00"), "line 2: .*year of two digits"),
        (("time", "2020-02-30 00:00"), "line 2: .*no date"),
        (("time", "2020-01-13 25:00"), "no date"),
        (("time", "2020-01-13 10:00 CET"), "no date"),
        (("time", "2020-01-13", ""), "line 3"),
        (("time", "7"), "no date"),
        (("time", "2020-01-13 00:00", "2020-01-13 01:00Z"), "line 3: .*offset"),
        (("date;hour", "2020-01-13;5"), "starts or that ends"),
        (("Year;Month;Day;Period", "2020;10;25;25"), "clock changes"),
        (("Year;Month;Day;Period", "2020;10;25;0"), "first of a day is 1"),
        (("Month;Day", "1;1"), "line 1: a time cannot be made"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        times(tmp_path, *rows)
