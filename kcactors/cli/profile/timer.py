"""Drive an engine one update at a time, timing each."""

import itertools
import math
import time
from collections.abc import Awaitable, Hashable
from typing import Any

from kcactors import Engine, Receipt
from kcactors.cli.options.checked import has_window
from kcactors.cli.profile.trace import ACTORS, Trace
from kcactors.cli.replay.clock import SourceClock
from kcactors.cli.replay.refusals import REFUSALS
from kcactors.ingest.records import Records
from kcactors.runtime.admission.planner import fixed_id
from kcactors.runtime.inner import InnerEngine


class LimitReached(Exception):
    """The timer has made as many updates as were asked for."""


class UpdateTimer:
    """Makes each update in a call of its own, and records its time and work in `trace`.

    One record can cause several updates: expiries, an eviction, and both halves of a move. A
    receipt gives only their total, so the timer makes each expiry and eviction itself, before the
    insertion and in the order that the engine would. Only a move is one call of two updates, since
    a center that was deleted first would lose its seat.

    It holds the engine, the trace and the source's clock. `profile` and `demo` call it.
    """

    def __init__(
        self, engine: Engine, options: dict[str, Any], limit: int | None, cpu_only: bool
    ) -> None:
        self.engine, self.limit = engine, limit
        self.trace = Trace(options["time_budget"], options["work_budget"], cpu_only)
        self._options = options
        self._source_clock = SourceClock(options)
        self._engine_clock = -math.inf  # Unlike the source's clock, deletions do not move it.
        self._may_have_overdue = False
        self._swaps = 0
        if options["max_evictions"] is not None:
            # Points may still be overdue after the timer has made an insertion's expiries.
            InnerEngine(engine).expire_only_on_request()

    @property
    def is_done(self) -> bool:
        return self.limit is not None and self.trace.overall.count >= self.limit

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
        if point_id in (self._options["fixed"] or ()):
            raise fixed_id(point_id)  # Before anything is evicted to make room for it.
        if self._options["max_age"] is None or at is None:
            at = None
        else:
            await self._expire(at, self._options["max_evictions"])
            if self._engine_clock - at >= self._options["max_age"]:
                # The engine drops the point and counts it as late, which makes no update.
                await self._measure(self.engine.upsert(point_id, point, time=at))
                return
        if point_id not in self.engine and len(self.engine) == self._options["window"]:
            await self.delete(InnerEngine(self.engine).oldest_id())
        await self._measure(self.engine.upsert(point_id, point, time=at))

    async def delete(self, point_id: Hashable) -> None:
        await self._measure(self.engine.delete(point_id, missing_ok=has_window(self._options)))

    async def finish(self) -> None:
        """Move the clock to the latest accepted time, and expire all that is overdue."""
        await self._expire(self._source_clock.latest, None)

    async def _expire(self, now: float, limit: int | None) -> None:
        """Expire up to `limit` points. The source's clock must have checked `now` for a jump."""
        if now > self._engine_clock:
            self._engine_clock, self._may_have_overdue = now, True
        expired = 0
        while self._may_have_overdue and expired != limit:
            receipt = await self._measure(self.engine.expire(self._engine_clock, limit=1))
            self._may_have_overdue = bool(receipt.evicted)
            expired += 1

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
            work = [getattr(after, actor) - getattr(before, actor) for actor in ACTORS]
            swaps, has_ended_span = await self._new_swaps(receipt), False
            for part in _work_by_update(work, receipt):
                share = sum(part) / sum(work) if any(work) else 1 / receipt.updates
                self.trace.max_cpu_seconds = max(self.trace.max_cpu_seconds, share * cpu_seconds)
                taken = share * (cpu_seconds if self.trace.cpu_only else seconds)
                has_ended_span |= self.trace.add(taken, part, receipt.budget, swaps)
                swaps = 0
            if has_ended_span:
                await self.note_bounds()
            if self.is_done:
                raise LimitReached
        return receipt

    async def _new_swaps(self, receipt: Receipt) -> int:
        """A move's receipt does not tell a center that followed its id from one chosen again."""
        if not (receipt.added or receipt.removed):
            return 0
        before, self._swaps = self._swaps, (await self.engine.stats()).swaps
        return self._swaps - before


def _work_by_update(work: list[int], receipt: Receipt) -> list[list[int]]:
    """Split a move's work between its updates. Their totals are exact, and the actors' pro rata."""
    if receipt.updates == 1:
        return [work]
    assert receipt.updates == 2
    ends = [
        end * receipt.work // max(sum(work), 1) for end in itertools.accumulate(work, initial=0)
    ]
    costlier = [end - start for start, end in itertools.pairwise(ends)]
    return [costlier, [whole - part for whole, part in zip(work, costlier, strict=True)]]
