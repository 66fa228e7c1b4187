"""Places the shards on workers, calls them all at once, and brings back those that are lost."""

import asyncio
import contextlib
import random
from collections import Counter
from collections.abc import Awaitable, Collection, Iterable
from time import monotonic
from typing import Any, TypeVar

from distributed import KilledWorker

from kcactors.dask.cluster import POLL_SECONDS, Cluster
from kcactors.dask.errors import ActorGone, ShardLost
from kcactors.dask.layout import Layout
from kcactors.dask.link import Link
from kcactors.dask.messages import Opening, Report
from kcactors.dask.shard import Shard
from kcactors.errors import StorageError
from kcactors.options import MetricOption

T = TypeVar("T")

# A call that keeps killing its worker, as by exhausting its memory, must not kill them all.
_MOST_LOSSES_PER_CALL = 3


async def together(calls: Iterable[Awaitable[T]]) -> list[T]:
    """Let every call end, and only then raise the first error: none is left running."""
    results = []
    for outcome in await asyncio.gather(*calls, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome
        results.append(outcome)
    return results


class Fleet:
    def __init__(
        self, cluster: Cluster, layout: Layout, metric: MetricOption, state: str | None
    ) -> None:
        self.shards = range(layout.shards)
        self._cluster, self._timeout = cluster, cluster.timeout
        self._layout, self._metric, self._state = layout, metric, state
        self._links: dict[int, Link] = {}
        self._addresses: dict[int, str] = {}  # Also of the shards that are being placed.
        self._reports: list[tuple[int, Report]] = []
        self._losses: dict[int, str] = {}  # Those without a state folder, which are final.

    async def start(self) -> list[Opening]:
        deadline = monotonic() + self._timeout
        return await together(self._place(shard, deadline) for shard in self.shards)

    def take_reports(self) -> list[tuple[int, Report]]:
        """What the shards have reported, in an order that does not depend on who was quicker."""
        reports, self._reports = self._reports, []
        return sorted(reports, key=lambda item: item[0])

    def raise_if_lost(self) -> None:
        for shard in sorted(self._losses):
            raise ShardLost(
                f"shard {shard} of {len(self.shards)} was lost with its points, as "
                f"{self._losses[shard]}; start a new engine, with state=DIR to survive this",
                shard,
            )

    async def muster(self) -> None:
        """Deal with every loss that the scheduler has announced."""
        self.raise_if_lost()
        for shard, link in list(self._links.items()):
            if not link.is_alive:
                self._drop(shard, link.gone())
        await together(self._revive(shard) for shard in self.shards if shard not in self._links)

    async def call(self, shard: int, method: str, *arguments: Any) -> Any:
        for _ in range(_MOST_LOSSES_PER_CALL):
            if shard not in self._links:
                await self._revive(shard)
            try:
                reply = await self._links[shard].call(method, *arguments)
            except ActorGone as error:
                self._drop(shard, error)
                continue
            if isinstance(reply, Report):
                self._reports.append((shard, reply))
            return reply
        raise self._homeless(shard, "one worker after another was lost with it")

    async def close(self) -> None:
        links, self._links = self._links, {}
        await together(map(_dismiss, links.values()))

    def _drop(self, shard: int, why: ActorGone) -> None:
        self._links.pop(shard).release()
        del self._addresses[shard]
        if self._state is None:
            self._losses[shard] = str(why)
            self.raise_if_lost()

    async def _revive(self, shard: int) -> None:
        deadline = monotonic() + self._timeout
        while True:
            try:
                await self._place(shard, deadline)
                return
            except StorageError as error:
                # A worker that is on its way out may still hold the folder's lock.
                if monotonic() > deadline:
                    raise self._homeless(shard, str(error)) from error
                await asyncio.sleep(10 * POLL_SECONDS)

    async def _place(self, shard: int, deadline: float) -> Opening:
        for _ in range(_MOST_LOSSES_PER_CALL):
            link = self._links[shard] = await self._start_actor(shard, deadline)
            try:
                opening: Opening = await link.call(
                    "open", self._layout, shard, self._metric, self._state
                )
            except BaseException as error:
                await _dismiss(self._links.pop(shard))
                if isinstance(error, ActorGone):
                    continue
                raise
            self._reports.append((shard, opening.report))
            return opening
        raise self._homeless(shard, "one worker after another was lost with it")

    async def _start_actor(self, shard: int, deadline: float) -> Link:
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
            raise self._homeless(shard, str(error)) from None
        if future.status == "error":
            # A worker that died is a loss like any other, which the first call finds.
            with contextlib.suppress(KilledWorker):
                await future
        return Link(self._cluster, future, address)

    def _homeless(self, shard: int, why: str) -> ShardLost:
        return ShardLost(
            f"shard {shard} of {len(self.shards)} has no worker ({why}); mend that, and call again",
            shard,
        )


async def _dismiss(link: Link) -> None:
    try:
        with contextlib.suppress(ActorGone):
            await link.call("close")
    finally:
        link.release()
