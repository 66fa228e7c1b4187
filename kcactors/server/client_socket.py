"""A client's socket, with a deadline on everything that the client could hold up."""

import abc
import contextlib
import math
import socket
import ssl
from collections.abc import Iterable

import trio

from kcactors.protocol.keepalive import keep_alive
from kcactors.server.unread import UnreadReplies

_CHUNK_BYTES = 1 << 16
_BYTES_PER_TURN = 1 << 12  # Of a reply in pieces, which take time to encode.
_SEND_TIMEOUT_WHEN_STOPPING = 2.0
_LINGER_SECONDS, _QUIET_SECONDS = 2.0, 0.1


class ClientSocket(abc.ABC):
    """The server's end of one connection.

    `Acceptor` makes it and stops it, and the client's `ConnectionHandler` does the I/O. One task
    receives. Replies and events are sent from several, and a lock keeps their lines whole.

    A broken connection raises nothing. What is sent is then dropped, and what the system has
    already received is still given, since a producer may close without reading its replies.
    """

    def __init__(
        self, plain: trio.SocketStream, send_timeout: float, unread: UnreadReplies
    ) -> None:
        self._plain = plain
        self._send_timeout = send_timeout
        self._unread = unread
        self._receiving, self._sending = trio.CancelScope(), trio.CancelScope()
        self._send_lock = trio.StrictFIFOLock()
        self._unsent = b""  # What `offer` took and could not send. It goes before anything else.
        self.is_stopping = self.is_broken = False
        self.stalled_since = math.inf  # When it began to wait for the client to read a chunk.
        self._deadline = math.inf
        self.name = "a client"
        with contextlib.suppress(OSError):  # It may be gone already.
            self.name = "{}:{}".format(*plain.socket.getpeername())
        keep_alive(plain)

    @abc.abstractmethod
    async def do_handshake(self) -> None:
        """Finish the TLS handshake, if there is one. Raises `TooSlowError` after the timeout."""

    @abc.abstractmethod
    async def receive(self, deadline: float) -> bytes | bytearray | None:
        """Return some bytes, `b""` at the end of the stream, or None after `deadline` or `stop`."""

    @abc.abstractmethod
    def _send_now(self, data: bytes) -> int:
        """Send what can be sent without waiting, and return how much that was."""

    @abc.abstractmethod
    async def _send_chunk(self, data: bytes) -> None:
        """Send all of the data, however long that takes."""

    @abc.abstractmethod
    async def _say_goodbye(self) -> None:
        """Tell the client that the end of the stream is no accident."""

    @abc.abstractmethod
    def release(self) -> None:
        """Let go of the socket, which the listener closes."""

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

    def give_up_sending(self) -> None:
        """End the wait for a client that does not read, as if its time were up."""
        self._sending.cancel()

    @property
    def is_free(self) -> bool:
        """Whether nothing is being sent, or waiting to be."""
        return not (self._unsent or self._send_lock.locked())

    def offer(self, lines: bytes) -> bool:
        """Take whole lines, if it `is_free`, and say if all went at once. If not, call `send`."""
        self._unsent = lines[self._send_now(lines) :]
        return not self._unsent

    async def send_lines(self, lines: bytes) -> None:
        """`send`, which usually needs neither to wait nor to let other tasks run."""
        if not self.is_free:
            await self.send([lines])
        elif not self.offer(lines):
            await self.send([])

    async def send(self, pieces: Iterable[bytes], held_bytes: int = 0) -> None:
        """Send whole lines. Raises `TooSlowError` if the client has stopped reading.

        `held_bytes` is the size of the result from which the pieces are encoded as they go.
        """
        async with self._send_lock:
            unsent, self._unsent = self._unsent, b""
            for piece in pieces:
                if self.is_broken:
                    return
                if len(unsent) >= _BYTES_PER_TURN:
                    await self._send_all(unsent, held_bytes)
                    await trio.lowlevel.checkpoint()
                    unsent = b""
                unsent += piece
            await self._send_all(unsent, held_bytes)

    async def _send_all(self, data: bytes, held_bytes: int = 0) -> None:
        for start in range(self._send_now(data), len(data), _CHUNK_BYTES):
            deadline = min(self._deadline, trio.current_time() + self._send_timeout)
            self.stalled_since = trio.current_time()
            with trio.CancelScope(deadline=deadline) as self._sending:
                self._unread.add(self.give_up_sending, held_bytes + len(data))
                try:
                    await self._send_chunk(data[start : start + _CHUNK_BYTES])
                finally:
                    self._unread.discard(self.give_up_sending)
            self.stalled_since = math.inf
            if self._sending.cancelled_caught:
                raise trio.TooSlowError

    async def finish_sending(self) -> None:
        """Wait for the line that another task may be sending, and let none follow it."""
        await self._send_lock.acquire()
        await self._send_all(self._unsent)

    async def linger(self) -> None:
        """Read until the client is quiet, as closing over unread bytes discards unsent replies."""
        with trio.move_on_after(_LINGER_SECONDS):
            await self._say_goodbye()
            await self._plain.send_eof()
            while True:
                with trio.move_on_after(_QUIET_SECONDS) as quiet:
                    data = await self._plain.receive_some(_CHUNK_BYTES)
                if quiet.cancelled_caught or not data:
                    return


