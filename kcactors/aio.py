"""The engine for asyncio applications. Nothing here imports trio."""

from kcactors.runtime.asyncio_host import open_engine

__all__ = ["open_engine"]
