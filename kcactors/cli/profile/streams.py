"""The updates that a profile measures, in a form that can be played again."""

import contextlib
import sys
from typing import Any

import numpy as np

from kcactors import Insert
from kcactors.adversaries import attack
from kcactors.cli.output.messages import UsageError
from kcactors.cli.output.progress import progress_bar
from kcactors.cli.profile.timer import LimitReached, UpdateTimer
from kcactors.cli.replay.refusals import REFUSALS, report_refusal
from kcactors.errors import InvalidPoint
from kcactors.ingest.reader import SourceReader
from kcactors.ingest.records import Records
from kcactors.metrics import metric_of

MOST_KEPT_BYTES = 1 << 30
_BYTES_PER_RECORD = 100  # Apart from its coordinates.
_UPDATES_PER_REDRAW = 100


class SourceStream:
    """A feed cannot be read twice, so its first records are kept for later runs."""

    def __init__(self, reader: SourceReader, records_to_keep: int | None) -> None:
        """With None it keeps all, and refuses a source that is too large for that."""
        self._reader: SourceReader | None = reader
        self._records_to_keep = records_to_keep
        self._kept: list[Records] = []
        self._kept_records = self._kept_bytes = 0
        self._has_all = True

    async def play(self, timers: list[UpdateTimer], label: str) -> None:
        reader, self._reader = self._reader, None
        with progress_bar(label) as show:
            if reader is not None:
                async with reader.open_batches() as batches:
                    async for records in batches:
                        self._keep(records)
                        await _apply(records, timers, reader)
                        if timers[0].is_done:
                            return
                        show(reader.share_done, timers[0].trace.overall.count)
            for number, records in enumerate(self._kept if reader is None else (), 1):
                await _apply(records, timers, None)
                if timers[0].is_done:
                    return
                show(number / len(self._kept), timers[0].trace.overall.count)
        for timer in timers if reader is not None or self._has_all else ():
            with contextlib.suppress(LimitReached):
                await timer.finish()

    def _keep(self, records: Records) -> None:
        self._kept_bytes += records.points.nbytes + _BYTES_PER_RECORD * len(records)
        is_too_large = self._kept_bytes > MOST_KEPT_BYTES
        if self._records_to_keep is None and is_too_large:
            raise UsageError(
                f"--repeat keeps the source in memory, and {self._kept_records:,} records fill the "
                f"{MOST_KEPT_BYTES >> 20:,} MB that it may take; pass --updates with fewer"
            )
        is_enough = (
            self._records_to_keep is not None and self._kept_records >= self._records_to_keep
        )
        self._has_all &= not (is_too_large or is_enough)
        if self._has_all:
            self._kept.append(records)
            self._kept_records += len(records)


async def _apply(records: Records, timers: list[UpdateTimer], reader: SourceReader | None) -> None:
    """Give a batch to each timer in turn. Bad rows are reported once, as they are first read."""
    for timer in timers:
        with contextlib.suppress(LimitReached):
            for row in range(len(records)):
                try:
                    await timer.apply_record(records, row)
                except REFUSALS as error:
                    if reader is not None and timer is timers[0]:
                        report_refusal(reader, records, row, error)


class AdversaryStream:
    """It chooses its updates afresh in each run, and so adapts to the budget that is tried."""

    def __init__(self, name: str, size: int, options: dict[str, Any]) -> None:
        if metric_of(options["metric"]).has_bits:
            raise UsageError(
                f"adversaries draw points in the plane, which {options['metric']} cannot "
                "measure; choose another --metric"
            )
        self._name = name
        self._options = options
        self._points = np.random.default_rng(options["seed"]).random((size, 2))

    async def play(self, timers: list[UpdateTimer], label: str) -> None:
        size = len(self._points)
        for timer in timers:
            await timer.engine.bootstrap(range(size), self._points, progress=sys.stderr.isatty())
        with progress_bar(label) as show:
            for finished, timer in enumerate(timers):
                assert timer.limit is not None
                updates = attack(self._name, timer.engine, self._options["seed"] + 1)
                try:
                    for done, update in enumerate(updates):
                        if isinstance(update, Insert):
                            await timer.upsert(update.id, update.point)
                        else:
                            await timer.delete(update.id)
                        if done % _UPDATES_PER_REDRAW == 0:
                            show((finished + done / timer.limit) / len(timers), done)
                except LimitReached:
                    pass
                except InvalidPoint as error:
                    raise UsageError(
                        f"the adversary {self._name} leaves the points that "
                        f"{self._options['metric']} can measure; choose another --metric"
                    ) from error
