"""Find a text table's delimiter and header from its first lines.

`csv.Sniffer` takes decimal commas for delimiters and titles for headers. These tables are known to
hold numbers, which is better evidence.
"""

import collections
import contextlib
import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import attrs

from kcactors.errors import brief
from kcactors.ingest.cells.numbers import looks_numeric
from kcactors.ingest.cells.points import (
    TWO_NUMBERS,
    is_bit_string,
    is_written_point,
    looks_like_point,
)
from kcactors.ingest.columns.names import has_wanted_names
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import MAX_COLUMNS, MAX_LINE_CHARACTERS, InputError
from kcactors.ingest.sources.encodings import decode_stray_bytes
from kcactors.ingest.sources.lines import Lines
from kcactors.ingest.table import position_names

if TYPE_CHECKING:
    from _csv import Reader

_DELIMITERS = "\t;|,"
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = MAX_LINE_CHARACTERS // 4
_CELLS_SAMPLED = 64
_LIST_START = re.compile(rf"(\w+\()?{TWO_NUMBERS.pattern}")
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)


@attrs.frozen
class Dialect:
    """How a text table is written, and where its data starts."""

    delimiter: str
    names: list[str]
    named: bool
    lines_above: int
    """Titles and the like, above the header or the first row."""
    lines_before_data: int
    header: list[str] = attrs.Factory(list)
    """Its cells as they are written."""
    numeric: frozenset[int] = frozenset()
    """The positions at which most rows of the sample have numbers."""
    has_text_quotes: bool = False
    optional: int = 0
    """How many of the last columns are empty in the sample, so that a row may lack them."""


@attrs.frozen
class _Row:
    """A row of the sample: its span of lines, its cells, and which of them are numbers."""

    start: int
    end: int
    cells: list[str]
    numeric: frozenset[int]

    @property
    def filled(self) -> int:
        return filled_width(self.cells)


def split_rows(lines: Iterable[str], delimiter: str, quotes: bool) -> "Reader":
    return csv.reader(
        lines,
        delimiter=delimiter,
        quoting=csv.QUOTE_MINIMAL if quotes else csv.QUOTE_NONE,
        skipinitialspace=True,
        strict=True,
    )


def holds_numbers(cell: str) -> bool:
    return looks_numeric(cell) or looks_like_point(cell) or is_bit_string(cell)


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells, less the empty ones at the end."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def is_filler(cells: Sequence[str]) -> bool:
    """Whether a row is blank, or the code fence of a table pasted from Markdown."""
    width = filled_width(cells)
    return width == 0 or (width == 1 and cells[0].startswith("```"))


def find_dialect(lines: Lines, options: ReadOptions) -> Dialect:
    delimiter = options.delimiter
    if declared := _SEP_LINE.fullmatch(next(lines.ahead(), ("", False))[0]):
        delimiter = delimiter or declared[1]
        lines.skip(1)
    if delimiter == '"':
        raise InputError("a quote cannot separate fields; name another --delimiter")
    sample = _take_sample(lines)
    delimiter = delimiter or _find_delimiter(sample, options.quotes)
    rows, has_text_quotes = _best_reading(sample, delimiter, options.quotes)
    if not rows:
        return Dialect(delimiter, [], False, 0, 0)
    if max(len(row.cells) for row in rows) > MAX_COLUMNS:
        raise InputError(f"a row has more than the limit of {MAX_COLUMNS:,} columns")
    if delimiter in "\t " and options.header is None and _starts_with_counts(rows):
        rows = rows[1:]
    dialect = _find_layout(lines, rows, delimiter, options)
    return attrs.evolve(dialect, numeric=_numeric_positions(rows), has_text_quotes=has_text_quotes)


def _starts_with_counts(rows: list[_Row]) -> bool:
    """Whether the first row counts the words and the dimensions, as word2vec and fastText do."""
    first, dimension = rows[0], _data_rows(rows)[0].filled - 1
    is_counts = first.filled == 2 and first.cells[0].isdecimal()
    return is_counts and dimension > 1 and first.cells[1] == str(dimension)


