"""Serves the application on one connection under trio. Hypercorn does all the HTTP.

Its own listener is not used, as that cannot limit its connections, reload a certificate, or stop
while a client does not read.

The port has `--max-connections` of its own, and closes any further one with no reply. A connection
is closed if it has no request for `--auth-timeout`, or leaves a reply unread for `--send-timeout`.
"""

import functools
import logging
import math
import ssl
from typing import Any

import trio
from hypercorn.app_wrappers import ASGIWrapper
from hypercorn.config import Config
from hypercorn.events import Updated
from hypercorn.trio.tcp_server import TCPServer
from hypercorn.trio.worker_context import WorkerContext

from kcactors.protocol.keepalive import keep_alive
from kcactors.protocol.limits import Limits

logger = logging.getLogger("kcactors.server")

_STREAMS = 8  # At once, on a connection of HTTP/2.
_DRAINING_SECONDS = 1.0


async def _run_request(app: Any, scope: Any, receive: Any, send: Any) -> None:
    """Leave the connection fit for the next request, however this one ends."""
    has_unread = scope["type"] == "http"

    async def receive_noting() -> Any:
        nonlocal has_unread
        message = await receive()
        has_unread = message.get("more_body", False)
        return message

    async def send_whole(message: Any) -> None:
        if has_unread and message.get("status", 200) >= 400:
            # To close over a body that is still coming could cost the client this refusal.
            with trio.move_on_after(_DRAINING_SECONDS):
                while has_unread:
                    await receive_noting()
        # Starlette cancels a stream's last send, within which Hypercorn frees the connection.
        with trio.CancelScope(shield=True):
            await send(message)

    await app(scope, receive_noting, send_whole)


class HttpService:
    """What the connections of one port share. Its owner's listener calls `serve` for each."""

    def __init__(self, app: Any, limits: Limits) -> None:
        self.app, self.limits = ASGIWrapper(functools.partial(_run_request, app)), limits
        self.config, self.context = Config(), WorkerContext(None)
        self.config.errorlog, self.config.include_server_header = logger, False
        self.config.ssl_handshake_timeout = self.config.keep_alive_timeout = limits.auth_timeout
        self.config.h2_max_concurrent_streams = _STREAMS
        self.connections: set[HttpConnection] = set()

    async def serve(self, stream: trio.SocketStream, tls: ssl.SSLContext | None = None) -> None:
        """Whatever goes wrong with a client ends only its own connection."""
        connection = HttpConnection(self, stream, tls)
        try:
            if len(self.connections) < self.limits.max_connections:
                self.connections.add(connection)
                await connection.serve()
        except* (trio.BrokenResourceError, trio.ClosedResourceError, trio.BusyResourceError):
            logger.debug("%s broke off", connection.name)
        except* Exception as errors:
            logger.debug("closed %s after %r", connection.name, errors.exceptions)
        finally:
            self.connections.discard(connection)
            stream.socket.close()

    async def stop(self) -> None:
        """Close the idle connections, and end the streams of events."""
        await self.context.terminated.set()
        for connection in self.connections:
            connection.stop()


class HttpConnection(TCPServer):
    """A request finds it at `scope["state"]["connection"]`."""

    def __init__(
        self, service: HttpService, plain: trio.SocketStream, tls: ssl.SSLContext | None
    ) -> None:
        stream: Any = plain
        if tls is not None:
            stream = trio.SSLStream(plain, tls, server_side=True, https_compatible=True)
        super().__init__(service.app, service.config, service.context, {"connection": self}, stream)
        self._socket, self._patience = plain.socket, service.limits.send_timeout
        self._watchdog = trio.CancelScope()
        self._sends, self._has_gone = 0, False
        self.is_stopping, self.stalled_since = False, trio.current_time()
        try:
            self.name = "{}:{} (HTTP)".format(*plain.socket.getpeername())
        except OSError:
            self.name = "a client (HTTP)"
        keep_alive(plain)

    async def serve(self) -> None:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._watch)
            await self.run()
            nursery.cancel_scope.cancel()

    async def _watch(self) -> None:
        """Hypercorn shields its sending from cancellation, so only closing the socket ends that."""
        try:
            with self._watchdog:
                await trio.sleep_forever()
        finally:
            self._socket.close()

    async def _read_data(self) -> None:
        """Once the client has gone, Hypercorn would keep its place for as long as an idle one's."""
        await super()._read_data()
        self._has_gone = True
        await self.idle_task.stop()

    async def protocol_send(self, event: Any) -> None:
        if self._has_gone and isinstance(event, Updated):
            return
        self._sends += 1
        self._note_progress()
        try:
            await super().protocol_send(event)
        finally:
            self._sends -= 1
            self._note_progress()

    def _note_progress(self) -> None:
        self.stalled_since = trio.current_time()
        self._watchdog.deadline = self.stalled_since + self._patience if self._sends else math.inf

    def give_up_sending(self) -> None:
        self._watchdog.cancel()

    def stop(self) -> None:
        self.is_stopping, self._patience = True, min(self._patience, 2.0)
        self._note_progress()
