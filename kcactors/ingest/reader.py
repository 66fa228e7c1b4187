"""Read the sources of a run from end to end.

Several sources are read in turn, as one stream. Each has its own format and header, and the flags
apply to all. Later sources' coordinates are matched to the first's by name. One without a header
takes the first's, if it is as wide. Row numbers run on from one source to the next. With `--time`,
files that follow one another are sorted together.
"""

import bisect
import contextlib
import functools
import itertools
import os
import sqlite3
from collections.abc import AsyncGenerator, AsyncIterator, Generator, Iterator, Sequence

import attrs
import trio

from kcactors.errors import brief
from kcactors.ingest.columns.choosing import ChooseFirst, ColumnChooser
from kcactors.ingest.columns.roles import ColumnRoles, choose_columns
from kcactors.ingest.feeds.address import Address, FeedOptions, is_url
from kcactors.ingest.feeds.feed import Feed
from kcactors.ingest.feeds.monitor import CUT_OFF, NO_DATA, FeedMonitor
from kcactors.ingest.formats.detect import open_table
from kcactors.ingest.gaps import GapWatch, start_of_main_stretch
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.ordering import TimeSorter
from kcactors.ingest.problems import BadRows, InputError, Note
from kcactors.ingest.records import NO_RECORDS, RecordConverter, Records
from kcactors.ingest.sources.streams import Stream, is_feed, open_stream
from kcactors.ingest.table import Block, Column, Table

_SORTING_SHARE = 0.2
# A file is read some batches at a time, as each change of thread leaves the caches cold.
_AHEAD, _COORDINATES_AHEAD = 16, 1 << 18
_BAD_ROWS_TO_WARN = 50  # A feed may never end, and so never come to the error for that.


@attrs.frozen
class _Origin:
    """A source that has been opened. Records' locations run on from one source to the next."""

    name: str
    location_word: str
    first_location: int


def _name_of(source: str) -> str:
    if source == "-" or is_url(source):
        return Address.parse(source).name
    is_other_url = "://" in source and not os.path.exists(source)
    return source.partition("://")[0] + "://..." if is_other_url else source


