"""Starts the shards on workers, calls them, and restores those that are lost."""

import asyncio
import contextlib
import random
from collections import Counter
from collections.abc import Awaitable, Collection, Iterable
from time import monotonic
from typing import Any, TypeVar

from distributed import KilledWorker

from kcactors.dask.actor_handle import ActorHandle
from kcactors.dask.cluster import POLL_SECONDS, Cluster
from kcactors.dask.errors import ActorGone, ShardLost, WorkerSilent
from kcactors.dask.layout import ShardLayout
from kcactors.dask.messages import EngineOptions, OpenedShard, ShardReport
from kcactors.dask.shard import Shard
from kcactors.errors import StorageError

T = TypeVar("T")

# A call that keeps killing its worker, as by exhausting its memory, must not kill them all.
_MOST_LOSSES_PER_CALL = 3


async def gather_all(calls: Iterable[Awaitable[T]]) -> list[T]:
    """Run calls concurrently. The first error is raised only after all of them have ended."""
    results = []
    for outcome in await asyncio.gather(*calls, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome
        results.append(outcome)
    return results


class ShardPool:
    """Holds a handle for each shard, and the reports that the coordinator has yet to see.

    `Session` calls it, on the client's event loop. With a state folder, a shard that has no handle
    is restored before it is called. Without one, a lost shard stays lost, and every later call
    raises `ShardLost`. A worker that is only silent keeps its shards: it may wake, and until it
    ends, it holds their folders' locks.
    """

    def __init__(
        self, cluster: Cluster, layout: ShardLayout, given: EngineOptions, state: str | None
    ) -> None:
        self.shards = range(layout.shards)
        self._cluster, self._timeout = cluster, cluster.timeout
        self._layout, self._given, self._state = layout, given, state
        self._handles: dict[int, ActorHandle] = {}
        self._addresses: dict[int, str] = {}  # Includes the shards that are still starting.
        self._reports: list[tuple[int, ShardReport]] = []
        self._losses: dict[int, str] = {}  # Why each shard was lost, if there is no state folder.

    async def start(self) -> list[OpenedShard]:
        deadline = monotonic() + self._timeout
        await self._cluster.keep_shards_workers()
        return await gather_all(self._open_shard(shard, deadline) for shard in self.shards)

    def take_reports(self) -> list[tuple[int, ShardReport]]:
        """Hand over the reports, sorted by shard so that the centers do not depend on timing."""
        reports, self._reports = self._reports, []
        return sorted(reports, key=lambda item: item[0])

    def raise_if_lost(self) -> None:
        for shard in sorted(self._losses):
            raise ShardLost(
                f"shard {shard} of {len(self.shards)} was lost with its points, as "
                f"{self._losses[shard]}; start a new engine, with state=DIR to survive this",
                shard,
            )

    async def restore_lost(self) -> None:
        """Restore each shard whose loss the scheduler has announced, or raise `ShardLost`."""
        self.raise_if_lost()
        for shard, handle in list(self._handles.items()):
            if not handle.is_alive:
                self._record_loss(shard, handle.gone_error())
        await gather_all(
            self._restore(shard) for shard in self.shards if shard not in self._handles
        )

    async def call(self, shard: int, method: str, *arguments: Any) -> Any:
        """Call a method of a `Shard`. If its worker is lost, restore it and call again."""
        for _ in range(_MOST_LOSSES_PER_CALL):
            if shard not in self._handles:
                await self._restore(shard)
            try:
                reply = await self._handles[shard].call(method, *arguments)
            except ActorGone as error:
                self._record_loss(shard, error)
                continue
            except WorkerSilent as error:
                raise self._no_worker_error(shard, str(error)) from None
            if isinstance(reply, ShardReport):
                self._reports.append((shard, reply))
            return reply
        raise self._no_worker_error(shard, "one worker after another was lost with it")

    async def close(self) -> None:
        handles, self._handles = self._handles, {}
        await gather_all(map(_close_actor, handles.values()))

    def _record_loss(self, shard: int, why: ActorGone) -> None:
        self._handles.pop(shard).release()
        del self._addresses[shard]
        if self._state is None:
            self._losses[shard] = str(why)
            self.raise_if_lost()

    async def _restore(self, shard: int) -> None:
        deadline = monotonic() + self._timeout
        while True:
            try:
                await self._open_shard(shard, deadline)
                return
            except StorageError as error:
                # A worker that is shutting down may still hold the folder's lock.
                if monotonic() > deadline:
                    raise self._no_worker_error(shard, str(error)) from error
                await asyncio.sleep(10 * POLL_SECONDS)

    async def _open_shard(self, shard: int, deadline: float) -> OpenedShard:
        for _ in range(_MOST_LOSSES_PER_CALL):
            handle = self._handles[shard] = await self._start_actor(shard, deadline)
            try:
                opening: OpenedShard = await handle.call(
                    "open", self._layout, shard, self._given, self._state
                )
            except BaseException as error:
                await _close_actor(self._handles.pop(shard))
                if isinstance(error, ActorGone):
                    continue
                if isinstance(error, WorkerSilent):
                    raise self._no_worker_error(shard, str(error)) from None
                raise
            self._reports.append((shard, opening.report))
            return opening
        raise self._no_worker_error(shard, "one worker after another was lost with it")

    async def _start_actor(self, shard: int, deadline: float) -> ActorHandle:
        def least_loaded(addresses: Collection[str]) -> str:
            self._addresses.pop(shard, None)
            load = Counter(self._addresses.values())
            self._addresses[shard] = min(addresses, key=lambda x: (load[x], random.random()))
            return self._addresses[shard]

        try:
            future, address = await self._cluster.run_task(
                f"shard-{shard}", least_loaded, deadline, Shard, is_actor=True
            )
        except TimeoutError as error:
            raise self._no_worker_error(shard, str(error)) from None
        if future.status == "error":
            # Raise the task's error, unless its worker died. The first call will notice that.
            with contextlib.suppress(KilledWorker):
                await future
        return ActorHandle(self._cluster, future, address)

    def _no_worker_error(self, shard: int, why: str) -> ShardLost:
        return ShardLost(
            f"shard {shard} of {len(self.shards)} has no worker ({why}); fix that, and call again",
            shard,
        )


async def _close_actor(handle: ActorHandle) -> None:
    try:
        # A silent worker drops the actor when it wakes, as that has been released.
        if not handle.is_silent:
            with contextlib.suppress(ActorGone, WorkerSilent):
                await handle.call("close")
    finally:
        handle.release()
