"""Lets clients in, up to the limit, and sees them out when the server stops."""

import logging
import ssl

import trio

from kcactors.server.connection import Connection, Dismissal, Shared, dismiss
from kcactors.server.peer import Peer

logger = logging.getLogger("kcactors.server")


class Doorway:
    def __init__(self, shared: Shared, tls: ssl.SSLContext | None) -> None:
        self._shared, self._tls = shared, tls
        self._peers = shared.peers
        self._is_stopping = False
        shared.traffic.connections.set_function(lambda: len(self._peers))

    def stop(self) -> None:
        """Have each connection answer the lines that it has read, and end."""
        self._is_stopping = True
        for peer in self._peers:
            peer.stop()

    async def attend(self, stream: trio.SocketStream) -> None:
        """Serve one client. Whatever goes wrong with it ends only its own connection."""
        peer = Peer(stream, self._tls, self._shared.limits.send_timeout)
        logger.debug("%s connected", peer.name)
        try:
            if not self._is_stopping:
                await self._admit(peer)
                await peer.linger()
        except* trio.BrokenResourceError:
            logger.debug("%s broke off, or failed at TLS", peer.name)
        except* trio.TooSlowError:
            self._shared.traffic.log_closing(peer.name, "stalled")
        except* Exception:
            logger.exception("closed %s after an internal error", peer.name)

    async def _admit(self, peer: Peer) -> None:
        most = self._shared.limits.max_connections
        if len(self._peers) >= most:
            reason = Dismissal(
                f"the server has its limit of {most:,} connections; try again later, "
                "or raise its --max-connections",
                "too_many_connections",
            )
            await dismiss(peer, self._shared.traffic, reason)
            return
        self._peers.add(peer)
        try:
            await Connection(peer, self._shared).run()
        finally:
            self._peers.remove(peer)
