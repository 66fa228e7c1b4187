"""NDJSON, .npy and Parquet."""

import datetime as dt
import gzip
import io
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from kcactors.ingest.problems import InputError
from tests.ingest.peers import tcp_feed
from tests.ingest.reading import read

ARRAY = np.random.default_rng(0).integers(0, 100, (2500, 3))


def npy(array) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def parquet(**columns) -> bytes:
    buffer = io.BytesIO()
    pq.write_table(pa.table(columns), buffer, row_group_size=700)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ('{"x": 1.5, "y": 2}\n\n{"y": 4, "x": 3, "extra": null}', {}),
        ('// log\r\n{"x": "1.5", "y": "2"}\r\n{"x": 3, "y": "4"}\r\n', {}),
        ('{"point": [1.5, 2], "score": 9}\n{"point": [3, 4]}\n', {}),
        ('{"at": {"Lon": 2, "Lat": 1.5}}\n{"at": {"Lon": 4, "Lat": 3}}', {"metric": "haversine"}),
        ('{"g": {"c": [2, 1.5]}}\n{"g": {"c": [4, 3]}}\n', {"columns": "g.c.1,g.c.0"}),
        ("[1.5, 2]\n[3, 4]\n", {}),
    ],
)
def test_shapes_of_json_records(parse, text, options):
    for content in (text, text.encode("utf-16"), gzip.compress(text.encode())):
        assert parse(content, **options).points == [[1.5, 2], [3, 4]]


def test_json_ids_keep_their_type_through_a_sort(parse):
    ids = ['"007"', "7", "8.0", str(2**70), r'"\ud800"']
    text = "".join(f'{{"id": {i}, "t": 1, "x": 0}}\n' for i in ids)
    assert parse(text, id="id", time="t").ids == ["007", 7, 8, 2**70, "\ud800"]


