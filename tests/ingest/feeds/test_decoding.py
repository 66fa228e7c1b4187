"""What a producer's lines come to, however they are cut into reads."""

import collections
import itertools
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kcactors.ingest.columns.choosing import ColumnChooser
from kcactors.ingest.feeds.decoding import FeedColumns, LineDecoder
from kcactors.ingest.feeds.splitting import LineSplitter
from kcactors.ingest.feeds.transport import as_lines
from kcactors.ingest.options import ReadOptions


def columns_for(dimension=None, **options):
    for name in {"columns", "time"} & options.keys():
        options[name] = tuple(options[name].split(","))
    return FeedColumns(ColumnChooser(ReadOptions(**options)), dimension, 4096, lambda _: None)


def decode(text, step, columns):
    """Each record as its id and its point, or None for a deletion; and the skips by cause."""
    lines, decoder = [line + "\n" for line in text.split("\n")], LineDecoder(columns)
    records, skips = [], collections.Counter()
    for start in range(0, len(lines), step):
        found = decoder.decode(lines[start : start + step], start)
        skips.update(cause for cause, _ in found.skips)
        for batch in found.batches:
            rows = zip(batch.ids, batch.points.tolist(), batch.deletes, strict=True)
            records += [(name, None if deletes else point) for name, point, deletes in rows]
    return records, skips


A, B = ("a", [1.5, 2.5]), ("b", [3.5, 4.5])
ON_EARTH = {"id": "id", "metric": "haversine"}
JSON_A, JSON_B = ({"id": name, "lat": lat, "lon": lon} for name, (lat, lon) in (A, B))
LINE_A, LINE_B = map(json.dumps, (JSON_A, JSON_B))
SBS = """\
8,2027/01/02,10:00:00.000,,37000,,,9.5,9.5,,,0,0,0,0
STA,,5,179,400AE7,10103,2027/01/02,10:00:00.000,2027/01/02,10:00:00.000,RM
MSG,8,1,1,c,1,2027/01/02,10:00:00.000,2027/01/02,10:00:00.000,,,,,,,,,,,,
MSG,4,1,1,c,1,2027/01/02,10:00:00.000,2027/01/02,10:00:00.000,,,420,90,,,0,,,,,0
MSG,3,1,1,a,1,2027/01/02,10:00:00.000,2027/01/02,10:00:00.000,,37000,,,1.5,2.5,,,,,,

MSG,1,1,1,a,1,2027/01/02,10:00:00.000,2027/01/02,10:00:00.000,DLH4AB  ,,,,,,,,,,,0
MSG,3,1,1,b,1,2027/01/02,10:00:00.000,2027/01/02,10:00:00.000,,37000,,,3.5,4.5,,,0,0,0,0"""
CASES = {
    "a receiver of aircraft": (SBS, {"id": "5", "columns": "15,16", "metric": "haversine"}),
    "a greeting in text": (f"Welcome to feed 1.2\n{LINE_A}\nPING\n{LINE_B}", ON_EARTH),
    "a greeting in JSON": (f'{{"version": 3, "minor": 1}}\n{LINE_A}\n{{}}\n{LINE_B}', ON_EARTH),
    "half a record first": (f'9.5, "lon": 9.5}}\n{LINE_A}\n[1, 2]\n{LINE_B}', ON_EARTH),
    "bad JSON": (
        f'{{"id\n{LINE_A}\n{"[" * 99}\n{{"id": "c", "lat": 91, "lon": 181}}\n{LINE_B}',
        ON_EARTH,
    ),
    "a header": ("hello\nid,lon,lat\nPING\nPING\na,2.5,1.5\nid,lon,lat\nb,4.5,3.5", ON_EARTH),
    "another header": ("id,lon,lat\na,2.5,1.5\nlat,id,lon\n3.5,b,4.5", ON_EARTH),
    "JSON above CSV": ('{"hello": 1}\nid,lat,lon\na,1.5,2.5\nb,3.5,4.5', ON_EARTH),
    "stray quotes": ('id,lat,lon\n"c,9,9\na,1.5,2.5\n"d,9,9\nb,3.5,4.5\ne",9', ON_EARTH),
    "no header": ("220 ready\nhi there\na;1.5;2.5\n17\nb;3.5;4.5", {"id": "1", "columns": "2,3"}),
    "arrays": ('{"hello": 1}\n["a", 1.5, 2.5]\n["b", 3.5, 4.5]', {"id": "1", "columns": "2,3"}),
    "a list on a line": (f"[]\n[{LINE_A}, {LINE_B}]", ON_EARTH),
    "a wrapper": (
        f'{{"ok": 1}}\n{{"d": {{"v": [{LINE_A}, {LINE_B}]}}}}',
        ON_EARTH | {"records": "d.v"},
    ),
    "nested keys": (
        "\n".join(json.dumps({"m": {"id": one["id"]}, "at": one}) for one in (JSON_A, JSON_B)),
        {"id": "m.id", "columns": "at.lat,at.lon"},
    ),
    "features": (
        json.dumps(
            {
                "type": "FeatureCollection",
                "features": [
                    {
                        "type": "Feature",
                        "id": n,
                        "geometry": {"type": "Point", "coordinates": p[::-1]},
                    }
                    for n, p in (A, B)
                ],
            }
        ),
        ON_EARTH,
    ),
}