class PlainSocket(ClientSocket):
    """Calls the system directly. A stream's checkpoints and scopes cost more than an update."""

    def __init__(
        self, plain: trio.SocketStream, send_timeout: float, unread: UnreadReplies
    ) -> None:
        super().__init__(plain, send_timeout, unread)
        self._socket = socket.socket(fileno=plain.socket.fileno())
        self._socket.setblocking(False)

    def release(self) -> None:
        self._socket.detach()

    async def do_handshake(self) -> None:
        """There is none."""

    async def _say_goodbye(self) -> None:
        """TCP's own end says so."""

    def stop(self) -> None:
        super().stop()
        trio.lowlevel.notify_closing(self._socket)  # This wakes a task that waits with no scope.

    async def receive(self, deadline: float) -> bytes | None:
        deadline = min(deadline, self._deadline)
        while not self.is_stopping:
            try:
                if deadline == math.inf:
                    await trio.lowlevel.wait_readable(self._socket)
                else:
                    with trio.CancelScope(deadline=deadline) as self._receiving:
                        await trio.lowlevel.wait_readable(self._socket)
                    if self._receiving.cancelled_caught:
                        break
                return self._socket.recv(_CHUNK_BYTES)
            except (BlockingIOError, trio.ClosedResourceError):
                continue
            except OSError:
                self.is_broken = True
                return b""
        return None

    def _send_now(self, data: bytes) -> int:
        try:
            return self._socket.send(data) if data else 0
        except OSError:  # If the connection is broken, `_send_chunk` finds that too.
            return 0

    async def _send_chunk(self, data: bytes) -> None:
        while data and not self.is_broken:
            try:
                await trio.lowlevel.wait_writable(self._socket)
                data = data[self._socket.send(data) :]
            except (BlockingIOError, trio.ClosedResourceError):
                continue
            except OSError:
                self.is_broken = True


class _TlsTransport(trio.abc.Stream):
    """Keeps a broken connection from TLS, which would then refuse to decrypt what has arrived."""

    def __init__(self, plain: trio.SocketStream, owner: ClientSocket) -> None:
        self._plain, self._owner = plain, owner
        self.is_ending = False

    async def send_all(self, data: bytes | bytearray | memoryview) -> None:
        try:
            await self._plain.send_all(data)
        except trio.BrokenResourceError:
            self._owner.is_broken = True

    async def receive_some(self, max_bytes: int | None = None) -> bytes:
        try:
            return b"" if self.is_ending else await self._plain.receive_some(max_bytes)
        except trio.BrokenResourceError:
            self._owner.is_broken = True
            return b""

    async def wait_send_all_might_not_block(self) -> None:
        await self._plain.wait_send_all_might_not_block()

    async def aclose(self) -> None:
        await self._plain.aclose()


class TlsSocket(ClientSocket):
    """Goes through trio's `SSLStream`, and so never sends without a checkpoint."""

    def __init__(
        self,
        plain: trio.SocketStream,
        send_timeout: float,
        unread: UnreadReplies,
        tls: ssl.SSLContext,
    ) -> None:
        super().__init__(plain, send_timeout, unread)
        # A request that is cut short is never valid JSON, so an abrupt end is harmless.
        self._transport = _TlsTransport(plain, self)
        self._stream = trio.SSLStream(self._transport, tls, server_side=True, https_compatible=True)

    def release(self) -> None:
        """It holds nothing of its own."""

    async def do_handshake(self) -> None:
        with trio.CancelScope(deadline=self._deadline) as self._receiving:
            await self._stream.do_handshake()
        if self._receiving.cancelled_caught:
            raise trio.TooSlowError

    async def _say_goodbye(self) -> None:
        """Send `close_notify`. The wait for the client's own then fails at once, as intended."""
        self._transport.is_ending = True
        with contextlib.suppress(trio.BrokenResourceError):
            await self._stream.unwrap()

    async def receive(self, deadline: float) -> bytes | bytearray | None:
        if not self.is_stopping:
            with trio.CancelScope(deadline=min(deadline, self._deadline)) as self._receiving:
                return await self._stream.receive_some(_CHUNK_BYTES)
        return None

    def _send_now(self, data: bytes) -> int:
        return 0

    async def _send_chunk(self, data: bytes) -> None:
        await self._stream.send_all(data)
