"""Read CSV, TSV and their relatives."""

import csv
import functools
import itertools
import operator
from collections.abc import Iterator, Sequence

from kcactors.errors import brief
from kcactors.ingest.formats.dialect import (
    Dialect,
    filled_width,
    find_dialect,
    is_filler,
    split_rows,
)
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import MAX_FIELD_CHARACTERS, MAX_LINE_CHARACTERS, InputError, Note
from kcactors.ingest.sources.lines import Lines
from kcactors.ingest.table import BLOCK_BYTES, BLOCK_ROWS, Block, Cells, Column, Table

_TOTALS = frozenset({"total", "totals", "grand total", "sum"})


def read_delimited(lines: Lines, options: ReadOptions, note: Note) -> Table:
    dialect = find_dialect(lines, options)
    if any(line.strip() for line, _ in itertools.islice(lines.ahead(), dialect.lines_above)):
        note(f"the table starts on line {lines.number + dialect.lines_above + 1}")
    lines.skip(dialect.lines_before_data)
    blocks = _BlockBuilder(lines, dialect).blocks()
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


def _first_cell(row: list[str]) -> str:
    return row[0].strip(" :").casefold() if row else ""


class _BlockBuilder:
    """Gathers rows into blocks, and marks those that do not fit the header."""

    def __init__(self, lines: Lines, dialect: Dialect) -> None:
        self._lines = lines
        self._delimiter = dialect.delimiter
        self._width = len(dialect.names)
        self._row_start = lines.characters
        self._row_line = lines.number + 1
        self._start_block()

    def blocks(self) -> Iterator[Block]:
        """Yield at least one block; only the last may be empty."""
        lines = self._lines
        reader = split_rows(self._lines_within_limit(), self._delimiter)
        while True:
            # Hold back a row that starts with "Total", since it is bad only if it is the last.
            if self._rows and lines.would_wait and _first_cell(self._rows[-1]) not in _TOTALS:
                yield self._take_block()
            self._row_start, self._row_line = lines.characters, lines.number + 1
            try:
                cells, problem = next(reader), None
            except StopIteration:
                break
            except csv.Error as error:
                cells, problem = [], self._explain(error)
            regular = len(cells) == self._width > 1 and cells[0].strip()
            if not regular and problem is None and is_filler(cells):
                continue
            if len(self._rows) == BLOCK_ROWS or (self._rows and self._row_start > self._block_end):
                yield self._take_block()
            self._rows.append(cells if regular else self._fit_to_header(cells, problem))
            self._locations.append(self._row_line)
        self._mark_totals()
        yield self._block

    def _start_block(self) -> None:
        self._rows: list[list[str]] = []
        self._locations: list[int] = []
        self._block = Block(self._locations, functools.partial(_cells, self._rows))
        self._block_end = self._lines.characters + BLOCK_BYTES

    def _take_block(self) -> Block:
        block = self._block
        self._start_block()
        return block

    def _lines_within_limit(self) -> Iterator[str]:
        for line in self._lines:
            # Quoted line breaks could otherwise make one row of any length.
            if self._lines.characters - self._row_start > MAX_LINE_CHARACTERS + 1:
                raise InputError(
                    f"the row on line {self._row_line} is longer than the limit of "
                    f"{MAX_LINE_CHARACTERS:,} characters; look for an unclosed quote"
                )
            yield line

    def _explain(self, error: csv.Error) -> str:
        if "field limit" in str(error):
            raise InputError(
                f"line {self._row_line} has a field longer than the limit of "
                f"{MAX_FIELD_CHARACTERS:,} characters; shorten it, or look for an unclosed quote"
            )
        if self._lines.number > self._row_line:
            # Skipping this row would also skip the good rows inside the quote.
            raise InputError(f"line {self._row_line} opens a quote that is not closed; close it")
        return 'a quote is misplaced; write "" for a quote inside a quoted field'

    def _fit_to_header(self, cells: list[str], problem: str | None) -> list[str]:
        index = len(self._rows)
        if problem:
            self._block.broken[index] = problem
        elif len(cells) < self._width or filled_width(cells) > self._width:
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