class SourceReader:
    """The records of some sources, one after another. Each is a path, `-` or a URL.

    Files with times come oldest first; anything else comes as it was written. Batches may be
    empty, which lets a consumer show progress and stop while files are being sorted.

    It holds the count of bad rows, the share that is done, and the dimension and the first
    source's columns, which are known once a record has come. Every failure is an `InputError`
    that names the source. `kcactors run` and `kcactors profile` each read one, once.
    """

    def __init__(
        self,
        sources: Sequence[str],
        options: ReadOptions,
        note: Note,
        choose: ChooseFirst = choose_columns,
        feed_options: FeedOptions | None = None,
    ) -> None:
        self.names = [_name_of(source) for source in sources]
        self.bad_rows = BadRows(options.skip_bad)
        self.share_done: float | None = None
        self.dimension: int | None = None
        self._chooser = ColumnChooser(options, choose)
        self._feed_options = feed_options or FeedOptions(reconnects=False)
        self._feed: Feed | None = None
        self._rows_seen = 0
        self._batches = self.batches()
        self._read_ahead: list[Records | InputError | None] = []  # None is the end.
        self._has_feed = False
        self._sources = sources
        self._show_note = note
        self._notes_shown: set[str] = set()
        self._origins: list[_Origin] = []
        self._next_location = 0
        self._converter: RecordConverter | None = None
        self._accepted = 0
        self._gaps = GapWatch(options)

    @property
    def _options(self) -> ReadOptions:
        return self._chooser.options

    @property
    def roles(self) -> ColumnRoles | None:
        return self._chooser.roles

    @property
    def has_names(self) -> bool:
        return self._chooser.has_names

    @property
    def metric(self) -> str:
        """If none was given, it is known once a record has come."""
        return self._options.metric or "euclidean"

    @property
    def coordinate_names(self) -> list[str]:
        return self._chooser.coordinate_names

    @property
    def axis_names(self) -> list[str]:
        """The same, except where one column holds both halves of a place."""
        names = self.coordinate_names
        is_pair = self._options.metric_rules.is_on_earth and len(names) == 1
        return ["latitude", "longitude"] if is_pair else names

    def batches(self) -> Generator[Records, None, None]:
        # This also finds a mistyped name before the sources in front of it have been read.
        kinds = [(source, self._is_feed(source)) for source in self._sources]
        self._has_feed = any(is_live for _, is_live in kinds)
        for are_feeds, group in itertools.groupby(kinds, key=lambda kind: kind[1]):
            batches = (batch for source, _ in group for batch in self._in_source_order(source))
            with contextlib.closing(batches):
                is_sorted = self._options.time and not are_feeds
                for records in self._oldest_first(batches) if is_sorted else batches:
                    self._warn_of_gap(records)
                    yield records
        self._check_any_accepted()

    def _check_any_accepted(self) -> None:
        if (bad := self.bad_rows).count and not self._accepted:
            raise InputError(
                f"{bad.first_source}: every row was bad, so there is no result; "
                f"the first of {bad.count:,}: {bad.first}"
            )

    async def read_ahead(self) -> None:
        """Read the first batch, which settles the columns. `open_batches` still gives it."""
        await trio.to_thread.run_sync(self._read_some, 1, abandon_on_cancel=True)

    def _read_some(self, most: int) -> None:
        """A failure waits its turn, behind the records that came before it."""
        coordinates = 0
        for _ in range(most):
            try:
                batch = next(self._batches, None)
            except InputError as failure:
                if not self._read_ahead:
                    raise
                self._read_ahead.append(failure)
                return
            self._read_ahead.append(batch)
            coordinates += batch.points.size if batch else 0
            if not batch or self._has_feed or coordinates > _COORDINATES_AHEAD:
                return

    @contextlib.asynccontextmanager
    async def open_batches(self) -> AsyncIterator[AsyncIterator[Records]]:
        """The batches, each read on demand in a thread, so that a silent feed can be cancelled."""

        async def pull() -> AsyncGenerator[Records, None]:
            while True:
                await trio.lowlevel.checkpoint_if_cancelled()
                if not self._read_ahead:
                    await trio.to_thread.run_sync(self._read_some, _AHEAD, abandon_on_cancel=True)
                if isinstance(batch := self._read_ahead.pop(0), InputError):
                    raise batch
                if batch is None:
                    self._check_any_accepted()  # The engine may have refused what was read ahead.
                    return
                yield batch

        try:
            async with contextlib.aclosing(pull()) as pulled:
                yield pulled
        finally:
            if self._feed is not None:
                self._feed.close()
            # An abandoned thread may still be running the generator, which then closes when freed.
            with contextlib.suppress(ValueError):
                self._batches.close()

    def report_bad_record(self, location: int, problem: str) -> None:
        """Stop at a record that the engine refused, or count it under --skip-bad."""
        (name, where), reading = self._describe(location), self.bad_rows.source
        self._accepted -= 1
        with self._errors_of(name):
            self.bad_rows.report(f"{where}: {problem}")
        self.bad_rows.source = reading

    def _describe(self, location: int) -> tuple[str, str]:
        """The name of a record's source, and its place in that."""
        index = bisect.bisect(self._origins, location, key=lambda origin: origin.first_location)
        origin = self._origins[index - 1]
        return origin.name, f"{origin.location_word} {location - origin.first_location}"

    def _warn_of_gap(self, records: Records) -> None:
        if (gap := self._gaps.find_first(records)) is not None:
            name, where = self._describe(records.locations[gap.row])
            self._note(
                f"warning: {name}: {where}: the time of {brief(records.ids[gap.row])} is "
                f"{gap.seconds:,.0f} s after any before it, so all earlier points expire; "
                "if it is wrong, pass --max-jump and --skip-bad"
            )

    @contextlib.contextmanager
    def _errors_of(self, name: str) -> Iterator[None]:
        self.bad_rows.source = name
        try:
            yield
        except InputError as error:
            raise type(error)(f"{name}: {error}") from error
        except OSError as error:
            raise InputError(f"{name}: {error.strerror or error}") from error

    def _is_feed(self, source: str) -> bool:
        with self._errors_of(_name_of(source)):
            return is_feed(source)

    def _note(self, message: str) -> None:
        if message not in self._notes_shown:
            self._notes_shown.add(message)
            self._show_note(message)

    @contextlib.contextmanager
    def _open(self, source: str) -> Iterator[tuple[Stream, Table]]:
        with (
            open_stream(source, self._options.member, self._note) as stream,
            open_table(stream, self._options, self._note) as table,
        ):
            yield stream, table

    def _in_source_order(self, source: str) -> Iterator[Records]:
        options = self._feed_options
        # One plain connection is read as a pipe is, so it may carry any format that a file may.
        is_plain = source.startswith("tcp://") and not (options.reconnects or options.send)
        return self._of_feed(source) if is_url(source) and not is_plain else self._of_stream(source)

    def _of_feed(self, source: str) -> Iterator[Records]:
        address, options, offset = Address.parse(source), self._feed_options, self._next_location
        monitor = FeedMonitor(address, options, self._note)

        def skip(cause: str, problem: str) -> None:
            if cause == CUT_OFF:
                monitor.tell(cause, "dropped half a line at the end of a connection")
            elif cause != NO_DATA:
                self.bad_rows.report(monitor.hide(problem))
                if self.bad_rows.count == _BAD_ROWS_TO_WARN and not self._accepted:
                    monitor.tell(cause, f"warning: no row is usable so far; {self.bad_rows.first}")

        with self._errors_of(address.name):
            numbers = itertools.count(self._rows_seen)
            feed = Feed(address, options, monitor, self._chooser, self.dimension, numbers, skip)
            self._feed, self.share_done = feed, None
            if monitor.name != address.name:
                self._note(f"listening on {monitor.name}")
            self._origins.append(_Origin(address.name, "line", offset))
            with contextlib.closing(feed):
                while (batches := feed.pull()) is not None:
                    self._chooser = feed.columns.chooser
                    yield from (self._accept(records, offset) for records in batches)
            self._next_location, self._rows_seen = offset + feed.lines_read + 1, next(numbers)

    def _of_stream(self, source: str) -> Iterator[Records]:
        name = _name_of(source)
        with self._errors_of(name), self._open(source) as (stream, table):
            offset, sources_done = self._next_location, len(self._origins)
            self._origins.append(_Origin(name, table.location_word, offset))
            if not table.names or not table.sample.locations:
                self._report_nameless_rows(table)
                self._note(f"{name} holds no records")
                return
            self._chooser, roles = self._chooser.choose(table, name, self._note)
            reread = None if stream.is_feed else functools.partial(self._reread, source)
            converter = RecordConverter(
                table, roles, self._options, reread, self.bad_rows, self._note
            )
            converter.follow(self._rows_seen, self._converter)
            self._converter = converter
            for block in table.blocks(roles.used):
                if block.locations:
                    rows_done = block.locations[-1] + 1
                    share = rows_done / table.rows if table.rows else stream.share_read()
                    self.share_done = share and (sources_done + share) / len(self._sources)
                    self._next_location = offset + rows_done
                    yield self._accept(converter.convert(block), offset)
            self._rows_seen = converter.rows_seen

    def _report_nameless_rows(self, table: Table) -> None:
        for block in table.blocks(()) if table.sample.locations else ():
            for row, location in enumerate(block.locations):
                problem = block.broken.get(row, "the record is empty")
                self.bad_rows.report(f"{table.location_word} {location}: {problem}")

    def _accept(self, records: Records, offset: int) -> Records:
        if not all(records.deletes):
            width = records.points.shape[1]
            self.dimension = self.dimension or width
            if width != self.dimension:
                raise InputError(
                    f"its points have {width} coordinates, and those of the sources before it "
                    f"have {self.dimension}; give them the same columns"
                )
        self._accepted += len(records)
        if offset:
            return attrs.evolve(records, locations=[offset + at for at in records.locations])
        return records

    def _reread(self, source: str, columns: Sequence[Column]) -> Iterator[Block]:
        with self._open(source) as (_, table):
            yield from table.blocks(columns)

    def _oldest_first(self, batches: Iterator[Records]) -> Iterator[Records]:
        try:
            with contextlib.closing(TimeSorter()) as sorter:
                for records in batches:
                    if records:
                        sorter.add(records)
                    self.share_done = _SORTING_SHARE * (self.share_done or 0)
                    yield NO_RECORDS
                done, start = 0, start_of_main_stretch(sorter.times, self._options)
                for records in sorter.oldest_first():
                    done += len(records)
                    self.share_done = _SORTING_SHARE + (1 - _SORTING_SHARE) * done / sorter.count
                    yield self._without_strays(records, start)
        except sqlite3.OperationalError as error:
            raise InputError(
                f"{self.bad_rows.source}: cannot sort by time ({error}); "
                "point TMPDIR at a disk with room"
            ) from error

    def _without_strays(self, records: Records, start: float) -> Records:
        """Report the sorted records before `start` as bad."""
        assert records.times is not None
        strays = bisect.bisect_left(records.times, start)
        for row in range(strays):
            self.report_bad_record(
                records.locations[row],
                f"point {brief(records.ids[row])} has the time {records.times[row]!r}, which is "
                f"more than --max-jump before most of the records, from {start!r} on",
            )
        return records.take(range(strays, len(records))) if strays else records
