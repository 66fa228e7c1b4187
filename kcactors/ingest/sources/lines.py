"""Turn bytes into numbered lines, whatever their encoding and line ends."""

import codecs
import collections
import io
import itertools
from collections.abc import Iterator
from typing import Self

from kcactors.ingest.problems import MAX_LINE_CHARACTERS, InputError
from kcactors.ingest.sources.encodings import choose_encoding
from kcactors.ingest.sources.streams import Stream

END_OF_FILE_MARK = "\x1a"  # DOS tools still append it.


class Lines:
    """An iterator of lines, each ending in a newline, that can look ahead.

    It holds the lines that have been decoded but not yet returned. `number` and `characters`
    count only those returned, so looking ahead changes neither. The text formats read from it.
    """

    def __init__(self, stream: Stream | None, encoding: str | None) -> None:
        self.is_feed = stream is not None and stream.is_feed
        self.number = 0  # The number of the line that was returned last.
        self.characters = 0  # The length of all the lines returned so far.
        self._buffered: collections.deque[str] = collections.deque()
        self._unfinished = ""  # The text that follows those lines.
        self._texts: Iterator[str] = iter(())
        if stream is not None:
            self._texts = self._decode(stream.chunks, choose_encoding(stream.head, encoding))

    @classmethod
    def of(cls, texts: list[str], before: int = 0) -> Self:
        """Lines that are in hand, and that follow the line of the number `before`."""
        lines = cls(None, None)
        lines.number = before
        lines._buffered.extend(texts)
        return lines

    def __iter__(self) -> Iterator[str]:
        while self._buffered or self._fill():
            line = self._buffered.popleft()
            self.number += 1
            self.characters += len(line)
            yield line

    @property
    def would_wait(self) -> bool:
        """Whether the next line has yet to arrive, so that what is in hand should be passed on."""
        return self.is_feed and not self._buffered

    @property
    def in_hand(self) -> list[str]:
        return list(self._buffered)

    def skip(self, count: int) -> None:
        collections.deque(itertools.islice(self, count), maxlen=0)

    def ahead(self) -> Iterator[tuple[str, bool]]:
        """Yield the coming lines without using them up, each with whether a wait would follow."""
        index = 0
        while index < len(self._buffered) or self._fill():
            index += 1
            yield self._buffered[index - 1], self.is_feed and index == len(self._buffered)

    def starts_ahead(self) -> Iterator[str]:
        """Like `ahead`, but end with the start of a line that is too long, instead of an error."""
        index = 0
        while True:
            if index < len(self._buffered):
                yield self._buffered[index]
                index += 1
            elif len(self._unfinished) > MAX_LINE_CHARACTERS:
                yield self._unfinished
                return
            elif not self._read_text():
                return

    def rest(self) -> Iterator[str]:
        """All the coming text, in pieces, for a format in which lines mean nothing."""
        return itertools.chain(["".join(self._buffered) + self._unfinished], self._texts)

    def _fill(self) -> bool:
        count = len(self._buffered)
        while len(self._buffered) == count:
            if len(self._unfinished) > MAX_LINE_CHARACTERS:
                raise InputError(
                    f"line {self.number + count + 1} is longer than the limit of "
                    f"{MAX_LINE_CHARACTERS:,} characters; write one record to a line"
                )
            if not self._read_text():
                return False
        return True

    def _read_text(self) -> bool:
        """Take in one more piece of text. Return False once there is no more."""
        if (text := next(self._texts, None)) is None:
            if not (last := self._unfinished.rstrip(END_OF_FILE_MARK)):
                return False
            self._unfinished, text = last, "\n"
        self._unfinished += text
        *lines, unfinished = self._unfinished.split("\n")
        # A chunk is far shorter than the limit, so only a line that spans chunks can pass it.
        if lines and len(lines[0]) <= MAX_LINE_CHARACTERS:
            self._buffered.extend([line + "\n" for line in lines])
            self._unfinished = unfinished
        return True

    def _decode(self, chunks: Iterator[bytes], encoding: str | None) -> Iterator[str]:
        # With no encoding named, stray bytes are kept: they matter only in a cell that is used.
        errors = "surrogateescape" if encoding in (None, "utf-8") else "strict"
        decoder = io.IncrementalNewlineDecoder(
            codecs.getincrementaldecoder(encoding or "utf-8")(errors), translate=True
        )
        try:
            for chunk in chunks:
                # Concatenated files have a byte-order mark at the start of each part.
                yield decoder.decode(chunk).replace("\ufeff", "")
            yield decoder.decode(b"", final=True)
        except UnicodeError as error:
            raise InputError(
                f"the text after line {self.number} is not {encoding} ({error}); "
                "name its encoding with --encoding"
            ) from error
