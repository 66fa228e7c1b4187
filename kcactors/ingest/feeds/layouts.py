"""The ways in which some lines of a feed may be written, by the formats that read files."""

import collections
import contextlib
import functools
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import attrs

from kcactors.ingest.cells.ids import means_delete
from kcactors.ingest.formats import delimited, json_lines, json_records
from kcactors.ingest.formats.dialect import find_dialect, shows_numbers
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import InputError, Note
from kcactors.ingest.sources.lines import Lines
from kcactors.ingest.table import Block, Table

_START = 8192  # Of a line, in characters.
_END_OF_OBJECT = re.compile(r"\}[\s,\]]*$")  # A connection may begin in the middle of a record.


class Layout(NamedTuple):
    """A format, as a sample has shown it."""

    sample: Table
    blocks: Callable[[Lines], Iterator[Block]]  # It reads any later lines.
    has_quotes: bool = False  # Whether an open quote would join lines.
    header: str | None = None
    has_fitting_header: bool = False  # Whether some row has a cell for each name, and no more.


def possible_layouts(
    titles: list[str], lines: list[str], options: ReadOptions, note: Note
) -> Iterator[Layout]:
    """The likeliest first. `titles` are earlier lines with no numbers, such as a header."""
    are_json = [options.delimiter is None and json_lines.is_json(line) for line in lines]
    yield from _json_layouts(
        [line for line, one in zip(lines, are_json, strict=True) if one], options
    )
    rows = [
        line
        for line, is_json in zip(lines, are_json, strict=True)
        if not (is_json or _END_OF_OBJECT.search(line[-_START:]))
    ]
    rows = [row for row in rows if not has_open_quote(row)] or rows
    if numeric := list(filter(may_be_row, rows)):
        found = list(_delimited_layout([*titles, *rows], options, note))
        yield from found
        # A greeting may have been taken for a header. But one that fits the rows must be heeded.
        if options.header is None and not any(layout.has_fitting_header for layout in found):
            yield from _delimited_layout(numeric, attrs.evolve(options, header=False), note)
    elif short := [row for row in rows if len(row) < _START]:  # These may be deletions.
        yield from _delimited_layout([*titles, *short], options, note)


def may_be_row(line: str) -> bool:
    """Only the start is searched for a number, since a search holds the interpreter's lock."""
    return shows_numbers(line[:_START])


def has_open_quote(line: str) -> bool:
    return line.count('"') % 2 == 1


def _delimited_layout(sample: list[str], options: ReadOptions, note: Note) -> Iterator[Layout]:
    lines = Lines.of(sample)
    try:
        dialect = find_dialect(lines, options)
    except InputError:
        return
    header = sample[lines.number + dialect.lines_above] if dialect.named else None
    rows = sample[lines.number + dialect.lines_before_data :]
    blocks = functools.partial(delimited.read_blocks, dialect=dialect, options=options, note=note)
    while rows and dialect.names:
        try:
            table = delimited.read_rows(Lines.of(rows), dialect, options, note)
        except InputError:  # The rows above the fault will do for a sample.
            rows = rows[: len(rows) // 2]
        else:
            misfits = len(table.sample.broken) + len(table.sample.short)
            fits = len(dialect.header) == len(dialect.names) and misfits < len(
                table.sample.locations
            )
            yield Layout(table, blocks, options.quotes is not False, header, fits)
            return


def _json_layouts(lines: list[str], options: ReadOptions) -> Iterator[Layout]:
    """A feed mixes kinds of message, so each sample is of one shape, the commonest first."""
    records: list[Any] = []
    for line in lines:
        with contextlib.suppress(InputError):
            parsed = json_lines.parse_messages(Lines.of([line]), options)
            records += [one[1] for one in parsed if one and isinstance(one[1], dict | list)]
    choosy = attrs.evolve(options, skip_bad=True)
    points = [record for record in records if json_records.may_be_point(record, choosy)]
    deletions = [one for one in records if isinstance(one, dict) and means_delete(one.get("op"))]
    by_shape = collections.defaultdict(list)
    for record in reversed(points or deletions or records):  # Of equals, a greeting is the earlier.
        by_shape[frozenset(record) if isinstance(record, dict) else len(record)].append(record)
    for sample in sorted(by_shape.values(), key=len, reverse=True)[:3]:
        with contextlib.suppress(InputError):
            table = json_records.table_of_records(enumerate(sample), Lines.of([]), "line")
            blocks = functools.partial(json_lines.read_messages, like=sample[0], options=options)
            yield Layout(attrs.evolve(table, is_one_record=False), blocks)
