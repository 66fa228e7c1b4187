"""The calls of a sharded engine, as coroutines for the client's event loop, one at a time.

A batch is applied in two phases. Every shard that has a part in it first rehearses that part, and
stores it if there is a state folder. Only if all accept is the batch decided; from then on each of
them owes its commit, and no other call is served until all have paid.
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
from kcactors.dask.fleet import Fleet, together
from kcactors.dask.layout import Layout, adopt, metric_name
from kcactors.dask.messages import Part, Probe, Report
from kcactors.errors import EngineBroken, EngineClosed, StorageError
from kcactors.options import MAX_K, MetricOption, check_options
from kcactors.records import Assignment, Receipt, Solution

CENTERS_PER_K = 6  # docs/dask.md has the measurements behind it.


@attrs.frozen(kw_only=True)
class Settings:
    """As the caller gave them. What is None comes from the state folder, or has a default."""

    k: int
    shards: int | None
    shard_k: int | None
    metric: MetricOption
    seed: int | None
    state: str | None


async def _settle_layout(cluster: Cluster, settings: Settings) -> Layout:
    deadline = monotonic() + cluster.timeout
    given: dict[str, Any] = {
        "k": settings.k,
        "shards": settings.shards,
        "shard_k": settings.shard_k,
        "seed": settings.seed,
        "metric": metric_name(settings.metric),
    }
    defaults: dict[str, Any] = {
        "shards": await cluster.count_workers(),
        "shard_k": min(CENTERS_PER_K * settings.k, MAX_K),
        "seed": check_options(settings.k).seed,
    }
    layout = Layout(**defaults | {name: x for name, x in given.items() if x is not None})
    if settings.state is not None:
        call = adopt, settings.state, layout, settings.metric
        future, _ = await cluster.run_task("adopt", _any_worker, deadline, *call)
        layout = await future
        layout.require(given, settings.state)
    return layout


def _any_worker(addresses: Collection[str]) -> str:
    return random.choice(list(addresses))


class Session:
    def __init__(self, fleet: Fleet, coordinator: Coordinator, is_stored: bool) -> None:
        self.fleet, self.coordinator, self._is_stored = fleet, coordinator, is_stored
        self._owed: dict[int, str] = {}  # The batch that each shard has yet to commit.
        self._failure: Exception | None = None

    @classmethod
    async def start(cls, cluster: Cluster, settings: Settings) -> Self:
        layout = await _settle_layout(cluster, settings)
        options = check_options(layout.k, metric=settings.metric, seed=layout.seed)
        fleet = Fleet(cluster, layout, settings.metric, settings.state)
        session = cls(fleet, Coordinator(options, layout.shards), settings.state is not None)
        try:
            staged = {n: x.staged for n, x in enumerate(await fleet.start()) if x.staged}
            # An earlier client may have stopped between one shard's commit and another's.
            decided = {part.batch for part in staged.values() if part.is_decided}
            session._owed = {n: part.batch for n, part in staged.items() if part.batch in decided}
            await session._settle()
        except BaseException:
            await fleet.close()
            raise
        session.coordinator.receipt(0, ())
        return session

    def size(self) -> int:
        self.fleet.raise_if_lost()
        return self.coordinator.size

    async def insert_many(self, ids: Any, points: Any) -> Receipt:
        return await self._update(batches.insertions, ids, points)

    async def delete_many(self, ids: Any, missing_ok: bool) -> Receipt:
        return await self._update(batches.deletions, ids, missing_ok)

    async def solution(self) -> Solution:
        return self.coordinator.solution(await self._measure("bounds"))

    async def audit(self) -> float:
        radii: list[float] = await self._measure("radius")
        return max(radii)

    async def assign(self, points: Any) -> Assignment:
        await self._settle()
        return await asyncio.to_thread(self.coordinator.engine.assign, points)

    async def _update(self, split: Callable[..., dict[int, Part]], *arguments: Any) -> Receipt:
        await self._settle()
        parts = await asyncio.to_thread(split, self.coordinator, *arguments)
        counts = await together(self.fleet.call(n, "prepare", part) for n, part in parts.items())
        self._owed = {shard: part.batch for shard, part in parts.items()}
        self.coordinator.updates += sum(counts)
        try:
            reports = await self._collect()
        except EngineClosed as error:
            raise EngineClosed(
                f"{error}. The folder holds this batch whole or not at all, and the new engine's "
                "length tells which"
            ) from None
        except (ShardLost, StorageError, OSError) as error:
            if not self._is_stored:
                raise
            raise BatchUnfinished(
                f"the batch is accepted and stored, but shard {min(self._owed)} has yet to apply "
                "it; do not send it again, as the next call finishes it once this is mended: "
                f"{error}"
            ) from error
        await self._absorb()
        return self.coordinator.receipt(sum(counts), reports)

    async def _measure(self, method: str) -> list[Any]:
        """Have every shard measure its points against the centers."""
        await self._settle()
        while True:
            probe = Probe(self.coordinator.center_points())
            answers = await together(self.fleet.call(n, method, probe) for n in self.fleet.shards)
            # A shard that came back meanwhile may have changed the centers.
            if not await self._absorb():
                return answers

    async def _settle(self) -> None:
        """Make the shards whole and the coordinator current, or raise what stands in the way."""
        if self._failure is not None:
            raise self._failure.with_traceback(None)
        await self.fleet.muster()
        await self._collect()
        await self._absorb()

    async def _collect(self) -> list[Report]:
        async def commit(shard: int) -> Report:
            report: Report = await self.fleet.call(shard, "commit", self._owed[shard])
            del self._owed[shard]
            return report

        return await together(map(commit, list(self._owed)))

    async def _absorb(self) -> bool:
        """Pass the shards' reports to the coordinator, and say whether there were any."""
        reports = self.fleet.take_reports()
        try:
            if reports:
                await asyncio.to_thread(self.coordinator.absorb, reports)
        except EngineBroken as error:
            self._failure = error
            raise
        except Exception as error:
            self._failure = EngineBroken(f"the coordinator failed ({error!r}); start a new engine")
            raise self._failure from error
        return bool(reports)
