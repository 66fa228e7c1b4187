"""`kcactors.connect`: the client for trio."""

import contextlib
import ssl
from collections.abc import AsyncIterator, Iterator

import trio

from kcactors.client.connection import ClientConnection, cannot_connect
from kcactors.client.remote import RemoteEngine
from kcactors.protocol.keepalive import keep_alive

_CLOSING_SECONDS = 0.5  # Only a server that has stopped reading takes so long.


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except trio.BrokenResourceError as error:
        raise OSError(str(error.__cause__ or error)) from error


class _TrioTransport:
    """A connection's bytes, over a trio stream."""

    def __init__(self, stream: trio.abc.Stream) -> None:
        self._stream = stream

    async def send(self, data: bytes) -> None:
        with _as_os_error():
            await self._stream.send_all(data)

    async def receive(self) -> bytes | bytearray:
        with _as_os_error():
            return await self._stream.receive_some()

    async def checkpoint(self) -> None:
        await trio.lowlevel.checkpoint_if_cancelled()

    def new_event(self) -> trio.Event:
        return trio.Event()


async def _open_stream(host: str, port: int, tls: ssl.SSLContext | bool) -> trio.abc.Stream:
    context = ssl.create_default_context() if tls is True else tls
    plain = await trio.open_tcp_stream(host, port)
    keep_alive(plain)
    if not context:
        return plain
    stream = trio.SSLStream(plain, context, server_hostname=host)
    try:
        with _as_os_error():
            await stream.do_handshake()
    except BaseException:
        await trio.aclose_forcefully(stream)
        raise
    return stream


@contextlib.asynccontextmanager
async def connect(
    host: str = "127.0.0.1",
    port: int = 7411,
    *,
    token: str | None = None,
    tls: ssl.SSLContext | bool = False,
    collection: str | None = None,
) -> AsyncIterator[RemoteEngine]:
    """Use the engine of a `kcactors serve` process for an `async with` block, under trio.

    Args:
        host: The server's name or address.
        port: Its port.
        token: The server's token, if it has one.
        tls: True to use TLS and trust the system's authorities, or a context to trust others.
        collection: The one to use, in place of the server's own engine. It need not exist yet.

    Yields:
        A `RemoteEngine`. Leaving the block closes its connection, which is never reopened.

    Raises:
        ConnectionLost: The server cannot be reached, or its certificate is not trusted.
        ServerError: The token is wrong, or the server has too many connections.

    Example::

        async with kcactors.connect("127.0.0.1", 7411) as engine:
            await engine.upsert("oslo", (59.91, 10.75))
            print((await engine.solution()).ids)
    """
    try:
        stream = await _open_stream(host, port, tls)
    except OSError as failure:
        raise cannot_connect(f"{host}:{port}", failure) from failure
    connection = ClientConnection(_TrioTransport(stream), f"{host}:{port}", collection)
    error: BaseException | None = None
    try:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(connection.send_requests)
            nursery.start_soon(connection.receive_replies)
            try:
                await connection.authenticate(token)
                yield RemoteEngine(connection)
            except BaseException as caught:
                error = caught  # Raised outside the nursery, which would wrap it in a group.
            nursery.cancel_scope.cancel()
    finally:
        connection.close()
        # Closing sends TLS's `close_notify`, and waits for no answer.
        with trio.CancelScope(deadline=trio.current_time() + _CLOSING_SECONDS, shield=True):
            await stream.aclose()
        if error is not None:
            raise error
