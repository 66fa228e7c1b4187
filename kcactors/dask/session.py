"""The calls of a sharded engine, as coroutines for the client's event loop, one at a time.

A batch is applied in two phases. Every shard that has a part in it first checks that part, and
stores it if there is a state folder. Only if all accept is the batch decided; from then on no other
call is served until each of those shards has committed its part.
"""

import asyncio
import random
from collections.abc import Callable, Collection
from time import monotonic
from typing import Any, Self

import attrs

from kcactors.dask import batches
from kcactors.dask.cluster import Cluster
from kcactors.dask.coordinator import Coordinator
from kcactors.dask.errors import BatchUnfinished, ShardLost
from kcactors.dask.layout import ShardLayout, metric_name, read_or_create_layout
from kcactors.dask.messages import BatchPart, Decision, EngineOptions, ShardReport
from kcactors.dask.pool import ShardPool, gather_all
from kcactors.errors import EngineBroken, EngineClosed, StorageError
from kcactors.options import check_options
from kcactors.records import Assignment, Receipt, Solution


@attrs.frozen(kw_only=True)
class SessionSettings:
    """As the caller gave them. What is None comes from the state folder, or has a default."""

    k: int
    shards: int | None
    shard_k: int | None
    seed: int | None
    state: str | None
    engine: EngineOptions


async def _resolve_layout(cluster: Cluster, settings: SessionSettings) -> ShardLayout:
    deadline = monotonic() + cluster.timeout
    given: dict[str, Any] = {
        "k": settings.k,
        "shards": settings.shards,
        "shard_k": settings.shard_k,
        "seed": settings.seed,
        "metric": metric_name(settings.engine.metric),
    }
    defaults: dict[str, Any] = {
        "shards": await cluster.count_workers(),
        "shard_k": None,
        "seed": check_options(settings.k).seed,
    }
    layout = ShardLayout(**defaults | {name: x for name, x in given.items() if x is not None})
    if settings.state is not None:
        call = read_or_create_layout, settings.state, layout, settings.engine
        future, _ = await cluster.run_task("layout", _any_worker, deadline, *call)
        layout = await future
        layout.require(given, settings.state)
    return layout


def _any_worker(addresses: Collection[str]) -> str:
    return random.choice(list(addresses))


