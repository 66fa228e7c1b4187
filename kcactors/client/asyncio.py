"""`kcactors.aio.connect`: the client for asyncio."""

import asyncio
import contextlib
import ssl
from collections.abc import AsyncIterator

from kcactors.client.connection import ClientConnection, cannot_connect
from kcactors.client.remote import RemoteEngine
from kcactors.protocol.keepalive import keep_alive

_CHUNK = 1 << 16


class _AsyncioTransport:
    """A connection's bytes, over asyncio's streams."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer

    async def send(self, data: bytes) -> None:
        if self._writer.is_closing():  # Writing would raise RuntimeError under uvloop.
            raise ConnectionResetError
        self._writer.write(data)
        await self._writer.drain()

    async def receive(self) -> bytes:
        return await self._reader.read(_CHUNK)

    async def checkpoint(self) -> None:
        await asyncio.sleep(0)

    def new_event(self) -> asyncio.Event:
        return asyncio.Event()


@contextlib.asynccontextmanager
async def connect(
    host: str = "127.0.0.1",
    port: int = 7411,
    *,
    token: str | None = None,
    tls: ssl.SSLContext | bool = False,
    collection: str | None = None,
) -> AsyncIterator[RemoteEngine]:
    """Use the engine of a `kcactors serve` process for an `async with` block, under asyncio.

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

        async with kcactors.aio.connect("127.0.0.1", 7411) as engine:
            await engine.upsert("oslo", (59.91, 10.75))
            print((await engine.solution()).ids)
    """
    try:
        reader, writer = await asyncio.open_connection(host, port, ssl=tls or None)
    except OSError as failure:
        raise cannot_connect(f"{host}:{port}", failure) from failure
    keep_alive(writer.get_extra_info("socket"))
    connection = ClientConnection(_AsyncioTransport(reader, writer), f"{host}:{port}", collection)
    tasks = [
        asyncio.create_task(connection.send_requests()),
        asyncio.create_task(connection.receive_replies()),
    ]
    for task in tasks:
        # A loop that shuts down cancels these tasks. Closing the connection then keeps a call in
        # the caller's clean-up code from waiting for ever.
        task.add_done_callback(lambda ended: connection.close() if ended.cancelled() else None)
    try:
        await connection.authenticate(token)
        yield RemoteEngine(connection)
    finally:
        connection.close()
        for task in tasks:
            task.cancel()
        writer.close()  # It sends TLS's `close_notify`, but would then wait for the server's.
        try:
            await asyncio.wait(tasks)
        finally:
            writer.transport.abort()
