"""Read a source from end to end."""

import contextlib
import sqlite3
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Generator, Iterator, Sequence

import trio

from kcactors.ingest.columns import ColumnRoles, choose_columns
from kcactors.ingest.formats.detect import open_table
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.ordering import TimeSorter
from kcactors.ingest.problems import BadRows, InputError, Note
from kcactors.ingest.records import NO_RECORDS, RecordConverter, Records
from kcactors.ingest.sources.streams import Stream, open_stream
from kcactors.ingest.table import Block, Column, Table

_SORTING_SHARE = 0.2


class SourceReader:
    """The records of a path, `-` or `tcp://HOST:PORT`.

    A file with times comes oldest first; anything else comes as it was written. Batches may be
    empty, which lets a consumer show progress and stop while a file is being sorted.

    It holds the count of bad rows, the share of the source that is done, and the dimension and
    the columns' roles, which are known once a record has come. Every failure is an `InputError`
    that names the source. `kcactors run` and `kcactors profile` each read one, once.
    """

    def __init__(
        self,
        source: str,
        options: ReadOptions,
        note: Note,
        choose: Callable[[Table, ReadOptions, Note], ColumnRoles] = choose_columns,
    ) -> None:
        self.name = "standard input" if source == "-" else source
        self.bad_rows = BadRows(options.skip_bad)
        self.share_done: float | None = None
        self.roles: ColumnRoles | None = None
        self.has_names = False
        self.dimension: int | None = None
        self._choose = choose
        self._batches = self.batches()
        self._read_ahead: list[Records] = []
        self._source = source
        self._options = options
        self._show_note = note
        self._notes_shown: set[str] = set()
        self._location_word = "line"

    @property
    def coordinate_names(self) -> list[str]:
        return [column.name for column in self.roles.coordinates] if self.roles else []

    def batches(self) -> Generator[Records, None, None]:
        with self._errors_with_source_name(), open_stream(self._source) as stream:
            if self._options.time and not stream.is_feed:
                yield from self._oldest_first(self._in_source_order(stream))
            else:
                yield from self._in_source_order(stream)

    async def read_ahead(self) -> None:
        """Read the first batch, which settles the columns. `open_batches` still gives it."""
        if (batch := await self._next_batch()) is not None:
            self._read_ahead.append(batch)

    async def _next_batch(self) -> Records | None:
        return await trio.to_thread.run_sync(next, self._batches, None, abandon_on_cancel=True)

    @contextlib.asynccontextmanager
    async def open_batches(self) -> AsyncIterator[AsyncIterator[Records]]:
        """The batches, each read on demand in a thread, so that a silent feed can be cancelled."""

        async def pull() -> AsyncGenerator[Records, None]:
            while self._read_ahead:
                yield self._read_ahead.pop(0)
            while (batch := await self._next_batch()) is not None:
                yield batch

        try:
            async with contextlib.aclosing(pull()) as pulled:
                yield pulled
        finally:
            # An abandoned thread may still be running the generator, which then closes when freed.
            with contextlib.suppress(ValueError):
                self._batches.close()

    def report_bad_record(self, location: int, problem: str) -> None:
        """Stop at a record that the engine refused, or count it under --skip-bad."""
        with self._errors_with_source_name():
            self.bad_rows.report(f"{self._location_word} {location}: {problem}")

    @contextlib.contextmanager
    def _errors_with_source_name(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from error
        except OSError as error:
            raise InputError(f"{self.name}: {error.strerror or error}") from error
        except sqlite3.OperationalError as error:
            raise InputError(
                f"{self.name}: cannot sort by time ({error}); point TMPDIR at a disk with room"
            ) from error

    def _note(self, message: str) -> None:
        if message not in self._notes_shown:
            self._notes_shown.add(message)
            self._show_note(message)

    def _in_source_order(self, stream: Stream) -> Iterator[Records]:
        with open_table(stream, self._options, self._note) as table:
            self._location_word = table.location_word
            if not table.names or not table.sample.locations:
                for block in table.blocks(()) if table.sample.locations else ():
                    for row, location in enumerate(block.locations):
                        problem = block.broken.get(row, "the record is empty")
                        self.bad_rows.report(f"{table.location_word} {location}: {problem}")
                self._note(f"{self.name} holds no records")
                return
            roles = self.roles = self._choose(table, self._options, self._note)
            self.has_names = table.named
            reread = None if stream.is_feed else self._reread
            converter = RecordConverter(
                roles, self._options, table.location_word, reread, self.bad_rows, self._note
            )
            for block in table.blocks(roles.used):
                if block.locations:
                    rows_done = block.locations[-1] + 1
                    self.share_done = rows_done / table.rows if table.rows else stream.share_read()
                    records = converter.convert(block)
                    if self.dimension is None and not all(records.deletes):
                        self.dimension = records.points.shape[1]
                    yield records

    def _reread(self, columns: Sequence[Column]) -> Iterator[Block]:
        with (
            open_stream(self._source) as stream,
            open_table(stream, self._options, self._note) as table,
        ):
            yield from table.blocks(columns)

    def _oldest_first(self, batches: Iterator[Records]) -> Iterator[Records]:
        with contextlib.closing(TimeSorter()) as sorter:
            for records in batches:
                if records:
                    sorter.add(records)
                self.share_done = _SORTING_SHARE * (self.share_done or 0)
                yield NO_RECORDS
            done = 0
            for records in sorter.oldest_first():
                done += len(records)
                self.share_done = _SORTING_SHARE + (1 - _SORTING_SHARE) * done / sorter.count
                yield records