@pytest.mark.parametrize("step", [1, 2, 3, 100])
@pytest.mark.parametrize("case", CASES)
def test_the_good_records_and_no_others(case, step):
    text, options = CASES[case]
    records, skips = decode(text, step, columns_for(**options))
    assert records == [A, B]
    lines_of_records = 1 if case in ("a list on a line", "a wrapper", "features") else 2
    assert skips.total() == text.count("\n") + 1 - lines_of_records


def test_each_skip_has_its_cause():
    bad = ["", "# alive", "PING", '{"id": "c"}', '{"id": "c", "lat": null, "lon": 1}']
    text = "\n".join([LINE_A, *bad, '{"id": "c", "lat": "north", "lon": 1}'])
    expected = {"no_data": 2, "malformed": 1, "incomplete": 2, "invalid": 1}
    assert decode(text, 100, columns_for(**ON_EARTH))[1] == expected


@pytest.mark.parametrize("step", [1, 100])
@pytest.mark.parametrize(
    "text",
    ['{"hi": 1}\n{"op": "delete", "id": "a"}', "op,id,lat,lon\ndelete,a", "op,id,x,y\nd,a,,"],
)
def test_a_deletion_does_not_wait_for_a_point(text, step):
    assert decode(text, step, columns_for(**ON_EARTH))[0] == [("a", None)]


def test_later_producers_follow_the_first():
    columns = columns_for(id="id")
    assert decode("id,y,x\na,1.5,2.5", 1, columns)[0] == [A]
    for text in ("b,3.5,4.5", "x,id,y\n4.5,b,3.5", '{"x": 4.5, "y": 3.5, "id": "b", "z": 9}'):
        assert decode(text, 1, columns)[0] == [B]
    assert decode('{"id": "beat", "count": 1, "load": 2}', 1, columns)[0] == []


@pytest.mark.parametrize("step", [1, 100])
def test_a_header_with_other_names_is_not_taken_for_a_greeting(step):
    columns = columns_for(**ON_EARTH)
    assert decode("id,lat,lon\na,1.5,2.5", step, columns)[0] == [A]
    assert decode("name,longitude,latitude\nb,4.5,3.5", step, columns)[0] == []
    assert decode("Hello, world\nb,3.5,4.5", step, columns)[0] == [B]


def test_a_heartbeat_of_the_wrong_dimension_is_no_point():
    records, _ = decode("1700000000\n1.5,2.5", 1, columns_for(dimension=2))
    assert [point for _, point in records] == [[1.5, 2.5]]


def test_an_odd_first_record_does_not_spoil_the_rest():
    lines = [json.dumps(JSON_A | {"t": time}) for time in [1.8e12, *[1.8e9] * 100]]
    assert len(decode("\n".join(lines), 1, columns_for(time="t", **ON_EARTH))[0]) > 80


JUNK = st.text(
    st.sampled_from('{}[]",:;\t 019.e-\\#idlaton\0\udc80é'), max_size=30
) | st.sampled_from(
    ["id,lat,lon", "1e999,1,1", '{"id": 1e999, "lat": NaN}', '{"features": 1}', "sep=;", "null"]
)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(JUNK, max_size=8), st.integers(1, 9), st.booleans())
def test_junk_never_costs_a_good_record(junk, step, is_json):
    good = [json.dumps(JSON_A | {"id": f"v{n}"}) if is_json else f"v{n},1.5,2.5" for n in range(9)]
    lines = itertools.chain.from_iterable(itertools.zip_longest(good, junk, fillvalue=""))
    text = "id,lat,lon\n" * (not is_json) + "\n".join(lines)
    records, _ = decode(text, step, columns_for(**ON_EARTH))
    assert [name for name, _ in records if str(name).startswith("v")] == [f"v{n}" for n in range(9)]


@pytest.mark.parametrize("size", [1, 2, 3, 7, 100])
@pytest.mark.parametrize("encoding", [None, "utf-16"])
def test_lines_are_whole_wherever_the_bytes_are_cut(size, encoding):
    data = ("é1\r\nb\rc\n" + "x" * 30 + "\nd\r\nhalf").encode(encoding or "utf-8-sig")
    splitter, lines, too_long = LineSplitter(encoding, 10), [], 0
    for start in range(0, len(data), size):
        whole, count = splitter.split(data[start : start + size])
        lines, too_long = lines + whole, too_long + count
        assert len(splitter.unfinished) <= 10
    assert (lines, too_long, splitter.unfinished) == (["é1\n", "b\n", "c\n", "d\n"], 1, "half")


def test_a_message_is_one_record_or_several():
    assert json.loads(as_lines(json.dumps(JSON_A, indent=2).encode()).splitlines()[0]) == JSON_A
    assert as_lines(f"{LINE_A}\n{LINE_B}".encode()) == f"{LINE_A}\n{LINE_B}\n".encode()
