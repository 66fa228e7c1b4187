"""The engine and the client for asyncio applications. Neither imports trio."""

from kcactors.client.asyncio import connect
from kcactors.runtime.drivers.asyncio_host import open_engine

__all__ = ["connect", "open_engine"]
