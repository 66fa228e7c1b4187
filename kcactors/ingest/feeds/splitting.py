"""Cuts one producer's bytes into whole lines, in bounded memory."""

import codecs
import io


class LineSplitter:
    """`unfinished` is the start of a line whose end has yet to come."""

    def __init__(self, encoding: str | None, longest: int) -> None:
        # As in a file, stray bytes are kept: they matter only in a cell that is used.
        errors = "surrogateescape" if encoding in (None, "utf-8") else "replace"
        self._decode = codecs.getincrementaldecoder(encoding or "utf-8")(errors).decode
        self._longest = longest
        self.unfinished = ""
        self._is_skipping = self._ended_in_return = False

    def split(self, data: bytes) -> tuple[list[str], int]:
        """The lines that are now whole, each with a newline, and how many were too long."""
        if not (text := self._decode(data).replace("\ufeff", "")):
            return [], 0
        was_return, self._ended_in_return = self._ended_in_return, text.endswith("\r")
        text = text.removeprefix("\n" * was_return).replace("\r\n", "\n").replace("\r", "\n")
        if self._is_skipping:
            _, newline, text = text.partition("\n")
            self._is_skipping = not newline
        whole, newline, self.unfinished = (self.unfinished + text).rpartition("\n")
        lines = kept = io.StringIO(whole + newline).readlines()
        if len(whole) > self._longest:
            kept = [line for line in lines if len(line) <= self._longest + 1]
        if is_too_long := len(self.unfinished) > self._longest:
            self.unfinished, self._is_skipping = "", True
        return kept, len(lines) - len(kept) + is_too_long
