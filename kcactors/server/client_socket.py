"""A client's socket, with a deadline on everything that the client could hold up."""

import contextlib
import math
import socket
import ssl
from collections.abc import Iterable

import trio

_CHUNK_BYTES = 1 << 16
_SEND_TIMEOUT_WHEN_STOPPING = 2.0
_LINGER_SECONDS, _QUIET_SECONDS = 2.0, 0.1


class ClientSocket:
    """The server's end of one connection, with TLS if the server has it.

    `Acceptor` makes it and stops it, and the client's `ConnectionHandler` does the I/O. One task
    receives. Replies and events are sent from two tasks, and a lock keeps their lines whole.
    """

    def __init__(
        self, plain: trio.SocketStream, tls: ssl.SSLContext | None, send_timeout: float
    ) -> None:
        self._plain, self._send_timeout = plain, send_timeout
        self._stream: trio.abc.Stream = plain
        if tls is not None:
            # A request that is cut short is never valid JSON, so an abrupt end is harmless.
            self._stream = trio.SSLStream(plain, tls, server_side=True, https_compatible=True)
        self._receiving, self._sending = trio.CancelScope(), trio.CancelScope()
        self._send_lock = trio.StrictFIFOLock()
        self.is_stopping = False
        self._deadline = math.inf
        self.name = "a client"
        with contextlib.suppress(OSError):  # It may be gone already.
            self.name = "{}:{}".format(*plain.socket.getpeername())
            plain.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, True)

    def set_timeout(self, seconds: float) -> None:
        """Make sending and receiving that start later time out `seconds` from now."""
        self._deadline = trio.current_time() + seconds

    def stop(self) -> None:
        """Receive no more, and wait only briefly for a client that does not read."""
        self.is_stopping = True
        self._send_timeout = min(self._send_timeout, _SEND_TIMEOUT_WHEN_STOPPING)
        self._receiving.cancel()
        self._sending.deadline = min(
            self._sending.deadline, trio.current_time() + self._send_timeout
        )

    async def do_handshake(self) -> None:
        """Finish the TLS handshake, if there is one. Raises `TooSlowError` after the timeout."""
        if isinstance(self._stream, trio.SSLStream):
            with trio.CancelScope(deadline=self._deadline) as self._receiving:
                await self._stream.do_handshake()
            if self._receiving.cancelled_caught:
                raise trio.TooSlowError

    async def receive(self, deadline: float) -> bytes | bytearray | None:
        """Return some bytes, `b""` at the end of the stream, or None after `deadline` or `stop`."""
        if not self.is_stopping:
            with trio.CancelScope(deadline=min(deadline, self._deadline)) as self._receiving:
                return await self._stream.receive_some(_CHUNK_BYTES)
        return None

    async def send(self, pieces: Iterable[bytes]) -> None:
        """Send whole lines. Raises `TooSlowError` if the client has stopped reading."""
        async with self._send_lock:
            for piece in pieces:
                for start in range(0, len(piece), _CHUNK_BYTES):
                    deadline = min(self._deadline, trio.current_time() + self._send_timeout)
                    with trio.CancelScope(deadline=deadline) as self._sending:
                        await self._stream.send_all(piece[start : start + _CHUNK_BYTES])
                    if self._sending.cancelled_caught:
                        raise trio.TooSlowError

    async def finish_sending(self) -> None:
        """Wait for the line that another task may be sending, and let none follow it."""
        await self._send_lock.acquire()

    async def linger(self) -> None:
        """Read until the client is quiet, as closing over unread bytes discards unsent replies."""
        with trio.move_on_after(_LINGER_SECONDS):
            await self._plain.send_eof()
            while True:
                with trio.move_on_after(_QUIET_SECONDS) as quiet:
                    data = await self._plain.receive_some(_CHUNK_BYTES)
                if quiet.cancelled_caught or not data:
                    return
