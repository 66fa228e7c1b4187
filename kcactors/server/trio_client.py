"""`kcactors.connect`: the client for trio."""

import contextlib
import ssl
from collections.abc import AsyncIterator, Iterator

import trio

from kcactors.server.link import Link, unreachable
from kcactors.server.remote import RemoteEngine


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except trio.BrokenResourceError as error:
        raise OSError(str(error.__cause__ or error)) from error


class _Transport:
    def __init__(self, stream: trio.abc.Stream) -> None:
        self._stream = stream

    async def send(self, data: bytes) -> None:
        with _as_os_error():
            await self._stream.send_all(data)

    async def receive(self) -> bytes | bytearray:
        with _as_os_error():
            return await self._stream.receive_some()

    async def pause(self) -> None:
        await trio.lowlevel.checkpoint_if_cancelled()

    def signal(self) -> trio.Event:
        return trio.Event()


async def _dial(host: str, port: int, tls: ssl.SSLContext | bool) -> trio.abc.Stream:
    if not tls:
        return await trio.open_tcp_stream(host, port)
    context = ssl.create_default_context() if tls is True else tls
    stream = await trio.open_ssl_over_tcp_stream(
        host, port, ssl_context=context, https_compatible=True
    )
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
) -> AsyncIterator[RemoteEngine]:
    """Use a server's engine for the length of an `async with` block.

    `tls=True` trusts the system's authorities; give a context to trust others.
    """
    try:
        stream = await _dial(host, port, tls)
    except OSError as failure:
        raise unreachable(f"{host}:{port}", failure) from failure
    link = Link(_Transport(stream), f"{host}:{port}")
    error: BaseException | None = None
    try:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(link.keep_writing)
            nursery.start_soon(link.keep_reading)
            try:
                engine = RemoteEngine(link)
                await engine._authenticate(token)
                yield engine
            except BaseException as caught:
                error = caught  # Raised outside the nursery, which would wrap it in a group.
            nursery.cancel_scope.cancel()
    finally:
        link.close()
        await trio.aclose_forcefully(stream)
        if error is not None:
            raise error
