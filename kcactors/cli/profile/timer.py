"""Drive an engine one call at a time, timing each."""

import array
import gc
import itertools
import math
import time
from collections.abc import Awaitable, Hashable, Iterator
from typing import Any

from kcactors import Engine, Receipt
from kcactors.cli.options.checked import has_window
from kcactors.cli.profile.trace import ACTORS, Trace
from kcactors.cli.replay.clock import SourceClock
from kcactors.cli.replay.refusals import REFUSALS
from kcactors.ingest.records import Records
from kcactors.runtime.inner import InnerEngine


class LimitReached(Exception):
    """The timer has made as many updates as were asked for."""


class UpdateTimer:
    """Makes each record a call, as a program would, and records its time and work in `trace`.

    A call may hold several updates: expiries, an eviction, and both halves of a move. They share
    the engine's own time in proportion to their work.

    `least_times` has each call's smallest time in earlier runs of the same seed and options. The
    timer lowers those, and records the result. `profile` and `demo` call it.
    """

    def __init__(
        self,
        engine: Engine,
        options: dict[str, Any],
        limit: int | None,
        cpu_only: bool,
        least_times: "array.array[float] | None" = None,
    ) -> None:
        self.engine, self.limit = engine, limit
        self.most_overruns = math.inf  # It gives up after more.
        self._inner = InnerEngine(engine)
        self._least_times = least_times
        self._calls = 0
        self.trace = Trace(options["time_budget"], options["work_budget"], cpu_only)
        self._options = options
        self._source_clock = SourceClock(options)
        self._engine_clock = -math.inf  # Unlike the source's clock, deletions do not move it.
        self._swaps = 0

    @property
    def is_done(self) -> bool:
        has_given_up = self.trace.over_time > self.most_overruns
        return has_given_up or (self.limit is not None and self.trace.overall.count >= self.limit)

    async def apply_record(self, records: Records, row: int) -> None:
        """Apply one row, or raise one of `REFUSALS`."""
        try:
            latest = self._source_clock.latest_after(records, range(row, row + 1))
            if records.deletes[row]:
                await self.delete(records.ids[row])
            else:
                at = records.times[row] if records.times else None
                await self.upsert(records.ids[row], records.points[row], at)
        except REFUSALS:
            self._source_clock.note_refusal(records, row)
            raise
        self._source_clock.advance(latest)

    async def upsert(self, point_id: Hashable, point: Any, at: float | None = None) -> None:
        if self._options["max_age"] is not None and at is not None and at > self._engine_clock:
            if self._source_clock.latest > self._engine_clock:
                # The engine has not seen the deletions' times, and might take this for a jump.
                await self.engine.expire(at, limit=0)
            self._engine_clock = at
        await self._measure(self.engine.upsert(point_id, point, time=at))

    async def delete(self, point_id: Hashable) -> None:
        await self._measure(self.engine.delete(point_id, missing_ok=has_window(self._options)))

    async def finish(self) -> None:
        """Move the clock to the latest accepted time, and expire all that is overdue."""
        if self._options["max_age"] is not None and self._source_clock.latest > -math.inf:
            limit = self._options["max_evictions"]
            while (
                await self._measure(self.engine.expire(self._source_clock.latest, limit))
            ).evicted:
                pass

    async def note_bounds(self) -> None:
        if self.trace.spans:
            solution = await self.engine.solution()
            self.trace.spans[-1].bounds = (solution.lower_bound, solution.upper_bound)

    async def _measure(self, call: Awaitable[Receipt]) -> Receipt:
        before = self.engine.work_done()
        own_before = self._inner.update_times.total
        # It is the profiler's objects that set off collections, so those must fall between calls.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            cpu_started, started = time.thread_time(), time.perf_counter()
            receipt = await call
            awaited = time.perf_counter() - started
            cpu_seconds = time.thread_time() - cpu_started
        finally:
            if was_collecting:
                gc.enable()
        if not receipt.updates:
            return receipt
        seconds = self._inner.update_times.total - own_before
        self.trace.add_call(
            min(cpu_seconds, awaited) if self.trace.cpu_only else awaited, receipt.updates
        )
        cpu_seconds = min(cpu_seconds, seconds)
        seconds = self._least(cpu_seconds if self.trace.cpu_only else seconds)
        after = self.engine.work_done()
        work = [getattr(after, actor) - getattr(before, actor) for actor in ACTORS]
        swaps, has_ended_span = await self._new_swaps(receipt), False
        for part in _work_by_update(work, receipt):
            share = sum(part) / sum(work) if any(work) else 1 / receipt.updates
            self.trace.add_cpu_time(share * min(cpu_seconds, seconds))
            figures = share * seconds, part, receipt.budget, swaps, self._inner.debt
            has_ended_span |= self.trace.add(*figures)
            swaps = 0
        if has_ended_span:
            await self.note_bounds()
        if self.is_done:
            raise LimitReached
        return receipt

    def _least(self, seconds: float) -> float:
        times = self._least_times
        if times is None:
            return seconds
        if self._calls == len(times):
            times.append(seconds)
        seconds = times[self._calls] = min(seconds, times[self._calls])
        self._calls += 1
        return seconds

    async def _new_swaps(self, receipt: Receipt) -> int:
        """A move's receipt does not tell a center that followed its id from one chosen again."""
        if not (receipt.added or receipt.removed):
            return 0
        before, self._swaps = self._swaps, (await self.engine.stats()).swaps
        return self._swaps - before


def _work_by_update(work: list[int], receipt: Receipt) -> Iterator[list[int]]:
    """Split a call's work by actor among its updates, pro rata, keeping every total exact.

    The receipt has the costliest update's work. The others get equal shares of the rest.
    """
    units = receipt.work
    for later in reversed(range(receipt.updates)):
        ends = (end * units // max(sum(work), 1) for end in itertools.accumulate(work, initial=0))
        part = [end - start for start, end in itertools.pairwise(ends)]
        yield part
        work = [whole - some for whole, some in zip(work, part, strict=True)]
        units = sum(work) // max(later, 1)
