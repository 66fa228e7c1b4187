"""Sources that are easy to misread, with their right results."""

import datetime as dt
import json
import socket
import struct
import threading
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from kcactors.cli.run.feeder import Feeder
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.reader import SourceReader
from kcactors.ingest.sources.streams import Stream
from tests.ingest.reading import read
from tests.support.data import real_data

H = "--metric haversine"
W = f"{H} --id van --time time"


@pytest.mark.parametrize(
    ("name", "flags", "points", "radius"),
    [
        ("four.fps", "-k 2", 4, 0.125),
        ("bitstrings.csv", "-k 2 --metric tanimoto", 4, 0.25),
        ("tetra.obj", "-k 4", 4, 0),
        ("commented.obj", "-k 4", 4, 0),
        ("geonames_late_quote.txt", f"-k 2 {H} --columns 2,3", 5, 55.597),
        ("places_and_more.csv", "-k 1", 2, 55.597),
        ("nested.json", f"-k 1 {H}", 2, 55.597),
        ("rollover_past.csv", f"-k 2 {W} --max-age 10m --max-jump 1h --skip-bad", 3, 50.037),
        ("sur.json", "-k 3 --id id", 3, 0),
        ("sur2.json", "-k 2 --id id", 2, 0),
    ],
)
def test_the_samples(cli, name, flags, points, radius):
    result = cli(f"run --json --seed 1 {flags}", real_data("misread") / name).json
    assert (result["points"], result["radius"]) == (points, pytest.approx(radius, abs=1e-3))


def test_places_beside_other_measures_choose_haversine_unless_a_metric_is_given(cli):
    Path("a").write_text("lon,lat,depth\n20,0,5.5\n21,0,70\n")
    outcome = cli("run a -k 1")
    assert ("111.195 km" in outcome.out, "measuring by haversine" in outcome.err) == (True, True)
    assert "mix places" in cli("run a -k 1 --metric euclidean", status=2).err
    assert "measuring by haversine" in cli("profile a -k 1").err
    outcome = cli("run a -k 1 --columns lon,lat --json")
    assert (outcome.json["radius"], "--metric haversine" in outcome.err) == (1, True)


def test_x_as_the_latitude_gets_a_warning(cli):
    Path("a").write_text("x_wgs84,y_wgs84\n10,60\n")
    assert "pass --columns y_wgs84,x_wgs84" in cli(f"run a -k 1 {H} --columns 1,2").err
    assert "warning" not in cli(f"run a -k 1 {H} --columns 2,1").err


@pytest.mark.parametrize("first", ["", "0,0*11\n"])
def test_nmea_is_refused_by_name(cli, first):
    Path("a").write_text(first + "!AIVDM,1,1,,A,13aEOK,0*2B\n" * 3)
    assert "this is NMEA" in cli("run a -k 1 --skip-bad", status=2).err


def test_a_late_quote_beside_a_column_of_mostly_digits(cli):
    Path("a").write_text("a\t1\t2\t01\n" * 300 + '"b,c\t3\t4\tZZ\nd"e\t5\t6\tZZ\n')
    assert cli("run a -k 3 --columns 2,3 --json").json["points"] == 302


def reports(wrong_year):
    years = [2024, 2024, wrong_year, 2024]
    rows = (f"v{n},{year}-05-01T10:00:0{n}Z,{n},0\n" for n, year in enumerate(years))
    Path("a").write_text("van,time,lat,lon\n" + "".join(rows))
    return f"run a -k 9 {W} --max-age 10m --json"


@pytest.mark.parametrize("year", [2004, 2043])
def test_under_max_jump_only_the_row_with_the_wrong_year_is_bad(cli, year):
    result = cli(f"{reports(year)} --max-jump 1h --skip-bad").json
    assert sorted(center["id"] for center in result["centers"]) == ["v0", "v1", "v3"]
    assert "line 4: point 'v2'" in cli(f"{reports(year)} --max-jump 1h", status=2).err


