"""Turns one producer's lines into records. Whatever a line holds, it spoils only itself.

Without `--id`, each record is a new point, under a number that no earlier run has used. Deleting an
id that is not live does nothing.

Each connection may have its own format and header, and one with no header takes the first's. A line
of JSON may also be a list of records, a GeoJSON collection, or an object with a list at
`--records`. No record spans lines, except a message or a datagram that is one JSON value.

The format is settled by the first line that gives a point, and is looked for again after 16 bad
lines in a row. A line or a message may have 1,048,576 characters, or `--max-line` if that is less.
"""

import contextlib
from collections.abc import Iterator

import attrs

from kcactors.errors import brief
from kcactors.ingest.columns.choosing import ColumnChooser
from kcactors.ingest.columns.roles import ColumnRoles, choose_columns
from kcactors.ingest.feeds.layouts import Layout, has_open_quote, may_be_row, possible_layouts
from kcactors.ingest.feeds.monitor import NO_DATA
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import (
    INCOMPLETE,
    MALFORMED,
    BadRows,
    HeaderChanged,
    InputError,
    Note,
)
from kcactors.ingest.records import RecordConverter, Records
from kcactors.ingest.sources.lines import Lines

_MOST_TITLES, _TITLE_CHARACTERS = 16, 1 << 20
_PATIENCE = 16  # After so many bad lines in a row, it looks for another layout.


@attrs.define
class Decoded(BadRows):
    """What some lines came to. Each is in a batch, or among the skips as a cause and a problem."""

    skip: bool = True
    batches: list[Records] = attrs.Factory(list)
    skips: list[tuple[str, str]] = attrs.Factory(list)

    def report(self, problem: str, cause: str = MALFORMED) -> None:
        self.skips.append((cause, problem))

    def add(self, other: "Decoded") -> None:
        self.batches += other.batches
        self.skips += other.skips

    @property
    def width(self) -> int | None:
        """That of its points, if it has any."""
        return next((one.points.shape[1] for one in self.batches if not all(one.deletes)), None)


@attrs.define
class FeedColumns:
    """What all the producers of one feed share. The first good record settles both."""

    chooser: ColumnChooser
    dimension: int | None
    most_dimension: int
    note: Note


class _Reading:
    """A layout, with the roles of its columns."""

    def __init__(
        self, layout: Layout, roles: ColumnRoles, options: ReadOptions, note: Note
    ) -> None:
        self.layout = layout
        self._faults = Decoded()
        self._converter = RecordConverter(layout.sample, roles, options, None, self._faults, note)

    def read(self, lines: list[str], before: int, out: Decoded) -> int:
        """Return how many it has read, which is all of them unless another header has come.

        The formats stop at some faults, so lines that fail together are halved until one is alone.
        """
        try:
            if len(lines) > 1 and self.layout.has_quotes and any(map(has_open_quote, lines)):
                raise InputError
            out.add(self._read_together(lines, before))
        except InputError as error:
            if half := len(lines) // 2:
                count = self.read(lines[:half], before, out)
                if count == half:
                    count += self.read(lines[half:], before + half, out)
                return count
            if isinstance(error, HeaderChanged):
                return 0
            out.report(str(error))
        return len(lines)

    def _read_together(self, lines: list[str], before: int) -> Decoded:
        self._faults.skips = []
        blocks = [one for one in self.layout.blocks(Lines.of(lines, before)) if one.locations]
        batches = list(filter(len, map(self._converter.convert, blocks)))
        rows = {location for block in blocks for location in block.locations}
        fillers = [(NO_DATA, "")] * (len(lines) - len(rows))
        return Decoded(batches=batches, skips=self._faults.skips + fillers)


