"""Cuts a stream of bytes into lines, in bounded memory and linear time."""

import re

from kcactors.errors import ServerError

# The first bytes of HTTP, or of TLS on a plain port. Such connections are closed, because a web
# page could otherwise make a browser send updates to a port on the user's machine.
FOREIGN_OPENING = re.compile(
    rb"(?:GET|HEAD|POST|PUT|DELETE|CONNECT|OPTIONS|TRACE|PATCH) |[A-Z-]+ [/*]|\x16\x03"
)


class LineBuffer:
    """Holds the bytes that one end of a connection has received and not yet taken as lines.

    After a line that is too long, `is_skipping` is true until its newline has been dropped.
    """

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._searched = 0  # No newline lies before this offset.
        self.is_skipping = False

    @property
    def is_within_line(self) -> bool:
        """Whether a line has begun and has not been taken or skipped yet."""
        return self.is_skipping or bool(self._buffer)

    @property
    def may_hold_a_line(self) -> bool:
        return len(self._buffer) > self._searched

    def feed(self, data: bytes | bytearray) -> None:
        """Append bytes that have arrived."""
        self._buffer += data

    def pop(self, longest: int) -> bytearray | None:
        """Return the next line without its newline, or None until it is whole.

        A line of more than `longest` bytes raises `ServerError` once, even before it has ended.
        """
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
