"""Live sources, backpressure and limits."""

import itertools
import socket
import threading
import zlib

import pytest

from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import InputError
from kcactors.ingest.reader import SourceReader
from tests.ingest.peers import tcp_feed
from tests.ingest.reading import read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_feed_may_be_cut_anywhere(encoding):
    content = 'Title\r\nid;x\r\n"é\r\ne";1,5\r\nb;2\r\n'.encode(encoding)
    with tcp_feed(bytes([byte]) for byte in content) as source:
        result = read(source, id="id")
    assert (result.ids, result.points) == (["é\ne", "b"], [[1.5], [2]])


def test_a_feed_keeps_its_order_of_arrival():
    with tcp_feed([b"t,x\n9,1\n2,2\n"]) as source:
        assert read(source, time="t").times == [9, 2]


def flushed_gzip(content: bytes) -> bytes:
    packer = zlib.compressobj(wbits=31)
    return packer.compress(content) + packer.flush(zlib.Z_SYNC_FLUSH)


@pytest.mark.parametrize(
    "start",
    [
        *(b"x,y\n1,2\n", b"1 2\n\n", b'{"x": 1, "y": 2}\n\n', flushed_gzip(b"x,y\n1,2\n")),
        *(b'[\n{"x": 1, "y": 2},\n', b"at\nPOINT (1 2)\n", b"x,y\n1,2\nx,y\n"),
    ],
)
def test_a_record_is_passed_on_while_the_feed_is_silent(start):
    received, gave_up = threading.Event(), threading.Event()

    def chunks():
        yield start
        if not received.wait(20):
            gave_up.set()

    with tcp_feed(chunks()) as source:
        batches = SourceReader([source], ReadOptions(), print).batches()
        assert next(batches).points.tolist() == [[1, 2]]
        received.set()
        batches.close()
    assert not gave_up.is_set()


async def test_an_endless_feed_is_read_only_on_demand():
    with tcp_feed(itertools.repeat(b"1,2\n" * 10_000)) as source:
        async with SourceReader([source], ReadOptions(), print).open_batches() as batches:
            first, second = await anext(batches), await anext(batches)
    assert first.ids + second.ids == list(range(len(first) + len(second)))
    assert max(len(first), len(second)) <= 1000


@pytest.mark.parametrize(
    ("start", "endless", "message"),
    [
        (b"x,y\n1,2\n", b"1", "line 3 is longer than the limit of 1,048,576"),
        (b'x,y\n1,2\n"', b"1,2\n", "line 3 has a field longer than the limit of 131,072"),
        (b"x,y\n1,2\n", b'"a\n",', "line 3 is longer than the limit of 1,048,576"),
        (b'{"x": 1}\n' + b"[" * 100_000 + b"\n", b"\n", "line 2 nests deeper than the limit of 32"),
        (b'[{"x": 1}, {"x": "', b"a", "record 2 is longer than the limit of 1,048,576"),
        (b'[{"x": 1},\n', b"[", "record 2 nests deeper than the limit of 32"),
        (b'[\n{"x": ', b"1", "number of 4,000 digits"),
        (b"1," * 70_000 + b"\n", b"\n", "limit of 65,536 columns"),
    ],
    ids=["line", "field", "row", "nesting", "record", "record nesting", "digits", "columns"],
)
def test_input_past_a_limit_is_refused_without_reading_on(start, endless, message):
    feed = tcp_feed(itertools.chain([start], itertools.repeat(endless * 10_000)))
    with feed as source, pytest.raises(InputError, match=message):
        read(source, skip_bad=True)


def test_brackets_inside_text_are_not_nesting(parse):
    assert parse('{"x": 1, "note": "\\"' + "[" * 100 + '"}').points == [[1]]


def test_a_feed_that_is_not_there():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot connect"):
            read(f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    for address in ("tcp://127.0.0.1", "tcp://127.0.0.1:port"):
        with pytest.raises(InputError, match="write tcp://HOST:PORT"):
            read(address)
