"""The engine and the client for asyncio applications. Neither imports trio."""

from kcactors.runtime.asyncio_host import open_engine
from kcactors.server.asyncio_client import connect

__all__ = ["connect", "open_engine"]
