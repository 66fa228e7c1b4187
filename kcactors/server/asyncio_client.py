"""`kcactors.aio.connect`: the client for asyncio."""

import asyncio
import contextlib
import ssl
from collections.abc import AsyncIterator

from kcactors.server.link import Link, unreachable
from kcactors.server.remote import RemoteEngine

_CHUNK = 1 << 16


class _Transport:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer

    async def send(self, data: bytes) -> None:
        if self._writer.is_closing():  # Or uvloop would raise RuntimeError.
            raise ConnectionResetError
        self._writer.write(data)
        await self._writer.drain()

    async def receive(self) -> bytes:
        return await self._reader.read(_CHUNK)

    async def pause(self) -> None:
        await asyncio.sleep(0)

    def signal(self) -> asyncio.Event:
        return asyncio.Event()


@contextlib.asynccontextmanager
async def connect(
    host: str = "127.0.0.1",
    port: int = 7411,
    *,
    token: str | None = None,
    tls: ssl.SSLContext | bool = False,
) -> AsyncIterator[RemoteEngine]:
    """`kcactors.connect` for asyncio."""
    try:
        reader, writer = await asyncio.open_connection(host, port, ssl=tls or None)
    except OSError as failure:
        raise unreachable(f"{host}:{port}", failure) from failure
    link = Link(_Transport(reader, writer), f"{host}:{port}")
    tasks = [asyncio.create_task(link.keep_writing()), asyncio.create_task(link.keep_reading())]
    for task in tasks:
        # A loop that shuts down cancels them, and a caller's clean-up must not then wait for ever.
        task.add_done_callback(lambda ended: link.close() if ended.cancelled() else None)
    try:
        engine = RemoteEngine(link)
        await engine._authenticate(token)
        yield engine
    finally:
        link.close()
        for task in tasks:
            task.cancel()
        writer.transport.abort()
        await asyncio.wait(tasks)
