"""`Engine`: the handle by which an async application calls the actors."""

import warnings
from collections.abc import AsyncIterator, Callable, Hashable, Iterable
from time import perf_counter
from typing import Any, Protocol, TypeVar

from kcactors.options import FixedOptions
from kcactors.records import (
    Assignment,
    Change,
    Coreset,
    Receipt,
    Solution,
    Stats,
    Time,
    Update,
    Work,
)
from kcactors.runtime import queries, saving
from kcactors.runtime.actors import Actors, Call, Host, closed
from kcactors.runtime.centers import Centers
from kcactors.runtime.messages import Operation
from kcactors.runtime.scheduler import Scheduler
from kcactors.storage.files import PathLike, write_file
from kcactors.storage.layout import Snapshot

T = TypeVar("T")


class EngineHost(Host, Protocol):
    async def in_thread(self, function: Callable[..., T], *arguments: Any) -> T:
        """Run blocking work off the event loop."""


class Engine(FixedOptions):
    """What `open_engine` gives. Its methods are those of `KCenter`, awaited.

    Any number of tasks may call it; their calls take turns. A call that is cancelled before its
    turn changes nothing, and one whose turn has come is completed.
    """

    def __init__(self, host: EngineHost, scheduler: Scheduler) -> None:
        self._host, self._scheduler = host, scheduler
        self._actors = Actors(host, scheduler)

    def __len__(self) -> int:
        return self._scheduler.size

    def __contains__(self, id: object) -> bool:
        return id in self._scheduler

    async def insert(self, id: Hashable, point: Any, time: Time | None = None) -> Receipt:
        """Add a point under an id that is not live."""
        return await self._update(self._scheduler.insert(id, point, time, False))

    async def upsert(self, id: Hashable, point: Any, time: Time | None = None) -> Receipt:
        """Delete the id if it is live, and then insert the point."""
        return await self._update(self._scheduler.insert(id, point, time, True))

    async def delete(self, id: Hashable, missing_ok: bool = False) -> Receipt:
        """Remove a live point."""
        return await self._update(self._scheduler.delete(id, missing_ok))

    async def insert_many(self, ids: Any, points: Any, times: Any = None) -> Receipt:
        """Insert all the points, or none."""
        return await self._update(self._scheduler.insert_many(ids, points, times))

    async def delete_many(self, ids: Any, missing_ok: bool = False) -> Receipt:
        """Delete all the ids, or none."""
        return await self._update(self._scheduler.delete_many(ids, missing_ok))

    async def apply(self, updates: Iterable[Update]) -> Receipt:
        """Apply `Insert`, `Upsert` and `Delete` records in order: all of them, or none."""
        return await self._update(self._scheduler.apply(updates))

    async def expire(self, now: Time, limit: int | None = None) -> Receipt:
        """Move the clock of `max_age` forward, and evict up to `limit` points that are too old."""
        return await self._update(self._scheduler.expire(now, limit))

    async def rewind(self, now: Time) -> Receipt:
        """Set the clock of `max_age` back to `now`, and evict the points whose times are later."""
        return await self._update(self._scheduler.rewind(now))

    async def bootstrap(
        self, ids: Any, points: Any, centers: Any = None, times: Any = None
    ) -> Receipt:
        """Fill an empty engine at once, outside the budget, starting from `centers` if given."""
        operation = self._scheduler.bootstrap(ids, points, centers, times)
        return await self._call(operation, changes_state=True)

    async def optimize(self, effort: int | None = None) -> Receipt:
        """Search for better centers, outside the budget and the cap on swaps."""
        return await self._call(self._scheduler.optimize(effort), changes_state=True)

    async def solution(self) -> Solution:
        """The centers and both bounds, with no pass over the data."""
        return await self._call(queries.solution(self._scheduler))

    async def assign(self, points: Any) -> Assignment:
        """The nearest center of each of the given points."""
        return await self._call(queries.assign(self._scheduler, points))

    async def items(self) -> tuple[tuple[Hashable, ...], Any]:
        """The live ids and their points, oldest first. It works even on a broken engine."""
        return await self._call(queries.items(self._scheduler), even_if_broken=True)

    async def audit(self) -> float:
        """The exact radius, by a pass over the data."""
        return await self._call(queries.audit(self._scheduler))

    async def coreset(self) -> Coreset:
        """The summary, with weights that sum to the number of live points."""
        return await self._call(queries.coreset(self._scheduler))

    async def stats(self) -> Stats:
        """Counters, gauges and latency quantiles."""
        return await self._call(queries.stats(self._scheduler))

    def work_done(self) -> Work:
        """Each actor's work so far. It is cheap enough to read after every update."""
        return self._scheduler.work_done()

    def changes(self) -> AsyncIterator[Change]:
        """All present centers, and then each change, until the engine closes.

        A slow reader never holds the engine up: the changes that it missed are merged.
        """
        if self._actors.is_closing:
            raise closed()
        return _Changes(self._host, self._actors, self._scheduler)

    async def save(self, path: PathLike) -> None:
        """Write the state as of this call to one file, atomically. Updates go on meanwhile."""
        snapshot = await self._call(saving.snapshot(self._scheduler))
        await self._host.in_thread(write_file, path, snapshot)

    async def _restore(self, snapshot: Snapshot) -> None:
        await self._call(saving.restore(self._scheduler, snapshot), changes_state=True)

    async def _update(self, operation: Operation[T]) -> T:
        started = perf_counter()
        call = Call(operation, changes_state=True)
        await self._host.submit(self._actors.inbox, call)
        if call.error is not None:
            raise call.error
        self._scheduler.time_call(started)
        for warning in call.warnings:
            warnings.warn(warning, stacklevel=3)
        result: T = call.result
        return result

    async def _call(
        self, operation: Operation[T], changes_state: bool = False, even_if_broken: bool = False
    ) -> T:
        call = Call(operation, changes_state, even_if_broken)
        await self._host.submit(self._actors.inbox, call)
        if call.error is not None:
            raise call.error
        for warning in call.warnings:
            warnings.warn(warning, stacklevel=3)
        result: T = call.result
        return result


class _Changes(AsyncIterator[Change]):
    """Keeps only the centers that it last reported, so that it costs the engine nothing."""

    def __init__(self, host: Host, actors: Actors, scheduler: Scheduler) -> None:
        self._host, self._actors, self._scheduler = host, actors, scheduler
        self._seen: Centers | None = None

    async def __anext__(self) -> Change:
        await self._host.pause()
        while True:
            if self._scheduler.failure is not None:
                raise self._scheduler.breakage()
            seen, centers = self._seen, self._scheduler.centers
            if centers is not seen:
                self._seen, change = centers, centers.since(seen)
                if seen is None:
                    return Change(self._scheduler.updates, change.added, (), change.points)
                if change.added or change.removed:
                    return change
            if self._actors.has_ended:
                raise StopAsyncIteration
            await self._actors.news.wait()