def test_without_max_jump_a_row_that_expires_all_others_is_named(cli):
    assert "warning: a: line 4: the time of 'v2'" in cli(reports(2043)).err
    assert "warning" not in cli(reports(2024)).err


@pytest.mark.parametrize(
    "time", ["31 15.55", "31T15.55.30", "31_15-05", "31_15-05-30", "31T15:30.5", "31-05:00"]
)
def test_a_time_with_two_readings_stops_the_run(cli, time):
    Path("a").write_text(f"t,x\n2024-01-{time},1\n")
    assert "is ambiguous" in cli("run a -k 1 --time t --skip-bad", status=2).err


@pytest.mark.parametrize(
    ("time", "utc"),
    [
        ("2024-01-31+01:00", "2024-01-30 23:00"),
        ("2024-01-31Z", "2024-01-31 00:00"),
        ("2024-01-31T15-05:00", "2024-01-31 20:00"),
        ("2024-01-31-15:05", "2024-01-31 15:05"),
        ("20240131T150530.5+0100", "2024-01-31 14:05:30.5"),
        ("2024-W05-3T15:05", "2024-01-31 15:05"),
    ],
)
def test_the_rarer_forms_of_iso_8601(tmp_path, time, utc):
    (tmp_path / "a").write_text(f"t,x\n{time},1\n")
    expected = dt.datetime.fromisoformat(f"{utc}Z").timestamp()
    assert read(tmp_path / "a", time="t").times == [expected]


def test_parquet_keeps_late_dates_and_checks_its_pages(cli, tmp_path):
    late, path = dt.datetime(2500, 1, 2), tmp_path / "a"
    table = pa.table({"t": [late], "x": [1234.5]})
    settings = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    pq.write_table(
        table, path, use_deprecated_int96_timestamps=True, write_page_checksum=True, **settings
    )
    assert read(path, time="t").times == [late.replace(tzinfo=dt.UTC).timestamp()]
    path.write_bytes(path.read_bytes().replace(struct.pack("<d", 1234.5), struct.pack("<d", 7)))
    assert "damaged" in cli("run a -k 1", status=2).err


@pytest.mark.parametrize("columns", [("lat", "lon"), ()])
def test_a_feed_may_begin_with_greetings_that_lack_the_columns(monkeypatch, columns):
    records = [
        {"class": "VERSION", "major": 3},
        {"device": "a"},
        {"device": "a", "lat": 1, "lon": 2},
    ]
    chunks = iter([*(json.dumps(one).encode() + b"\n" for one in records), b""])
    monkeypatch.setattr(Stream, "_raw_chunks", lambda _: chunks)
    options = ReadOptions(columns=columns, id="device", metric="haversine", skip_bad=True)
    monkeypatch.setattr("kcactors.ingest.sources.streams.standard_input", int)
    reader = SourceReader(["-"], options, lambda _: None)
    assert [point for batch in reader.batches() for point in batch.points.tolist()] == [[1, 2]]
    assert reader.bad_rows.count == 2


def test_a_feed_that_breaks_off_leaves_the_result_so_far(cli, monkeypatch):
    is_applied, feed = threading.Event(), Feeder.feed

    def feed_and_tell(self, records):
        feed(self, records)
        is_applied.set()

    def send_and_reset():
        with server.accept()[0] as connection:
            connection.sendall(b"x,y\n1,2\n3,4\n5,6")
            is_applied.wait(60)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))

    monkeypatch.setattr(Feeder, "feed", feed_and_tell)
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=send_and_reset, daemon=True).start()
        outcome = cli("run -k 9 --json", f"tcp://127.0.0.1:{server.getsockname()[1]}", status=2)
    assert [center["point"] for center in outcome.json["centers"]] == [[1, 2], [3, 4]]
    assert "the feed broke off" in outcome.err
