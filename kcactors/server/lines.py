"""Cuts a stream of bytes into lines, in bounded memory and linear time."""

from kcactors.errors import ServerError


class LineBuffer:
    def __init__(self) -> None:
        self._buffer = bytearray()
        self._searched = 0  # No newline lies before this.
        self.is_skipping = False  # The rest of a line that was too long.

    @property
    def is_within_line(self) -> bool:
        return self.is_skipping or bool(self._buffer)

    def feed(self, data: bytes | bytearray) -> None:
        self._buffer += data

    def pop(self, longest: int) -> bytearray | None:
        """The next line, or None until it is whole. One that is too long raises, once and early."""
        buffer = self._buffer
        end = buffer.find(b"\n", self._searched)
        if self.is_skipping:
            self._drop(end)
            return None if end < 0 else self.pop(longest)
        if (len(buffer) if end < 0 else end) > longest:
            self._drop(end)
            raise ServerError(
                f"the line is longer than {longest:,} bytes; send smaller batches, "
                "or raise the server's --max-line",
                "line_too_long",
            )
        if end < 0:
            self._searched = len(buffer)
            return None
        line, self._searched = buffer[:end], 0
        del buffer[: end + 1]
        return line

    def _drop(self, end: int) -> None:
        del self._buffer[: None if end < 0 else end + 1]
        self._searched, self.is_skipping = 0, end < 0