def _find_layout(lines: Lines, rows: list[_Row], delimiter: str, options: ReadOptions) -> Dialect:
    if header := _find_header(rows, options, lines.number):
        # A last column may have values but no name, as a data frame's index does.
        width = max(header.filled, min(row.filled for row in _data_rows(rows)))
        names = [decode_stray_bytes(cell).strip() for cell in header.cells[:width]]
        names[0] = names[0].removeprefix("#").strip() or names[0]  # As numpy.savetxt writes it.
        return Dialect(delimiter, names, True, header.start, header.end, header.cells)
    data_rows = _data_rows(rows)
    above = [
        row for row in rows if row.start < data_rows[0].start and not row.cells[0].startswith("#")
    ]
    if above and options.header is None and not above[0].numeric:
        raise InputError(
            f"line {lines.number + above[-1].end} ({brief(delimiter.join(above[-1].cells))}) has "
            f"{len(above[-1].cells)} fields but the rows below have {len(data_rows[0].cells)}; "
            f"if it is a title pass --skip-lines {lines.number + data_rows[0].start}, and if "
            f"{delimiter!r} is not the separator name another --delimiter"
        )
    start = (above or data_rows)[0].start
    # Cells that are empty so far are passed over, unless the user has said which columns to take.
    filled = max(row.filled for row in data_rows)
    width = len(data_rows[0].cells) if options.columns else filled
    return Dialect(delimiter, position_names(width), False, start, start, optional=width - filled)


def shows_numbers(line: str) -> bool:
    """Whether a line may be a row of data, under any delimiter."""
    cells = re.split(r'[\t;|,"]', line, maxsplit=_CELLS_SAMPLED)
    has_number = any(holds_numbers((cell.split() or [""])[0]) for cell in cells)
    return has_number or TWO_NUMBERS.search(line) is not None


def _take_sample(lines: Lines) -> list[str]:
    sample: list[str] = []
    characters, seen_number, is_inside_list = 0, False, False
    for line, would_wait in lines.ahead():
        sample.append(line)
        characters += len(line)
        seen_number = seen_number or shows_numbers(line)
        if '"' in line:
            is_inside_list = _LIST_START.match(line.rpartition('"')[2]) is not None
        if len(sample) > 2 and characters > _SAMPLE_CHARACTERS:
            break
        # A feed may be slow, so the sample ends at its first data row. NumPy wraps a long list.
        if not is_inside_list and (len(sample) >= _SAMPLE_LINES or (would_wait and seen_number)):
            break
    return sample


def _best_reading(
    sample: list[str], delimiter: str, quotes: bool | None
) -> tuple[list[_Row], bool]:
    """The sample's rows, and whether they show its quotes to be plain text."""
    rows = list(_parse(sample, delimiter, quotes is not False))
    if quotes is not False and (delimiter in "\t " or not rows) and '"' in "".join(sample):
        plain = list(_parse(sample, delimiter, quotes=False))
        whole = [row for row in _data_rows(plain) if len(row.cells) > 1]
        # The sample may end inside a quoted field, and so lose one row as CSV.
        if not rows or (quotes is None and len(whole) > len(_data_rows(rows)) + 1):
            return plain, bool(rows)
    return rows, False


def _parse(sample: list[str], delimiter: str, quotes: bool) -> Iterator[_Row]:
    reader = split_rows(sample, delimiter, quotes)
    while (start := reader.line_num) < len(sample):
        # A malformed row is reported later, when the data is read.
        with contextlib.suppress(csv.Error):
            cells = next(reader)
            if not is_filler(cells):
                sampled = enumerate(cells[:_CELLS_SAMPLED])
                numeric = frozenset(index for index, cell in sampled if holds_numbers(cell))
                yield _Row(start, reader.line_num, cells, numeric)


