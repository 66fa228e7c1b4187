"""Open a file, standard input or a TCP feed as chunks of bytes, unpacked and decompressed."""

import contextlib
import functools
import itertools
import os
import socket
import stat
import tempfile
from collections.abc import Callable, Iterator
from typing import IO

import attrs

from kcactors.ingest.feeds.address import Address, is_url
from kcactors.ingest.feeds.dialing import broke_off, cannot_connect, connect
from kcactors.ingest.feeds.receiving import standard_input
from kcactors.ingest.problems import InputError, Note
from kcactors.ingest.sources import archives
from kcactors.ingest.sources.compression import CHUNK_BYTES, decompress, find_compression

_HEAD_BYTES = 4


@attrs.define(eq=False)
class Stream:
    """A source's bytes, as `chunks`, with any compression undone.

    `head` is the start of those bytes, which `chunks` still yields. A stream with no `size` is a
    feed: it can be read only once, and may fall silent. The formats read from it.
    """

    source: str
    size: int | None
    _read: Callable[[int], bytes]
    _member: str | None = None
    _is_packed: bool = False
    """Whether the chunks differ from the bytes of the file."""
    head: bytes = attrs.field(default=b"", init=False)
    chunks: Iterator[bytes] = attrs.field(init=False)
    _position: int = attrs.field(default=0, init=False)

    def __attrs_post_init__(self) -> None:
        self.head, self.chunks = _peek(self._raw_chunks())
        if compression := find_compression(self.head):
            self._is_packed = True
            self.head, self.chunks = _peek(decompress(self.chunks, compression))

    @property
    def is_feed(self) -> bool:
        return self.size is None

    @property
    def is_archive(self) -> bool:
        """Whether it is a zip archive whose index, at the end of the file, can be read."""
        return self.head.startswith(archives.SIGNATURES) and not (self.is_feed or self._is_packed)

    def share_read(self) -> float | None:
        return min(self._position / self.size, 1.0) if self.size else None

    @contextlib.contextmanager
    def as_file(self) -> Iterator[IO[bytes]]:
        """The same bytes, for a format that cannot be read from front to back. A feed has none."""
        if not self._is_packed:
            with open(self.source, "rb", buffering=0) as file:
                yield file
            return
        with tempfile.TemporaryFile() as copy:
            with open_stream(self.source, self._member, lambda _: None) as again:
                copy.writelines(again.chunks)
            yield copy

    def _raw_chunks(self) -> Iterator[bytes]:
        try:
            while chunk := self._read(CHUNK_BYTES):
                self._position += len(chunk)
                yield chunk
        except OSError as error:
            if not self.is_feed:
                raise
            raise broke_off(error) from error


def is_feed(source: str) -> bool:
    """Whether a source can be read only once. It is not opened, since that may start a feed."""
    if source == "-" or is_url(source):
        return True
    if "://" in source and not os.path.exists(source):
        raise InputError(
            "only tcp, tls, ws, wss, listen and udp are read directly; pipe a download into "
            "`kcactors run -`"
        )
    return not stat.S_ISREG(os.stat(source).st_mode)


@contextlib.contextmanager
def open_stream(source: str, member: str | None, note: Note) -> Iterator[Stream]:
    """Of a zip archive, it opens the named member, or else the only one that holds data."""
    if source == "-":
        yield Stream(source, None, functools.partial(os.read, standard_input()))
    elif source.startswith("tcp://"):
        with _connect(source) as connection:
            yield Stream(source, None, connection.recv)
    else:
        size = None if is_feed(source) else os.path.getsize(source)
        with open(source, "rb", buffering=0) as file:
            stream = Stream(source, size, file.read)
            if stream.is_archive:
                with archives.open_member(source, member, note) as (size, read):
                    yield Stream(source, size, read, member, is_packed=True)
            else:
                yield stream


def _connect(url: str) -> socket.socket:
    try:
        connection = connect(Address.parse(url))
    except OSError as error:
        raise cannot_connect(error) from error
    connection.settimeout(None)
    return connection


def _peek(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """Return enough of the start to tell the format, and all the chunks again."""
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) >= _HEAD_BYTES:
            break
    return head, itertools.chain([head], chunks)
