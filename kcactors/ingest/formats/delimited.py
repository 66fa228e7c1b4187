"""Read CSV, TSV and their relatives."""

import functools
import itertools
import operator
from collections.abc import Iterator, Sequence

from kcactors.errors import brief
from kcactors.ingest.cells.numbers import looks_numeric
from kcactors.ingest.formats.dialect import Dialect, filled_width, find_dialect, is_filler
from kcactors.ingest.formats.rows import RowSplitter
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import HeaderChanged, Note
from kcactors.ingest.sources.lines import Lines
from kcactors.ingest.table import BLOCK_BYTES, BLOCK_ROWS, Block, Cells, Column, Table

_TOTALS = frozenset({"total", "totals", "grand total", "sum"})


def read_delimited(lines: Lines, options: ReadOptions, note: Note) -> Table:
    dialect = find_dialect(lines, options)
    if any(line.strip() for line, _ in itertools.islice(lines.ahead(), dialect.lines_above)):
        note(f"the table starts on line {lines.number + dialect.lines_above + 1}")
    lines.skip(dialect.lines_before_data)
    return read_rows(lines, dialect, options, note)


def read_blocks(
    lines: Lines, dialect: Dialect, options: ReadOptions, note: Note
) -> Iterator[Block]:
    rows = RowSplitter(lines, dialect, options.quotes, note)
    return _BlockBuilder(lines, dialect, note).blocks(rows)


def read_rows(lines: Lines, dialect: Dialect, options: ReadOptions, note: Note) -> Table:
    """The lines below any header."""
    blocks = read_blocks(lines, dialect, options, note)
    sample = next(blocks)
    return Table(
        names=dialect.names,
        named=dialect.named,
        sample=sample,
        blocks=lambda _: itertools.chain([sample], blocks),
    )


def _cells(rows: list[list[str]], columns: Sequence[Column]) -> Cells:
    picked = map(operator.itemgetter(*(column.index for column in columns)), rows)
    return list(picked if len(columns) == 1 else itertools.chain.from_iterable(picked))


def _plain(cell: str) -> str:
    return cell.strip().casefold()


def _first_cell(row: list[str]) -> str:
    return row[0].strip(" :").casefold() if row else ""


class _BlockBuilder:
    """Gathers rows into blocks, and marks those that do not fit the header."""

    def __init__(self, lines: Lines, dialect: Dialect, note: Note) -> None:
        self._lines, self._note = lines, note
        self._delimiter = dialect.delimiter
        self._width = len(dialect.names)
        self._least_width = self._width - dialect.optional
        # A header of nothing but numbers cannot be told from a point when it comes again.
        header = [] if all(map(looks_numeric, dialect.header)) else dialect.header
        self._header = list(map(_plain, header))
        self._start_block()

    def blocks(self, rows: RowSplitter) -> Iterator[Block]:
        """Yield at least one block; only the last may be empty."""
        lines, names = self._lines, frozenset(self._header)
        for row in rows:
            cells, problem = ([], row) if isinstance(row, str) else (row, None)
            regular = len(cells) == self._width > 1 and cells[0].strip()
            is_header = cells and _plain(cells[0]) in names and self._is_header(cells, rows.line)
            if not is_header and (regular or problem or not is_filler(cells)):
                is_full = len(self._rows) == BLOCK_ROWS or lines.characters > self._block_end
                if self._rows and is_full:
                    yield self._take_block()
                self._rows.append(cells if regular else self._fit_to_header(cells, problem))
                self._locations.append(rows.line)
            # Hold back a row that starts with "Total", since it is bad only if it is the last.
            if self._rows and lines.would_wait and _first_cell(self._rows[-1]) not in _TOTALS:
                yield self._take_block()
        self._mark_totals()
        yield self._block

    def _is_header(self, cells: list[str], line: int) -> bool:
        """Whether a row is the header again, as in files that have been joined."""
        if (cells := list(map(_plain, cells))) == self._header:
            self._note("passing over the header where it is repeated")
            return True
        if sorted(cells) == sorted(self._header):
            raise HeaderChanged(
                f"line {line} is the header again, with its columns in another order; "
                "name each of the files that were joined as a source of its own"
            )
        return False

    def _start_block(self) -> None:
        self._rows: list[list[str]] = []
        self._locations: list[int] = []
        self._block = Block(self._locations, functools.partial(_cells, self._rows))
        self._block_end = self._lines.characters + BLOCK_BYTES

    def _take_block(self) -> Block:
        block = self._block
        self._start_block()
        return block

    def _fit_to_header(self, cells: list[str], problem: str | None) -> list[str]:
        index = len(self._rows)
        if problem:
            self._block.broken[index] = problem
        elif len(cells) < self._least_width or filled_width(cells) > self._width:
            faults = self._block.short if len(cells) < self._width else self._block.broken
            faults[index] = (
                f"{brief(self._delimiter.join(cells))} has {len(cells)} fields "
                f"where the table has {self._width}"
            )
        return cells + [""] * (self._width - len(cells))

    def _mark_totals(self) -> None:
        labels = [_first_cell(row) for row in self._rows]
        if labels and labels[-1] in _TOTALS and labels[-1] not in labels[:-1]:
            self._block.broken[len(self._rows) - 1] = (
                f"{brief(self._rows[-1][0])} starts a row of totals, not a point"
            )