class Session:
    """Holds the pool of shards, the coordinator, and the commits that are still to be made.

    `ShardedKCenter` calls it, one call at a time. Every call starts with `_synchronize`, so no
    answer is ever given while a shard is missing or a batch is applied in part.
    """

    def __init__(self, pool: ShardPool, coordinator: Coordinator, is_stored: bool) -> None:
        self.pool, self.coordinator, self._is_stored = pool, coordinator, is_stored
        self._uncommitted: dict[int, str] = {}  # The batch that each shard has yet to commit.
        self._failure: Exception | None = None
        self.last_solution: Solution | None = None  # None once the shards have changed.

    @classmethod
    async def start(cls, cluster: Cluster, settings: SessionSettings) -> Self:
        layout = await _resolve_layout(cluster, settings)
        pool = ShardPool(cluster, layout, settings.engine, settings.state)
        try:
            opened = await pool.start()
            metric, fixed = settings.engine.metric, opened[0].fixed
            options = check_options(layout.k, metric=metric, seed=layout.seed, fixed=fixed)
            session = cls(pool, Coordinator(options, layout.shards), settings.state is not None)
            staged = {number: shard.staged for number, shard in enumerate(opened) if shard.staged}
            # An earlier client may have stopped between one shard's commit and another's.
            decided = {part.batch for part in staged.values() if part.is_decided}
            session._uncommitted = {
                n: part.batch for n, part in staged.items() if part.batch in decided
            }
            await session._synchronize()
        except BaseException:
            await pool.close()
            raise
        # Restored points belong in no receipt, and any warnings came when they were inserted.
        session.coordinator.receipt(0, ())
        session.coordinator.engine.warnings.discard()
        return session

    def take_warnings(self) -> list[Warning]:
        return self.coordinator.engine.warnings.take()

    def size(self) -> int:
        self.pool.raise_if_lost()
        return self.coordinator.size

    async def insert_many(self, ids: Any, points: Any, replace: bool) -> Receipt:
        return await self._update(batches.insertions, ids, points, replace)

    async def delete_many(self, ids: Any, missing_ok: bool) -> Receipt:
        return await self._update(batches.deletions, ids, missing_ok)

    async def solution(self) -> Solution:
        solution = self.last_solution = self.coordinator.solution(await self._measure("bounds"))
        return solution

    async def audit(self) -> float:
        radii: list[float] = await self._measure("radius")
        return max(radii)

    async def assign(self, points: Any) -> Assignment:
        await self._synchronize()
        return await asyncio.to_thread(self.coordinator.engine.assign, points)

    async def _update(self, split: Callable[..., dict[int, BatchPart]], *arguments: Any) -> Receipt:
        await self._synchronize()
        parts = await asyncio.to_thread(split, self.coordinator, *arguments)
        counts = await gather_all(self.pool.call(n, "prepare", part) for n, part in parts.items())
        self._uncommitted = {shard: part.batch for shard, part in parts.items()}
        self.coordinator.count_updates(sum(counts))
        try:
            reports = await self._commit_pending()
        except EngineClosed as error:
            raise EngineClosed(
                f"{error}. The folder holds this batch whole or not at all, and the new engine's "
                "length tells which. Upserts may simply be sent again"
            ) from None
        except (ShardLost, StorageError, OSError) as error:
            if self._is_stored:
                raise BatchUnfinished(
                    f"the batch is accepted and stored, but shard {min(self._uncommitted)} has yet "
                    "to apply it; do not send it again, as the next call finishes it once this is "
                    f"fixed: {error}"
                ) from error
            if not isinstance(error, ShardLost):
                raise
            self.pool.raise_if_lost()  # Otherwise the worker is only frozen.
            raise ShardLost(
                f"{error}. This batch is accepted, and the next call finishes it if that "
                "worker has woken, so do not send it again",
                error.shard,
            ) from None
        await self._forward_reports()
        return self.coordinator.receipt(sum(counts), reports)

    async def _measure(self, method: str) -> list[Any]:
        """Have every shard measure its points against the centers."""
        await self._synchronize()
        while True:
            centers = self.coordinator.engine.final_centers()
            answers = await gather_all(self.pool.call(n, method, centers) for n in self.pool.shards)
            # A shard that was restored meanwhile may have changed the centers.
            if not await self._forward_reports():
                return answers

    async def _synchronize(self) -> None:
        """Restore lost shards, finish a decided batch and update the coordinator, or raise."""
        if self._failure is not None:
            raise self._failure.with_traceback(None)
        await self.pool.restore_lost()
        await self._commit_pending()
        await self._forward_reports()

    async def _commit_pending(self) -> list[ShardReport]:
        if not self._uncommitted:
            return []
        center_ids = self.coordinator.engine.centers.chosen_ids

        async def commit(shard: int) -> ShardReport:
            decision = Decision(self._uncommitted[shard], center_ids)
            report: ShardReport = await self.pool.call(shard, "commit", decision)
            del self._uncommitted[shard]
            return report

        return await gather_all(map(commit, list(self._uncommitted)))

    async def _forward_reports(self) -> bool:
        """Pass the shards' reports to the coordinator, and say whether there were any."""
        reports = self.pool.take_reports()
        try:
            if reports:
                self.last_solution = None
                await asyncio.to_thread(self.coordinator.apply_reports, reports)
        except EngineBroken as error:
            self._failure = error
            raise
        except Exception as error:
            self._failure = EngineBroken(f"the coordinator failed ({error!r}); start a new engine")
            raise self._failure from error
        return bool(reports)