def test_an_operation_may_first_appear_late(parse):
    text = '{"id": 1, "point": [1, 2]}\n' * 1500 + '{"op": "delete", "id": 1}\n'
    assert parse(text, id="id").deletes == [False] * 1500 + [True]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"id": 2, "p": [1, NaN]}', "column 'p': nan is not a finite number"),
        ('{"id": 2, "p": [1, true]}', "column 'p': True is not a number"),
        ('{"id": 2, "p": [1, 1' + "0" * 400 + "]}", "is not a finite number"),
        ('{"id": 2, "p": [1, 1' + "0" * 5000 + "]}", "too many digits"),
        ('{"id": 2, "p": [1]}', "is not a list of 2 numbers"),
        ('{"id": 2}', "column 'p'"),
        ('{"id": [2], "p": [1, 2]}', "is not an id"),
        ('{"id": 2, "op": "explode", "p": [1, 2]}', "'explode' is not an operation"),
        ('{"id": 2, "p": [1, 2]', "is not JSON"),
        ("5", "is not a JSON object"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_json_record_is_named_or_skipped(parse, line, message):
    text = f'{{"id": 1, "p": [1, 2]}}\n{line}\n{{"id": 3, "p": [3, 4]}}\n'
    with pytest.raises(InputError, match=f"line 2.*{message}"):
        parse(text, id="id")
    result = parse(text, id="id", skip_bad=True)
    assert (result.ids, result.points, result.skipped) == ([1, 3], [[1, 2], [3, 4]], 1)


@pytest.mark.parametrize("dtype", ["<f8", ">f4", "u1", "f2"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_arrays_of_any_type_and_layout(parse, dtype, order):
    result = parse(npy(ARRAY.astype(dtype, order=order)))
    assert (result.ids, result.points) == (list(range(2500)), ARRAY.tolist())


def test_columns_of_an_array(parse):
    result = parse(npy(ARRAY.astype(float)), id="1", columns="3,2")
    assert (result.ids, result.points) == (ARRAY[:, 0].tolist(), ARRAY[:, :0:-1].tolist())
    assert parse(npy(np.array([1.0, 2.0]))).points == [[1], [2]]
    assert parse(npy(np.empty((0, 2)))).points == []


def test_a_structured_array_has_named_columns(parse):
    array = np.array([("007", "1970-01-02", (1, 2))], [("id", "U3"), ("t", "M8[ns]"), ("p", "2f4")])
    result = parse(npy(array), id="id", time="t")
    assert (result.ids, result.times, result.points) == (["007"], [86400], [[1, 2]])


@pytest.mark.filterwarnings("ignore:Stored array in format")
@pytest.mark.parametrize(
    ("name", "count", "version"), [("经度", 2, 3), ("c", 900, 1), ("名", 5000, 3)]
)
def test_a_header_may_be_long_and_in_any_script(parse, name, count, version):
    names = [f"{name}{number}" for number in range(count)]
    content = npy(np.array([tuple(range(count))], [(name, "f4") for name in names]))
    assert content[6] == version
    assert parse(content, columns=f"{names[-1]},{names[0]}").points == [[count - 1, 0]]


def test_what_is_read_out_of_order_may_be_compressed_but_not_a_feed(parse):
    for content in (npy(np.asfortranarray(ARRAY)), parquet(v=ARRAY.tolist())):
        assert parse(gzip.compress(content)).points == ARRAY.tolist()
        with tcp_feed([content]) as feed, pytest.raises(InputError, match="name the file itself"):
            read(feed)


@pytest.mark.parametrize(
    "column",
    [
        pa.array([b"1", b"\xff"]).view(pa.string()),
        pa.array([0, 2**31 - 1], pa.date32()),
        pa.array([0, 2**62], pa.timestamp("us")),
        pa.array([[0], [2**62]], pa.list_(pa.timestamp("us"))),
    ],
    ids=lambda column: str(column.type),
)
def test_a_value_with_no_python_form_matters_only_where_it_is_used(parse, column):
    content = parquet(x=[1.5, 2.5], y=[3.0, 4.0], ts=column)
    assert parse(content).points == [[1.5, 3], [2.5, 4]]
    if not pa.types.is_list(column.type):
        with pytest.raises(InputError, match="row 1, column 'ts': an unreadable value"):
            parse(content, time="ts")


def test_parquet_columns_and_lists(parse):
    ids = [f"{n:04}" for n in range(2500)]
    stamps = pa.array([n * 10**9 for n in range(2500)], pa.timestamp("ns", "Asia/Kolkata"))
    x, y, z = ARRAY.astype(float).T
    for coordinates in ({"x": x, "y": y, "z": z}, {"v": ARRAY.astype(float).tolist()}):
        result = parse(parquet(id=ids, t=stamps, **coordinates), id="id", time="t")
        assert (result.ids, result.times) == (ids, list(range(2500)))
        assert result.points == ARRAY.tolist()
    assert parse(parquet(day=[dt.date(1970, 1, 2)], x=[1]), time="day").times == [86400]


def test_parquet_without_its_extra_says_what_to_install(parse, monkeypatch):
    content = parquet(x=[1.0])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"\.\[parquet\]"):
        parse(content)


REFUSED = {
    "never loaded": npy(np.array([{"a": 1}], dtype=object)),
    "not real numbers": npy(np.ones((2, 2), complex)),
    r"shape \(2, 2, 2\)": npy(np.ones((2, 2, 2))),
    "npy data is cut short": npy(ARRAY)[:-8],
    "header is damaged": npy(ARRAY).replace(b"shape", b"sh'(("),
    "version 9 of .npy": npy(ARRAY).replace(b"NUMPY\x01", b"NUMPY\x09"),
    "limit of 1,048,576 bytes": b"\x93NUMPY\x02\x00\xff\xff\xff\x7f",
    "row 1, column '2': nan": npy(np.array([[1, 2], [3, np.nan]])),
    "row 1, column 'x': the value is empty": parquet(x=[1.0, None]),
    "Parquet data cannot be read": parquet(x=[1.0])[:-20],
    "gzip data is cut short": gzip.compress(b"x\n1\n" * 10)[:-6],
    "gzip data is damaged": b"\x1f\x8b" + b"x" * 50,
    "line 1 is not UTF-8.*--encoding": '{"x": 1, "name": "表"}'.encode("cp932"),
    "not utf-16": "x\n1\n".encode("utf-16") + b"\0",
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_read_says_why(parse, message):
    with pytest.raises(InputError, match=message):
        parse(REFUSED[message])
