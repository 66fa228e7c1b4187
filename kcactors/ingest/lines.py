"""Turn bytes into numbered lines, whatever their encoding and line ends."""

import codecs
import collections
import io
import itertools
import re
from collections.abc import Iterator

from kcactors.ingest.problems import MAX_LINE_CHARACTERS, InputError
from kcactors.ingest.streams import Stream

NOT_UTF8 = (
    "is not UTF-8; name the file's code page with --encoding, "
    "such as cp1252, cp1251, gbk, cp932 or cp949"
)

# UTF-32's mark starts with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_END_OF_FILE_MARK = "\x1a"  # DOS tools still append it.


def has_stray_bytes(text: str) -> bool:
    """Whether `text` holds bytes that were not UTF-8."""
    return _STRAY_BYTES.search(text) is not None


def as_western(text: str) -> str:
    """Read the bytes that were not UTF-8 as Windows-1252."""
    return _STRAY_BYTES.sub(
        lambda run: run[0].encode("ascii", "surrogateescape").decode("cp1252", "replace"), text
    )


def _marked_encoding(head: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), None)


def _unmarked_utf16(head: bytes) -> str | None:
    zeros = [byte == 0 for byte in head[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else None


class Lines:
    """An iterator of lines, each ending in a newline, that can look ahead."""

    def __init__(self, stream: Stream, encoding: str | None) -> None:
        self.live = stream.live
        self.number = 0  # Of the line returned last.
        self.characters = 0  # Returned so far.
        self._waiting: collections.deque[str] = collections.deque()
        encoding = _marked_encoding(stream.head) or encoding or _unmarked_utf16(stream.head)
        self._groups = self._split(self._decode(stream.chunks, encoding))

    def __iter__(self) -> Iterator[str]:
        while self._waiting or self._fill():
            line = self._waiting.popleft()
            self.number += 1
            self.characters += len(line)
            yield line

    @property
    def would_wait(self) -> bool:
        """Whether the next line has yet to arrive, so that what is in hand should be passed on."""
        return self.live and not self._waiting

    def skip(self, count: int) -> None:
        collections.deque(itertools.islice(self, count), maxlen=0)

    def ahead(self) -> Iterator[tuple[str, bool]]:
        """Yield the coming lines without using them up, each with whether a wait would follow."""
        index = 0
        while index < len(self._waiting) or self._fill():
            index += 1
            yield self._waiting[index - 1], self.live and index == len(self._waiting)

    def _fill(self) -> bool:
        group = next(self._groups, [])
        self._waiting.extend(group)
        return bool(group)

    def _decode(self, chunks: Iterator[bytes], encoding: str | None) -> Iterator[str]:
        # With no encoding named, stray bytes are kept: they matter only in a cell that is used.
        errors = "surrogateescape" if encoding in (None, "utf-8") else "strict"
        decoder = io.IncrementalNewlineDecoder(
            codecs.getincrementaldecoder(encoding or "utf-8")(errors), translate=True
        )
        try:
            for chunk in chunks:
                # Joined files carry a byte-order mark at each seam.
                yield decoder.decode(chunk).replace("\ufeff", "")
            yield decoder.decode(b"", final=True)
        except UnicodeError as error:
            raise InputError(
                f"the text after line {self.number} is not {encoding} ({error}); "
                "name its encoding with --encoding"
            ) from error

    def _split(self, texts: Iterator[str]) -> Iterator[list[str]]:
        unfinished = ""
        for text in texts:
            *lines, unfinished = (unfinished + text).split("\n")
            # A chunk is far shorter than the limit, so only a carried line can pass it.
            if len(lines[0] if lines else unfinished) > MAX_LINE_CHARACTERS:
                raise InputError(
                    f"line {self.number + len(self._waiting) + 1} is longer than the limit of "
                    f"{MAX_LINE_CHARACTERS:,} characters; write one record to a line"
                )
            if lines:
                yield [line + "\n" for line in lines]
        if unfinished := unfinished.rstrip(_END_OF_FILE_MARK):
            yield [unfinished + "\n"]
