"""Answers the small reads as of the last completed request, however long the next one takes."""

import contextlib
import copy
from collections.abc import Iterator
from typing import NamedTuple

import trio

from kcactors.records import Solution, Stats, Work
from kcactors.runtime.inner import Centers, InnerEngine, LatencyHistogram


class Reading(NamedTuple):
    """All that the small reads need, as of one moment."""

    solution: Solution
    stats: Stats
    work: Work
    centers: Centers


class Readings:
    """Between writes it asks the actors directly, ahead of any long query that is under way.

    `Writer` tells it of each write. Before a long one it takes a `Reading`, which serves until that
    write ends. During a short one, readers wait, and are given a reading as it ends.
    """

    def __init__(self, engine: InnerEngine) -> None:
        self._engine = engine
        self._standing: Reading | None = None
        self._awaited: tuple[trio.Event, list[Reading]] | None = None

    @contextlib.contextmanager
    def during_write(self, is_long: bool) -> Iterator[None]:
        self._standing = self._take() if is_long else None
        try:
            yield
        finally:
            self._standing = None
            if self._awaited is not None and not self._engine.is_writing:
                (taken, readings), self._awaited = self._awaited, None
                readings.append(self._take())
                taken.set()

    async def whole(self) -> Reading:
        return await self._during_write() or self._take()

    async def solution_and_size(self) -> tuple[Solution, int]:
        if reading := await self._during_write():
            return reading.solution, reading.stats.points
        return self._engine.solution_now(), len(self._engine.public)

    async def stats(self) -> Stats:
        reading = await self._during_write()
        return reading.stats if reading else self._engine.stats_now()

    def histograms(self) -> tuple[LatencyHistogram, LatencyHistogram]:
        """Copies of those of the updates' times and of the holds, which are whole at any moment."""
        return copy.deepcopy((self._engine.update_times, self._engine.hold_times))

    def centers(self) -> Centers:
        return self._standing.centers if self._standing else self._engine.public.centers()

    async def _during_write(self) -> Reading | None:
        """A reading, or None if the actors can be asked now."""
        if self._standing is not None or not self._engine.is_writing:
            return self._standing
        taken, readings = self._awaited = self._awaited or (trio.Event(), [])
        await taken.wait()
        return readings[0]

    def _take(self) -> Reading:
        engine, public = self._engine, self._engine.public
        return Reading(
            engine.solution_now(), engine.stats_now(), public.work_done(), public.centers()
        )
