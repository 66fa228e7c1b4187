"""Spellings of time, and replaying a file oldest first."""

import calendar
import csv

import pandas as pd
import pytest

from kcactors.ingest.problems import InputError
from tests.ingest.reading import read
from tests.support.data import real_data

MIDNIGHT = calendar.timegm((2024, 1, 31, 0, 0, 0))
AFTERNOON = MIDNIGHT + 15 * 3600 + 4 * 60


@pytest.fixture
def times(parse):
    def read_times(names, *rows, **options):
        text = f"x;{names.replace(',', ';')}\n" + "".join(f"1;{row}\n" for row in rows)
        return parse(text, columns="x", time=names, **options).times

    return read_times


@pytest.mark.parametrize(
    "text",
    [
        *("2024-01-31T15:04:00.000Z", "2024-01-31 15:04", "2024-01-31T20:34:00+05:30"),
        *("2024-01-31 10:04:00 -0500", "2024-01-31 15:04:00 UTC", "20240131T150400Z"),
        *("2024/01/31 15:04", "31/01/2024 15:04", "1/31/2024 3:04 PM", "1/31/24 15:04"),
        *("31.01.2024 15:04:00", "31 Jan 2024 15:04", "January 31st, 2024 at 3:04 p.m."),
        *("Wed, 31 Jan 2024 15:04:00 GMT", "Wed Jan 31 15:04:00 UTC 2024"),
        *("31/Jan/2024:16:04:00 +0100", "202401311504", "20240131150400"),
        *(str(AFTERNOON * 10**digits) for digits in (0, 3, 6, 9)),
        f"{AFTERNOON},0",
    ],
)
def test_spellings_of_one_moment(times, text):
    assert times("t", text) == [AFTERNOON]


@pytest.mark.parametrize("text", ["2024-01-31", "31-Jan-24", "20240131", "1/31/2024 12:00 AM"])
def test_spellings_of_midnight(times, text):
    assert times("t", text) == [MIDNIGHT]


@pytest.mark.parametrize(
    ("names", "row", "expected"),
    [
        ("date,clock", "2024-01-31;1504", AFTERNOON),
        ("date,clock", "2024-01-31;252", MIDNIGHT + 2 * 3600 + 52 * 60),
        ("date,clock", "20240131;150400", AFTERNOON),
        ("date,clock", "20240131;15:04", AFTERNOON),
        ("date,clock", "31.01.2024;3:04 pm", AFTERNOON),
        ("date,hour", "2024-01-31;15", AFTERNOON - 240),
        ("year,month,day,hour", "2024;1;31;15", AFTERNOON - 240),
        ("year,month,day,hour", "2024.0;1.0;31.0;15.0", AFTERNOON - 240),
        ("day,month,year", "31;Jan;2024", MIDNIGHT),
        ("a,b,c,d,e,f", "2024;1;31;15;4;0.5", AFTERNOON + 0.5),
        ("year", "2024", MIDNIGHT - 30 * 86400),
    ],
)
def test_a_time_in_several_columns(times, names, row, expected):
    assert times(names, row) == [expected]


@pytest.mark.parametrize(
    ("names", "row", "flag", "options", "expected"),
    [
        ("t", "01/02/2024", "--date-order dmy", {"date_order": "dmy"}, MIDNIGHT + 86400),
        ("t", "01/02/2024", "--date-order mdy", {"date_order": "mdy"}, MIDNIGHT - 29 * 86400),
        ("t", "24/01/31", "--date-order ymd", {"date_order": "ymd"}, MIDNIGHT),
        ("t", "45322.5", "--time-unit excel", {"time_unit": "excel"}, MIDNIGHT + 43200),
        ("t", "45322.5", "--time-unit s", {"time_unit": "s"}, 45322.5),
        ("t", "2024013100", "--time-format", {"time_format": "%Y%m%d%H"}, MIDNIGHT),
        ("d,c", "2024-01-31;4", "--time-format", {"time_format": "%Y-%m-%d %M"}, MIDNIGHT + 240),
    ],
)
def test_an_ambiguous_time_names_its_flag(times, names, row, flag, options, expected):
    with pytest.raises(InputError, match=f"line 2.*ambiguous.*{flag}"):
        times(names, row, skip_bad=True)
    assert times(names, row, **options) == [expected]


def test_a_date_far_down_the_file_settles_day_and_month(times):
    assert (
        times("t", *["01/02/2024"] * 2500, "31/01/2024") == [MIDNIGHT] + [MIDNIGHT + 86400] * 2500
    )


@pytest.mark.parametrize(
    "rows",
    [
        ("31/01/2024", "01/31/2024"),
        (AFTERNOON, AFTERNOON * 1000),
        ("2024-01-31", "2024-02-30"),
        ("2024-01-31", "2024-01-31 25:00"),
        ("2024-01-31", "2024-01-31 15:04 CST"),
        ("2024-01-31", ""),
    ],
)
def test_a_time_that_does_not_fit_is_a_bad_row(times, rows):
    with pytest.raises(InputError, match="line 3, column 't'"):
        times("t", *rows)


@pytest.mark.parametrize(
    ("name", "columns", "time_format"),
    [
        ("usgs_all_month_2020-02.csv", "time", "ISO8601"),
        ("nasa_firms_modis_2022_colombia.csv", "acq_date,acq_time", "%Y-%m-%d %H%M"),
        ("noaa_atlantic_storms.csv", "year,month,day,hour", "%Y %m %d %H"),
    ],
)
def test_real_files_agree_with_pandas(name, columns, time_format):
    with open(real_data("streams") / name, encoding="utf-8", newline="") as file:
        texts = [" ".join(row[c] for c in columns.split(",")) for row in csv.DictReader(file)]
    expected = [t.timestamp() for t in pd.to_datetime(texts, format=time_format, utc=True)]
    result = read(real_data("streams") / name, metric="haversine", time=columns)
    assert result.ids == sorted(range(len(expected)), key=expected.__getitem__)
    assert result.times == pytest.approx(sorted(expected), rel=0, abs=1e-5)
