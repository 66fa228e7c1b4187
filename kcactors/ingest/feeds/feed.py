"""`Feed`: one live source, from its connections to its records."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import attrs

from kcactors.errors import brief
from kcactors.ingest.columns.choosing import ColumnChooser
from kcactors.ingest.feeds.address import DIALED, Address, FeedOptions
from kcactors.ingest.feeds.decoding import Decoded, FeedColumns, LineDecoder
from kcactors.ingest.feeds.dialing import Dialer
from kcactors.ingest.feeds.monitor import CUT_OFF, NO_DATA, TOO_LONG, FeedMonitor
from kcactors.ingest.feeds.receiving import Datagrams, Listener, StandardInput
from kcactors.ingest.feeds.splitting import LineSplitter
from kcactors.ingest.feeds.transport import FeedTransport
from kcactors.ingest.problems import MALFORMED
from kcactors.ingest.records import Records
from kcactors.storage.sharing import in_turns

_POLL_SECONDS, _IDLE_SECONDS = 0.1, 1.0
_LINES_PER_TURN = 240  # Other threads get the interpreter's lock in between.
_MOST_NOTES = 100


@attrs.define
class _Speaker:
    """How far one producer has been read."""

    splitter: LineSplitter
    decoder: LineDecoder
    lines_to_skip: int


def _open_transport(address: Address, options: FeedOptions, monitor: FeedMonitor) -> FeedTransport:
    if address.scheme == "-":
        return StandardInput(monitor)
    kind = (
        Dialer if address.scheme in DIALED else Datagrams if address.scheme == "udp" else Listener
    )
    return kind(address, options, monitor)


class Feed:
    """Its owner calls `pull` in a thread, and `close` from any. Lines are numbered as they come."""

    def __init__(
        self,
        address: Address,
        options: FeedOptions,
        monitor: FeedMonitor,
        chooser: ColumnChooser,
        dimension: int | None,
        new_ids: Iterator[int],
        skip: Callable[[str, str], None] | None = None,
    ) -> None:
        """It binds any address at once. `new_ids` serve where no column has ids.

        `skip` hears of each skipped line's cause and problem, in the monitor's place.
        """
        self.monitor, self._options, self._new_ids = monitor, options, new_ids
        self._skip = skip or monitor.skip
        self._notes: set[str] = set()
        self.columns = FeedColumns(chooser, dimension, options.limits.max_dimension, self._note)
        self.lines_read = 0
        self._speakers: dict[int, _Speaker] = {}
        self._ends_whole = address.scheme == "-"  # A file's last line may lack its newline.
        self._transport = _open_transport(address, options, monitor)
        self._in_use = threading.Lock()
        self._is_closed = False

    def pull(self) -> list[Records] | None:
        """The records that are waiting: none after an idle second, and None at the end."""
        with self._in_use:
            try:
                return self._wait_for_records()
            finally:
                if self._is_closed or self._transport.has_ended:
                    self._transport.close()

    def close(self) -> None:
        """A `pull` that is still connecting is not waited for, and closes the source itself."""
        self._is_closed = True
        if self._in_use.acquire(timeout=_IDLE_SECONDS):
            self._transport.close()
            self._in_use.release()

    def _wait_for_records(self) -> list[Records] | None:
        deadline = time.monotonic() + _IDLE_SECONDS
        while not (self._is_closed or self._transport.has_ended):
            batches = []
            for producer, data in self._transport.receive(_POLL_SECONDS):
                batches += self._end(producer) if data is None else self._take(producer, data)
            if batches:
                self._transport.note_records()
            if batches or time.monotonic() > deadline:
                return batches
        return None

    def _end(self, producer: int) -> list[Records]:
        speaker = self._speakers.get(producer)
        half = speaker.splitter.unfinished.strip() if speaker else ""
        batches = self._take(producer, b"\n") if half and self._ends_whole else []
        if half and not self._ends_whole:
            self._skip(CUT_OFF, f"the connection ended within the line {brief(half)}")
        self._speakers.pop(producer, None)
        return batches

    def _take(self, producer: int, data: bytes) -> list[Records]:
        longest, reading = self._options.longest_line, self.columns.chooser.options
        if (speaker := self._speakers.get(producer)) is None:
            splitter = LineSplitter(reading.encoding, longest)
            speaker = _Speaker(splitter, LineDecoder(self.columns), reading.skip_lines)
            self._speakers[producer] = speaker
        out = Decoded()
        try:
            self._decode(speaker, data, out)
        except Exception as error:  # No input may end a feed, even by way of a fault in the reader.
            del self._speakers[producer]
            self.monitor.tell("fault", f"reading failed ({brief(error)})", logging.ERROR)
            out.report(f"some lines after line {self.lines_read} could not be read", MALFORMED)
        batches = [self._with_ids(records, out) for records in out.batches]
        for cause, problem in in_turns(out.skips):
            self._skip(cause, problem)
        return list(filter(len, batches))

    def _decode(self, speaker: _Speaker, data: bytes, out: Decoded) -> None:
        lines, too_long = speaker.splitter.split(data)
        problem = f"a line is longer than the limit of {self._options.longest_line:,} characters"
        out.skips += [(TOO_LONG, problem)] * too_long
        first = min(speaker.lines_to_skip, len(lines))
        speaker.lines_to_skip -= first
        out.skips += [(NO_DATA, "")] * first
        before = self.lines_read
        self.lines_read += len(lines) + too_long
        for start in in_turns(range(first, len(lines), _LINES_PER_TURN)):
            out.add(speaker.decoder.decode(lines[start : start + _LINES_PER_TURN], before + start))

    def _with_ids(self, records: Records, out: Decoded) -> Records:
        if not self.columns.chooser.options.id:
            return attrs.evolve(records, ids=[next(self._new_ids) for _ in records.ids])
        longest = self._options.limits.max_id_length
        ids: list[Any] = records.ids
        if set(map(type, ids)) == {int} and max(len(str(min(ids))), len(str(max(ids)))) <= longest:
            return records
        lengths = list(map(len, map(str, ids)))
        if max(lengths) <= longest:
            return records
        for point_id, length in zip(records.ids, lengths, strict=True):
            if length > longest:
                out.report(f"the id {brief(point_id)} has over {longest:,} characters", TOO_LONG)
        return records.take([row for row, length in enumerate(lengths) if length <= longest])

    def _note(self, message: str) -> None:
        if message not in self._notes and len(self._notes) < _MOST_NOTES:
            self._notes.add(message)
            self.monitor.note(message)
