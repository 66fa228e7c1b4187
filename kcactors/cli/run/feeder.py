"""Apply a reader's records to an engine, in batches."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs

from kcactors import Delete, KCenter, Receipt, Upsert
from kcactors.cli.options.checked import has_window
from kcactors.cli.replay.clock import SourceClock
from kcactors.cli.replay.refusals import REFUSALS, report_refusal
from kcactors.ingest.reader import SourceReader
from kcactors.ingest.records import Records


@attrs.define(eq=False)
class Feeder:
    """Applies each batch of records in one call, or row by row if the engine refuses it.

    It holds the count of updates and the source's clock. A refused record changes neither them
    nor the live points. `cluster` calls `feed` for every batch, and then `finish`.
    """

    _engine: KCenter
    _reader: SourceReader
    _options: dict[str, Any]
    _ids_repeat: bool
    _on_receipt: Callable[[Receipt], None] | None
    """Given each record's receipt. Records then go one at a time, so that none is merged."""
    updates: int = attrs.field(default=0, init=False)
    _clock: SourceClock = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        self._clock = SourceClock(self._options)

    def feed(self, records: Records) -> None:
        if not records:
            return
        if self._on_receipt is None:
            try:
                self._apply(records)
                return
            except REFUSALS:
                pass  # The batch changed nothing; single calls will find the row.
        for row in range(len(records)):
            try:
                self._apply(records.take([row]))
            except REFUSALS as error:
                self._clock.note_refusal(records, row)
                report_refusal(self._reader, records, row, error)

    def finish(self) -> None:
        """Move the clock to the latest accepted time, and expire all that is overdue."""
        if self._clock.latest > -math.inf:
            self._note_receipt(self._engine.expire(self._clock.latest))

    def _apply(self, records: Records) -> None:
        times = records.times if self._options["max_age"] is not None else None
        if len(records) > 1 and not any(records.deletes):  # The engine checks these times itself.
            latest = max(self._clock.latest, max(times or [-math.inf]))
            receipt = self._insert(records, times)
        elif self._ids_repeat:
            latest = self._clock.latest_after(records, range(len(records)))
            if times and len(records) == 1 and not records.deletes[0]:
                self._advance_engine_clock(min(times[0], self._clock.latest))
            missing_ok = has_window(self._options)
            stamps: Sequence[float | None] = times if times else [None] * len(records)
            rows = zip(records.ids, records.points, stamps, records.deletes, strict=True)
            receipt = self._engine.apply(
                [
                    Delete(point_id, missing_ok) if deletes else Upsert(point_id, point, time)
                    for point_id, point, time, deletes in rows
                ]
            )
        else:
            latest = self._clock.latest_after(records, range(1))
            receipt = self._insert(records, times)
        self._clock.advance(latest)
        self._note_receipt(receipt)

    def _insert(self, records: Records, times: list[float] | None) -> Receipt:
        insert = self._engine.upsert_many if self._ids_repeat else self._engine.insert_many
        return insert(records.ids, records.points, times)

    def _advance_engine_clock(self, now: float) -> None:
        """Bring the engine's clock up to the source's, expiring nothing.

        The engine never sees a deletion's time. After a series of deletions it would otherwise
        refuse the next insertion as a jump.
        """
        if self._options["max_jump"] is not None and now > -math.inf:
            self._engine.expire(now, limit=0)

    def _note_receipt(self, receipt: Receipt) -> None:
        self.updates += receipt.updates
        if self._on_receipt:
            self._on_receipt(receipt)