class LineDecoder:
    """It takes up a layout only once that has given a point, so a greeting settles nothing."""

    def __init__(self, columns: FeedColumns) -> None:
        self._columns = columns
        self._reading: _Reading | None = None
        self._titles: list[str] = []  # Lines that may turn out to be the header.
        self._bad_in_a_row = 0

    def decode(self, lines: list[str], before: int) -> Decoded:
        """`before` is the number of the line before the first."""
        out = Decoded()
        while lines:
            count = (self._read if self._reading else self._begin)(lines, before, out)
            if count < len(lines):  # The next line is a header in another order.
                self._reading, self._titles = None, [lines[count]]
                out.report("", NO_DATA)
            lines, before = lines[count + 1 :], before + count + 1
        return out

    def _read(self, lines: list[str], before: int, out: Decoded) -> int:
        assert self._reading is not None
        found = Decoded()
        count = self._reading.read(lines, before, found)
        self._bad_in_a_row = 0 if found.batches else self._bad_in_a_row + count
        if self._bad_in_a_row >= _PATIENCE and count == len(lines):
            # The line that settled the layout may have been the odd one.
            self._bad_in_a_row, former, again = 0, self._reading, Decoded()
            other_count = self._begin(lines, before, again)
            if self._reading is not former:
                found, count = again, other_count
        out.add(found)
        return count

    def _begin(self, lines: list[str], before: int, out: Decoded) -> int:
        """Read the lines by the first layout that gives a point, and keep that for later lines."""
        columns, problem = self._columns, None
        best: tuple[int, Decoded] | None = None
        layouts = list(possible_layouts(self._titles, lines, columns.chooser.options, _ignore))
        for layout in layouts:
            notes = _HeldNotes(columns.note)
            try:
                chooser, roles = columns.chooser.choose(layout.sample, "a connection", notes)
                reading, found = _Reading(layout, roles, chooser.options, notes), Decoded()
                count = self._read_below_header(reading, lines, before, found)
                self._check_width(found.width)
            except InputError as error:
                problem = problem or str(error)
                continue
            if found.width is not None:
                notes.release()
                columns.chooser, columns.dimension, self._reading = chooser, found.width, reading
                self._titles = [layout.header] if layout.header else []
                out.add(found)
                return count
            best = best or (count, found)
        self._keep_titles(lines)
        count, found = best or (len(lines), self._without_points(layouts, lines, before, problem))
        out.add(found)
        return count

    def _read_below_header(
        self, reading: _Reading, lines: list[str], before: int, out: Decoded
    ) -> int:
        header = reading.layout.header
        start = lines.index(header) + 1 if header in lines and header not in self._titles else 0
        out.skips += [(NO_DATA, "")] * start
        return start + reading.read(lines[start:], before + start, out)

    def _check_width(self, width: int | None) -> None:
        wanted, most = self._columns.dimension, self._columns.most_dimension
        if width is not None and (width > most or wanted not in (None, width)):
            raise InputError(
                f"its points have {width:,} coordinates, where {wanted or f'at most {most:,}'} are "
                "wanted; name them with --columns"
            )

    def _keep_titles(self, lines: list[str]) -> None:
        is_header_due = self._columns.chooser.options.header
        for line in lines:
            is_title = (is_header_due and not self._titles) or not may_be_row(line)
            room = _TITLE_CHARACTERS - sum(map(len, self._titles))
            has_room = len(self._titles) < _MOST_TITLES and len(line) <= room
            if is_title and has_room and line.strip() and line not in self._titles:
                self._titles.append(line)

    def _without_points(
        self, layouts: list[Layout], lines: list[str], before: int, problem: str | None
    ) -> Decoded:
        """No columns could be chosen, but a deletion needs none."""
        out = Decoded(batches=list(self._deletions(layouts[:1], lines, before)))
        deleting = {location for batch in out.batches for location in batch.locations}
        for number, line in enumerate(lines, before + 1):
            if number not in deleting:
                shown = f"line {number}, {brief(line.strip())}"
                if not (problem or may_be_row(line)) or not line.strip():
                    out.report(f"{shown}, has no numbers" if line.strip() else "", NO_DATA)
                elif problem:
                    out.report(f"{shown}: {problem}", INCOMPLETE)
                else:
                    out.report(f"{shown}, is no row of CSV and no JSON")
        return out

    def _deletions(self, layouts: list[Layout], lines: list[str], before: int) -> Iterator[Records]:
        options = self._columns.chooser.options
        for layout in layouts if options.id else ():
            options = attrs.evolve(options, columns=(str(options.id),), time=(), metric="euclidean")
            found = Decoded()
            with contextlib.suppress(InputError):
                roles = choose_columns(layout.sample, options, _ignore)
                _Reading(layout, roles, options, _ignore).read(lines, before, found)
            for batch in found.batches:
                if rows := [row for row, deletes in enumerate(batch.deletes) if deletes]:
                    yield batch.take(rows)


def _ignore(_: str) -> None:
    pass


class _HeldNotes:
    """Keeps back what is said of a layout until that is taken up."""

    def __init__(self, note: Note) -> None:
        self._note = note
        self._held: list[str] | None = []

    def __call__(self, message: str) -> None:
        if self._held is None:
            self._note(message)
        else:
            self._held.append(message)

    def release(self) -> None:
        held, self._held = self._held or [], None
        for message in held:
            self._note(message)
