"""Read a source from end to end."""

import contextlib
import sqlite3
from collections.abc import AsyncGenerator, AsyncIterator, Generator, Iterator, Sequence

import trio

from kcactors.ingest.columns import choose_layout
from kcactors.ingest.formats import open_table
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.ordering import TimeSorter
from kcactors.ingest.problems import BadRows, InputError, Note
from kcactors.ingest.records import NO_RECORDS, RecordMaker, Records
from kcactors.ingest.streams import Stream, open_stream
from kcactors.ingest.table import Block, Column

_SORTING_SHARE = 0.2


class Reader:
    """The records of a path, `-` or `tcp://HOST:PORT`.

    A file with times comes oldest first; anything else comes as it was written. Batches may be
    empty, which lets a consumer show progress and stop while a file is being sorted.
    """

    def __init__(self, source: str, options: ReadOptions, note: Note) -> None:
        self.name = "standard input" if source == "-" else source
        self.bad_rows = BadRows(options.skip_bad)
        self.share_done: float | None = None
        self.coordinate_names: list[str] = []
        self._source = source
        self._options = options
        self._tell = note
        self._told: set[str] = set()
        self._place_word = "line"

    def batches(self) -> Generator[Records, None, None]:
        with self._naming_source(), open_stream(self._source) as stream:
            if self._options.time and not stream.live:
                yield from self._oldest_first(self._as_written(stream))
            else:
                yield from self._as_written(stream)

    @contextlib.asynccontextmanager
    async def open_batches(self) -> AsyncIterator[AsyncIterator[Records]]:
        """The batches, each read on demand in a thread, so that a silent feed can be cancelled."""
        batches = self.batches()

        async def pull() -> AsyncGenerator[Records, None]:
            while True:
                batch = await trio.to_thread.run_sync(next, batches, None, abandon_on_cancel=True)
                if batch is None:
                    return
                yield batch

        try:
            async with contextlib.aclosing(pull()) as pulled:
                yield pulled
        finally:
            # An abandoned thread may still be inside; the generator then closes when it is freed.
            with contextlib.suppress(ValueError):
                batches.close()

    def refuse(self, place: int, problem: str) -> None:
        """Treat as bad a record that only its consumer could find fault with."""
        with self._naming_source():
            self.bad_rows.report(f"{self._place_word} {place}: {problem}")

    @contextlib.contextmanager
    def _naming_source(self) -> Iterator[None]:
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
        if message not in self._told:
            self._told.add(message)
            self._tell(message)

    def _as_written(self, stream: Stream) -> Iterator[Records]:
        with open_table(stream, self._options, self._note) as table:
            self._place_word = table.place_word
            if not table.names or not table.sample.places:
                for block in table.blocks(()) if table.sample.places else ():
                    for row, place in enumerate(block.places):
                        problem = block.broken.get(row, "the record is empty")
                        self.bad_rows.report(f"{table.place_word} {place}: {problem}")
                self._note(f"{self.name} holds no records")
                return
            layout = choose_layout(table, self._options, self._note)
            self.coordinate_names = [column.name for column in layout.coordinates]
            reread = None if stream.live else self._reread
            maker = RecordMaker(
                layout, self._options, table.place_word, reread, self.bad_rows, self._note
            )
            for block in table.blocks(layout.used):
                if block.places:
                    rows_done = block.places[-1] + 1
                    self.share_done = rows_done / table.rows if table.rows else stream.share_read()
                    yield maker.convert(block)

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
