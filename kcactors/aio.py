"""The engine, its feeds and the client for asyncio applications. None of them imports trio."""

from kcactors.client.asyncio import connect
from kcactors.feeding import feed
from kcactors.runtime.drivers.asyncio_host import open_engine

__all__ = ["connect", "feed", "open_engine"]
