"""Drive an engine one update at a time, timing each.

One record can make several updates: expiries, an eviction, and both halves of a move. The probe
makes each in a call of its own, so that every update gets its own time and work.
"""

import collections
import math
import time
from collections.abc import Awaitable, Hashable
from typing import Any

import attrs

from kcactors import Engine, Receipt
from kcactors.cli.clock import SourceClock
from kcactors.cli.feeding import has_window
from kcactors.cli.trace import ACTORS, Trace


class LimitReached(Exception):
    """The probe has made as many updates as were asked for."""


class Probe:
    def __init__(
        self, engine: Engine, options: dict[str, Any], limit: int | None, cpu_only: bool
    ) -> None:
        self.engine = engine
        self.trace = Trace(options["time_budget"], options["work_budget"], cpu_only)
        self._options = options
        self.limit = limit
        self._oldest_first = collections.OrderedDict[Hashable, None]()
        self.source_clock, self._clock = SourceClock(options), -math.inf
        self._is_overdue = False
        if options["max_evictions"] is not None:
            # The probe makes an insertion's share of the expiries, so the engine must make none.
            scheduler = engine._scheduler
            scheduler.options = attrs.evolve(scheduler.options, max_evictions=0)

    @property
    def is_done(self) -> bool:
        return self.trace.whole.count == self.limit

    async def put(self, point_id: Hashable, point: Any, at: float | None = None) -> None:
        if self._options["max_age"] is None or at is None:
            at = None
        else:
            await self._expire(at, self._options["max_evictions"])
            if self._clock - at >= self._options["max_age"]:
                await self._measure(self.engine.upsert(point_id, point, time=at))  # It is late.
                return
        if point_id in self._oldest_first:
            await self.delete(point_id)
        if len(self._oldest_first) == self._options["window"]:
            await self.delete(next(iter(self._oldest_first)))
        await self._measure(self.engine.insert(point_id, point, time=at))
        self._oldest_first[point_id] = None

    async def delete(self, point_id: Hashable) -> None:
        await self._measure(self.engine.delete(point_id, missing_ok=has_window(self._options)))
        self._oldest_first.pop(point_id, None)

    async def finish(self) -> None:
        """Move the clock to the latest accepted time, and expire all that is overdue."""
        await self._expire(self.source_clock.latest, None)

    async def _expire(self, now: float, most: int | None) -> None:
        """This may jump, so `now` must have passed `source_clock`."""
        if now > self._clock:
            self._clock, self._is_overdue = now, True
        while self._is_overdue and most != 0:
            evicted = (await self._measure(self.engine.expire(self._clock, limit=1))).evicted
            self._is_overdue, most = bool(evicted), most and most - 1
            if evicted:
                del self._oldest_first[evicted[0]]

    async def note_bounds(self) -> None:
        if self.trace.spans:
            solution = await self.engine.solution()
            self.trace.spans[-1].bounds = (solution.lower_bound, solution.upper_bound)

    async def _measure(self, call: Awaitable[Receipt]) -> Receipt:
        before = self.engine.work_done()
        cpu_started, started = time.thread_time(), time.perf_counter()
        receipt = await call
        seconds = time.perf_counter() - started
        cpu_seconds = min(time.thread_time() - cpu_started, seconds)
        after = self.engine.work_done()
        if receipt.updates:
            assert receipt.updates == 1
            self.trace.max_cpu_seconds = max(self.trace.max_cpu_seconds, cpu_seconds)
            seconds = cpu_seconds if self.trace.cpu_only else seconds
            work = [getattr(after, actor) - getattr(before, actor) for actor in ACTORS]
            if self.trace.add(seconds, work, receipt.budget, len(receipt.added)):
                await self.note_bounds()
            if self.is_done:
                raise LimitReached
        return receipt
