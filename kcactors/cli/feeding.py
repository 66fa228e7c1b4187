"""Apply a reader's records to an engine, in batches."""

import math
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

import attrs

from kcactors import Delete, Engine, Receipt, Upsert
from kcactors.cli.clock import SourceClock
from kcactors.errors import InvalidPoint, UnknownId, brief
from kcactors.ingest.reader import Reader
from kcactors.ingest.records import Records


def has_window(options: dict[str, Any]) -> bool:
    """Whether points leave by themselves, so that a deletion may find its id gone."""
    return options["window"] is not None or options["max_age"] is not None


def refuse_record(reader: Reader, records: Records, row: int, error: Exception) -> None:
    problem = str(error)
    if isinstance(error, UnknownId):
        problem = f"the id {brief(records.ids[row])} is deleted, but it is not live"
    reader.refuse(records.places[row], problem)


@attrs.define(eq=False)
class Feeder:
    _engine: Engine
    _reader: Reader
    _options: dict[str, Any]
    _ids_repeat: bool
    _watch: Callable[[Receipt], Awaitable[None]] | None
    """Given each record's receipt. Records then go one at a time, so that none is merged."""
    updates: int = attrs.field(default=0, init=False)
    _clock: SourceClock = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        self._clock = SourceClock(self._options)

    async def feed(self, records: Records) -> None:
        if not records:
            return
        if self._watch is None:
            try:
                await self._apply(records)
                return
            except (InvalidPoint, UnknownId):
                pass  # The batch changed nothing; single calls will find the row.
        for row in range(len(records)):
            try:
                await self._apply(records.take([row]))
            except (InvalidPoint, UnknownId) as error:
                self._clock.note_refusal(records, row)
                refuse_record(self._reader, records, row, error)

    async def finish(self) -> None:
        """Move the clock to the latest accepted time, and expire all that is overdue."""
        if self._clock.latest > -math.inf:
            await self._count(await self._engine.expire(self._clock.latest))

    async def _apply(self, records: Records) -> None:
        times = records.times if self._options["max_age"] is not None else None
        latest = self._clock.latest_after(records, range(len(records)))
        if self._ids_repeat:
            if times and len(records) == 1 and not records.deletes[0]:
                await self._catch_up(min(times[0], self._clock.latest))
            missing_ok = has_window(self._options)
            stamps: Sequence[float | None] = times if times else [None] * len(records)
            rows = zip(records.ids, records.points, stamps, records.deletes, strict=True)
            receipt = await self._engine.apply(
                [
                    Delete(point_id, missing_ok) if deletes else Upsert(point_id, point, time)
                    for point_id, point, time, deletes in rows
                ]
            )
        else:
            receipt = await self._engine.insert_many(records.ids, records.points, times=times)
        self._clock.latest = latest
        await self._count(receipt)

    async def _catch_up(self, now: float) -> None:
        """Deletions leave the engine's clock behind, so that it would see a jump in no gap."""
        if self._options["max_jump"] is not None and now > -math.inf:
            await self._engine.expire(now, limit=0)

    async def _count(self, receipt: Receipt) -> None:
        self.updates += receipt.updates
        if self._watch:
            await self._watch(receipt)