def _data_rows(rows: list[_Row]) -> list[_Row]:
    """The rows of the width that most of the numbers are in."""
    numbers = collections.Counter[int]()
    for row in rows:
        numbers[len(row.cells)] += len(row.numeric)
    width = max(reversed(numbers), key=numbers.__getitem__, default=0)
    return [row for row in rows if len(row.cells) == width and row.numeric] or rows[-1:]


def _numeric_positions(rows: list[_Row]) -> frozenset[int]:
    data_rows = _data_rows(rows)
    votes = collections.Counter(index for row in data_rows for index in row.numeric)
    return frozenset(index for index, count in votes.items() if 2 * count > len(data_rows))


class _Fit(NamedTuple):
    """How well a delimiter splits the sample into numbers. A greater one is better."""

    digits: int = 0
    width: int = 0
    rows: int = 0  # Those that have numbers.
    is_all_numbers: bool = False

    @classmethod
    def of(cls, rows: list[_Row]) -> "_Fit":
        rows = _data_rows(rows)
        cells = rows[0].cells if rows else [""]
        if len(cells) == 1 and not is_written_point(cells[0]):
            return cls()
        digits = sum(len(row.cells[index]) for row in rows for index in row.numeric)
        return cls(
            # Several points on a line can pass for one, with the delimiters between them as digits.
            digits if len(cells) > 1 else digits * 3 // 4,
            len(cells),
            len(rows) if digits else 0,
            len(rows[0].numeric) >= min(rows[0].filled, _CELLS_SAMPLED),
        )


def _find_delimiter(sample: list[str], quotes: bool | None) -> str:
    """Choose the delimiter that leaves the most text in numbers."""
    fits = {one: _Fit.of(_best_reading(sample, one, quotes)[0]) for one in f"{_DELIMITERS} "}
    delimiter = max(_DELIMITERS, key=lambda one: fits[one][:2])
    best, spaces = fits[delimiter], fits[" "]
    # Spaces pad other tables too. They win only where the other splits fewer rows, as at the
    # word 1,000, or leaves text that they make numbers of, as with decimal commas.
    is_better = spaces.rows > best.rows or spaces.is_all_numbers > best.is_all_numbers
    if is_better and spaces.digits > best.digits:
        return " "
    return delimiter if best.width else ","


def _find_header(rows: list[_Row], options: ReadOptions, offset: int) -> _Row | None:
    if options.header is not None:
        return rows[0] if options.header else None
    data_rows, numeric = _data_rows(rows), _numeric_positions(rows)
    named = [row for row in rows if has_wanted_names(row.cells, options)]
    if named and not (numeric and named[0].numeric >= numeric):
        # A title may mention the columns too, so prefer a row that is as wide as the data.
        return next((row for row in named if len(row.cells) == len(data_rows[0].cells)), named[0])
    if named:
        return named[0]
    first = next((row for row in data_rows if numeric and row.numeric >= numeric), data_rows[0])
    if not first.numeric:
        return max(rows, key=lambda row: row.filled)
    candidates = [
        row
        for row in rows
        if row.start < first.start
        and not row.numeric & numeric
        and (len(row.cells) == len(first.cells) or row.filled >= first.filled)
    ]
    if candidates:
        # Take the row with the most distinct cells. Rows of group names or units have fewer.
        return max(candidates, key=lambda row: len({cell.strip() for cell in row.cells} - {""}))
    if (
        _is_default_pandas_header(first.cells)
        and len(data_rows) > 1
        and all("." in c for c in data_rows[1].cells[1:])
    ):
        raise InputError(
            f"line {offset + first.end} is ambiguous: 0, 1, ... may be column names or a point; "
            "pass --header or --no-header"
        )
    return None


def _is_default_pandas_header(cells: list[str]) -> bool:
    """Whether a row is the header that pandas gives to unnamed columns."""
    cells = cells if cells[0] else cells[1:]
    return len(cells) > 1 and cells == [str(index) for index in range(len(cells))]
