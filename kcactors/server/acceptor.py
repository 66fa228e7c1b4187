"""Admits clients up to the limit, and ends their connections when the server stops."""

import trio

from kcactors.server.client_socket import ClientSocket, PlainSocket, TlsSocket
from kcactors.server.context import ServerContext
from kcactors.server.handler import ConnectionHandler, FatalRefusal, send_fatal_refusal
from kcactors.server.logs import logger


class Acceptor:
    """Keeps `context.clients`, the set of admitted clients, within `--max-connections`.

    The service's listener calls `serve_client` in a new task for each connection.
    """

    def __init__(self, context: ServerContext) -> None:
        self._context = context
        self._clients = context.clients
        self._is_stopping = False
        context.traffic.connections.set_function(lambda: len(self._clients))

    async def stop(self) -> None:
        """Have each connection answer the lines that it has read, and end."""
        self._is_stopping = True
        for client in self._clients:
            client.stop()

    async def serve_client(self, stream: trio.SocketStream) -> None:
        """Serve one client. Whatever goes wrong with it ends only its own connection."""
        tls = self._context.credentials.tls
        arguments = stream, self._context.limits.send_timeout, self._context.unread
        client = PlainSocket(*arguments) if tls is None else TlsSocket(*arguments, tls)
        logger.debug("%s connected", client.name)
        try:
            if not self._is_stopping:
                await self._admit(client)
                await client.linger()
        except* trio.BrokenResourceError:
            logger.debug("%s broke off, or failed at TLS", client.name)
        except* trio.TooSlowError:
            self._context.log_closing(client, "stalled")
        except* Exception:
            logger.exception("closed %s after an internal error", client.name)
        finally:
            client.release()

    async def _admit(self, client: ClientSocket) -> None:
        most = self._context.limits.max_connections
        if len(self._clients) >= most:
            refusal = FatalRefusal(
                f"the server has its limit of {most:,} connections; try again later, "
                "or raise its --max-connections",
                "too_many_connections",
            )
            await send_fatal_refusal(client, self._context, refusal)
            return
        self._clients.add(client)
        try:
            await ConnectionHandler(client, self._context).run()
        finally:
            self._clients.remove(client)
