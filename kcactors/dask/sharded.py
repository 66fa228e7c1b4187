"""`ShardedKCenter`: one interface for blocking and for asynchronous Dask clients."""

import asyncio
import os
from collections.abc import Awaitable, Callable, Generator
from typing import Any, Self

from distributed import Client

from kcactors import checks
from kcactors.dask.cluster import Cluster
from kcactors.dask.session import Session, Settings
from kcactors.errors import EngineClosed, brief
from kcactors.options import MAX_K, MetricOption, check_options

MAX_SHARDS = 1 << 16


class ShardedKCenter:
    """Keeps k centers over points that are spread across a Dask cluster; see docs/dask.md.

    Like the client's own methods, these return their result under a blocking client, and an
    awaitable of it under an asynchronous one. Calls are served one at a time, in order.
    """

    def __init__(
        self,
        client: Client,
        k: int,
        shards: int | None = None,
        *,
        metric: MetricOption = "euclidean",
        seed: int | None = None,
        state: str | os.PathLike[str] | None = None,
        shard_k: int | None = None,
        timeout: float = 60.0,
    ) -> None:
        if not isinstance(client, Client):
            raise TypeError(f"client={brief(client)} is not a Dask client; give Client(cluster)")
        if state is not None and not (isinstance(state, str | os.PathLike) and os.fspath(state)):
            raise TypeError(f"state={brief(state)} is not a path; give a folder, or None")
        options = check_options(k, metric=metric, seed=seed)
        k = options.k
        self._settings = Settings(
            k=k,
            shards=None if shards is None else checks.whole("shards", shards, 1, MAX_SHARDS),
            shard_k=None if shard_k is None else checks.whole("shard_k", shard_k, k, MAX_K),
            metric=metric,
            seed=None if seed is None else options.seed,
            # Each worker has a working directory of its own.
            state=None if state is None else os.path.abspath(state),
        )
        self._cluster = Cluster(client, checks.real("timeout", timeout))
        self._client: Any = client
        self._session: Session | None = None
        self._turn, self._is_closed = asyncio.Lock(), False
        self._is_blocking = not client.asynchronous
        if self._is_blocking:
            self._call(self._started)

    def __len__(self) -> int:
        """The number of live points as of the last completed call. It is never awaited."""
        if self._session is None and self._settings.state is not None:
            raise RuntimeError("the state folder has not been read yet; await the engine first")
        return 0 if self._session is None else self._session.size()

    def insert_many(self, ids: Any, points: Any) -> Any:
        """Insert all the points, or none. Gives a `Receipt`."""
        return self._call(Session.insert_many, ids, points)

    def delete_many(self, ids: Any, missing_ok: bool = False) -> Any:
        """Delete all the ids, or none. Gives a `Receipt`."""
        return self._call(Session.delete_many, ids, missing_ok)

    def solution(self) -> Any:
        """The centers and both bounds, as a `Solution`, from the shards' summaries."""
        return self._call(Session.solution)

    def audit(self) -> Any:
        """The exact radius, by a pass over the data on every shard."""
        return self._call(Session.audit)

    def assign(self, points: Any) -> Any:
        """The nearest center of each of the given points, as an `Assignment`."""
        return self._call(Session.assign, points)

    def close(self) -> Any:
        """Free the shards and their state folder. Closing again does nothing."""
        if self._is_client_closed() and self._is_blocking:
            return None  # Its event loop has stopped, and Dask has freed the shards.
        return self._client.sync(self._in_turn, self._close)

    def __enter__(self) -> Self:
        if not self._is_blocking:
            raise TypeError("the Dask client is asynchronous; write `async with`")
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __await__(self) -> Generator[Any, None, Self]:
        return self.__aenter__().__await__()

    async def __aenter__(self) -> Self:
        if self._is_blocking:
            raise TypeError("the Dask client blocks; drop the await, or pass asynchronous=True")
        await self._call(self._started)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def _call(self, method: Callable[..., Awaitable[Any]], *arguments: Any) -> Any:
        async def serve() -> Any:
            if self._is_closed:
                raise EngineClosed("the sharded engine is closed; make a new one")
            await self._cluster.require_scheduler()
            with self._cluster.in_use():
                if self._session is None:
                    self._session = await Session.start(self._cluster, self._settings)
                return await method(self._session, *arguments)

        if self._is_client_closed():
            raise EngineClosed(
                "the Dask client is closed, by a call or with its cluster, as after an "
                "idle-timeout; make a new one, and a new engine"
            )
        return self._client.sync(self._in_turn, serve)

    async def _in_turn(self, work: Callable[[], Awaitable[Any]]) -> Any:
        """Once a call has its turn it runs to its end, even if the caller is cancelled."""
        await self._turn.acquire()
        self._running = asyncio.ensure_future(work())  # The loop's own reference is weak.
        self._running.add_done_callback(lambda _: self._turn.release())
        return await asyncio.shield(self._running)

    def _is_client_closed(self) -> bool:
        return self._client.status in ("closing", "closed")

    @staticmethod
    async def _started(session: Session) -> None:
        """Having a session is all that this call asks."""

    async def _close(self) -> None:
        self._is_closed = True
        if self._session is not None and not self._is_client_closed():
            await self._session.fleet.close()
