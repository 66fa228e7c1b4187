"""Turn bytes into numbered lines, whatever their encoding and line ends."""

import codecs
import collections
import io
import itertools
from collections.abc import Iterator

from kcactors.ingest.problems import MAX_LINE_CHARACTERS, InputError
from kcactors.ingest.sources.encodings import choose_encoding
from kcactors.ingest.sources.streams import Stream

_END_OF_FILE_MARK = "\x1a"  # DOS tools still append it.


class Lines:
    """An iterator of lines, each ending in a newline, that can look ahead.

    It holds the lines that have been decoded but not yet returned. `number` and `characters`
    count only those returned, so looking ahead changes neither. The text formats read from it.
    """

    def __init__(self, stream: Stream, encoding: str | None) -> None:
        self.is_feed = stream.is_feed
        self.number = 0  # The number of the line that was returned last.
        self.characters = 0  # The length of all the lines returned so far.
        self._buffered: collections.deque[str] = collections.deque()
        encoding = choose_encoding(stream.head, encoding)
        self._groups = self._split(self._decode(stream.chunks, encoding))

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

    def skip(self, count: int) -> None:
        collections.deque(itertools.islice(self, count), maxlen=0)

    def ahead(self) -> Iterator[tuple[str, bool]]:
        """Yield the coming lines without using them up, each with whether a wait would follow."""
        index = 0
        while index < len(self._buffered) or self._fill():
            index += 1
            yield self._buffered[index - 1], self.is_feed and index == len(self._buffered)

    def _fill(self) -> bool:
        group = next(self._groups, [])
        self._buffered.extend(group)
        return bool(group)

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

    def _split(self, texts: Iterator[str]) -> Iterator[list[str]]:
        unfinished = ""
        for text in texts:
            *lines, unfinished = (unfinished + text).split("\n")
            # A chunk is far shorter than the limit, so only a line that spans chunks can pass it.
            if len(lines[0] if lines else unfinished) > MAX_LINE_CHARACTERS:
                raise InputError(
                    f"line {self.number + len(self._buffered) + 1} is longer than the limit of "
                    f"{MAX_LINE_CHARACTERS:,} characters; write one record to a line"
                )
            if lines:
                yield [line + "\n" for line in lines]
        if unfinished := unfinished.rstrip(_END_OF_FILE_MARK):
            yield [unfinished + "\n"]
