"""What every kind of live source offers to a `Feed`."""

from typing import NamedTuple

import msgspec

READ_BYTES = 1 << 17  # What is waiting goes to the engine together, up to about this much.


class Arrival(NamedTuple):
    """Bytes from one producer, or None at the end of its connection."""

    producer: int
    data: bytes | None


class FeedTransport:
    """One thread at a time calls it. It reads only when asked, which holds back a quick peer."""

    has_ended = False

    def receive(self, seconds: float) -> list[Arrival]:
        """Wait about so long for something, and add all else that is waiting."""
        raise NotImplementedError

    def note_records(self) -> None:
        """Hear that what came last held records."""

    def close(self) -> None:
        raise NotImplementedError


def as_lines(message: bytes) -> bytes:
    """A datagram or a WebSocket's message is whole, so it needs no newline of its own."""
    body = message.rstrip(b"\r\n")
    if b"\n" in body and body.lstrip().startswith((b"{", b"[")):
        try:
            msgspec.json.decode(body, type=msgspec.Raw)
        except (msgspec.DecodeError, RecursionError):
            pass
        else:  # It is one value that was printed over several lines.
            body = body.replace(b"\r", b"").replace(b"\n", b" ")
    return body + b"\n"
