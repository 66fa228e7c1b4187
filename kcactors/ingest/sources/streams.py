"""Open a file, standard input or a TCP feed as chunks of bytes, and undo gzip."""

import contextlib
import itertools
import os
import socket
import stat
import sys
import urllib.parse
import zlib
from collections.abc import Callable, Iterator

import attrs

from kcactors.errors import brief
from kcactors.ingest.problems import InputError

CHUNK_BYTES = 65_536
CONNECT_SECONDS = 10
_GZIP_MAGIC = b"\x1f\x8b"
_HEAD_BYTES = 4


@attrs.define(eq=False)
class Stream:
    """A source's bytes, as `chunks`, with any gzip undone.

    `head` is the start of those bytes, which `chunks` still yields. A stream with no `size` is a
    feed: it can be read only once, and may fall silent. The formats read from it.
    """

    source: str
    size: int | None
    _read: Callable[[int], bytes]
    head: bytes = attrs.field(default=b"", init=False)
    compressed: bool = attrs.field(default=False, init=False)
    chunks: Iterator[bytes] = attrs.field(init=False)
    _position: int = attrs.field(default=0, init=False)

    def __attrs_post_init__(self) -> None:
        self.head, self.chunks = _peek(self._raw_chunks())
        if self.head.startswith(_GZIP_MAGIC):
            self.compressed = True
            self.head, self.chunks = _peek(_gunzip(self.chunks))

    @property
    def is_feed(self) -> bool:
        return self.size is None

    @property
    def seekable(self) -> bool:
        return not (self.is_feed or self.compressed)

    def share_read(self) -> float | None:
        return min(self._position / self.size, 1.0) if self.size else None

    def _raw_chunks(self) -> Iterator[bytes]:
        while chunk := self._read(CHUNK_BYTES):
            self._position += len(chunk)
            yield chunk


@contextlib.contextmanager
def open_stream(source: str) -> Iterator[Stream]:
    if source == "-":
        if sys.stdin is None:
            raise InputError("it is closed; pipe data in, or name a file")
        # A thread left waiting on the lock of sys.stdin's buffer would abort Python's exit.
        yield Stream(source, None, lambda size: os.read(sys.stdin.fileno(), size))
    elif source.startswith("tcp://"):
        with _connect(source) as connection:
            yield Stream(source, None, connection.recv)
    elif "://" in source and not os.path.exists(source):
        raise InputError("only tcp:// is read directly; pipe a download into `kcactors run -`")
    else:
        with open(source, "rb", buffering=0) as file:
            details = os.fstat(file.fileno())
            size = details.st_size if stat.S_ISREG(details.st_mode) else None
            yield Stream(source, size, file.read)


def _connect(url: str) -> socket.socket:
    try:
        address = urllib.parse.urlsplit(url)
        if address.hostname and address.port:
            connection = socket.create_connection((address.hostname, address.port), CONNECT_SECONDS)
            connection.settimeout(None)
            return connection
    except OSError as error:
        raise InputError(
            f"cannot connect ({error.strerror or error}); check the address and start the feed"
        ) from error
    except ValueError:
        pass
    raise InputError(f"{brief(url)} is not an address; write tcp://HOST:PORT")


def _peek(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """Return enough of the start to tell the format, and all the chunks again."""
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) >= _HEAD_BYTES:
            break
    return head, itertools.chain([head], chunks)


def _gunzip(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Inflate a chunk at a time. GzipFile would wait to fill its buffer on a feed."""
    member = None
    try:
        for chunk in chunks:
            while chunk := chunk if member else chunk.lstrip(b"\0"):
                member = member or zlib.decompressobj(zlib.MAX_WBITS | 16)
                yield member.decompress(chunk, CHUNK_BYTES)
                if member.eof:
                    chunk, member = member.unused_data, None
                else:
                    chunk = member.unconsumed_tail
    except zlib.error as error:
        raise InputError(f"the gzip data is damaged ({error}); fetch it again") from error
    if member:
        raise InputError("the gzip data is cut short; fetch it again")
