"""Turn blocks of cells into checked records."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import attrs
import numpy as np

from kcactors.errors import brief
from kcactors.ingest.cells.ids import Id, are_plain_ids, read_id, read_operation
from kcactors.ingest.cells.numbers import NumberReader
from kcactors.ingest.cells.times import TimeReader
from kcactors.ingest.columns.roles import ColumnRoles
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.point_column import PointColumn
from kcactors.ingest.problems import (
    INCOMPLETE,
    INVALID,
    MALFORMED,
    AmbiguousCell,
    BadCell,
    BadRows,
    InputError,
    Note,
)
from kcactors.ingest.sources.encodings import has_stray_bytes
from kcactors.ingest.table import Block, Cells, Column, Floats, Table, as_list, is_blank

T = TypeVar("T")

_DEGREE_LIMITS = (("latitude", 90), ("longitude", 360))


@attrs.frozen(eq=False)
class Records:
    """Consecutive records, column by column. A deletion's row of `points` means nothing."""

    ids: list[Id]
    points: Floats
    times: list[float] | None
    deletes: list[bool]
    locations: Sequence[int]

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, rows: Sequence[int]) -> "Records":
        def pick(values: Sequence[T]) -> list[T]:
            return [values[row] for row in rows]

        times = None if self.times is None else pick(self.times)
        points = self.points[list(rows)]
        return Records(pick(self.ids), points, times, pick(self.deletes), pick(self.locations))


NO_RECORDS = Records([], np.empty((0, 0)), None, [], ())


def _grouped(cells: Cells, width: int) -> Iterator[tuple[Any, ...]]:
    return zip(*[iter(as_list(cells))] * width, strict=True)


class RecordConverter:
    """Converts a table's blocks into `Records`. `SourceReader` gives it each block, in order.

    It holds what earlier rows have decided: the decimal mark, the form of the times and that of the
    points. A bad row is reported to `BadRows` once, with its first fault, and is left out.
    """

    def __init__(
        self,
        table: Table,
        roles: ColumnRoles,
        options: ReadOptions,
        reread: Callable[[Sequence[Column]], Iterator[Block]] | None,
        bad_rows: BadRows,
        note: Note,
    ) -> None:
        self._roles = roles
        self._metric = options.metric_rules
        self._location_word = table.location_word
        self._reread = reread
        self._bad_rows = bad_rows
        self._note = note
        self._numbers = NumberReader(options.decimal, self._all_coordinates, note)
        time_names = [column.name for column in roles.time]
        self._times = TimeReader(time_names, options, self._all_times, note) if time_names else None
        name = roles.coordinates[0].name
        self._point_column = PointColumn(name, name == table.geometry, options, note)
        self.rows_seen = 0
        self._latest = -math.inf
        self._block = Block((), lambda _: [])
        self._faults: dict[int, tuple[str, str]] = {}  # Each problem, with its cause.

    def follow(self, rows_seen: int, earlier: "RecordConverter | None") -> None:
        """Go on from earlier sources of the same run, with their row numbers and latest time."""
        self.rows_seen, self._latest = rows_seen, earlier._latest if earlier else -math.inf

    def convert(self, block: Block) -> Records:
        self._block = block
        self._faults = {
            row: (f"{self._location(row)}: {why}", MALFORMED) for row, why in block.broken.items()
        }
        count = len(block.locations)
        deletes = self._read_deletes()
        for row, why in block.short.items():
            if not deletes[row]:
                self._faults.setdefault(row, (f"{self._location(row)}: {why}", INCOMPLETE))
        ids = self._read_ids()
        points = self._read_points(deletes)
        records = Records(ids, points, self._read_times(deletes), deletes, block.locations)
        self.rows_seen += count
        for row in sorted(self._faults):
            self._bad_rows.report(*self._faults[row])
        if self._faults:
            return records.take([row for row in range(count) if row not in self._faults])
        return records

    def _location(self, row: int) -> str:
        return f"{self._location_word} {self._block.locations[row]}"

    def _note_fault(
        self, row: int, columns: Sequence[Column], value: Any, problem: BadCell
    ) -> None:
        if row in self._faults:
            return
        if isinstance(value, tuple) and len(value) == 1:
            value = value[0]
        if isinstance(value, str) and has_stray_bytes(value):
            value = "".join("?" if has_stray_bytes(letter) else letter for letter in value[:200])
        names = ", ".join(brief(column.name) for column in columns[:6])
        shown = "the value" if value is None else brief(value)
        message = f"{self._location(row)}, column {names}: {shown} {problem}"
        if isinstance(problem, AmbiguousCell):
            raise InputError(message)
        is_absent = any(map(is_blank, value)) if isinstance(value, tuple) else is_blank(value)
        self._faults[row] = message, INCOMPLETE if is_absent else INVALID

    def _read_each(self, column: Column, read: Callable[[Any], T], filler: T) -> list[T]:
        values = []
        for row, cell in enumerate(as_list(self._block.cells([column]))):
            try:
                values.append(read(cell))
            except BadCell as problem:
                self._note_fault(row, [column], cell, problem)
                values.append(filler)
        return values

    def _read_deletes(self) -> list[bool]:
        count = len(self._block.locations)
        if (
            self._roles.op is None
            or as_list(self._block.cells([self._roles.op])).count(None) == count
        ):
            return [False] * count
        return self._read_each(self._roles.op, read_operation, False)

    def _read_ids(self) -> list[Id]:
        if self._roles.id is None:
            return list(range(self.rows_seen, self.rows_seen + len(self._block.locations)))
        if are_plain_ids(cells := as_list(self._block.cells([self._roles.id]))):
            return cells
        return self._read_each(self._roles.id, lambda cell: read_id(cell, self._note), 0)

    def _read_times(self, deletes: list[bool]) -> list[float] | None:
        if self._times is None:
            return None
        columns = self._roles.time
        times, previous, time = [], None, 0.0
        for row, cells in enumerate(_grouped(self._block.cells(columns), len(columns))):
            if deletes[row] and all(map(is_blank, cells)):
                times.append(self._latest)  # Sorting then keeps it after every record above it.
                continue
            # Neighbouring rows often have the same time, which is then read only once.
            if cells != previous and row not in self._faults:
                try:
                    time, previous = self._times.read(cells), cells
                    self._latest = max(self._latest, time)
                except BadCell as problem:
                    self._note_fault(row, columns, cells, problem)
            times.append(time)
        return times

    def _read_points(self, deletes: list[bool]) -> Floats:
        columns = self._roles.coordinates
        cells = self._block.cells(columns)
        rows = [r for r, delete in enumerate(deletes) if not delete and r not in self._faults]
        width = len(columns)
        in_one_cell = width == 1 and isinstance(cells, list)
        if in_one_cell and self._point_column.holds_points([cells[row] for row in rows]):
            rows, cells = self._flatten_points(cells, rows)
            width = self._point_column.length or 1
        elif len(rows) < len(deletes):
            listed = as_list(cells)
            cells = [cell for row in rows for cell in listed[row * width : (row + 1) * width]]
        if self._metric.is_on_earth and rows and width != 2:
            raise InputError(
                f"haversine takes 2 coordinates, not {width}; "
                "name the latitude and the longitude with --columns"
            )
        values = self._read_numbers(cells, rows, width).reshape(len(rows), width)
        self._check_geometry(values, rows)
        if len(rows) == len(deletes):
            return values
        points = np.zeros((len(deletes), width))
        points[rows] = values
        return points

    def _flatten_points(self, cells: Cells, rows: list[int]) -> tuple[list[int], list[Any]]:
        numbers: list[Any] = []
        for row in rows:
            try:
                numbers += self._point_column.read(cells[row])
            except BadCell as problem:
                self._note_fault(row, self._roles.coordinates, cells[row], problem)
        return [row for row in rows if row not in self._faults], numbers

    def _coordinate_column(self, axis: int) -> list[Column]:
        return [self._roles.coordinates[0 if self._point_column.length else axis]]

    def _read_numbers(self, cells: Cells, rows: list[int], width: int) -> Floats:
        values = self._numbers.read_plain(cells)
        if values is None:
            values = np.full(len(cells), np.nan)
        suspects = np.flatnonzero(~np.isfinite(values)).tolist()
        listed = as_list(cells) if suspects else []
        for index in suspects:
            try:
                values[index] = self._numbers.read(listed[index])
            except BadCell as problem:
                row, axis = divmod(index, width)
                self._note_fault(rows[row], self._coordinate_column(axis), listed[index], problem)
        return values

    def _check_geometry(self, points: Floats, rows: list[int]) -> None:
        """Refuse points that the metric cannot measure, here where their column is known."""
        if self._metric.is_on_earth and rows:
            remedy = "--columns takes the latitude first, in degrees"
            if self._point_column.length:
                remedy = "give degrees, with --lon-first for pairs that start with the longitude"
            for axis, (name, limit) in enumerate(_DEGREE_LIMITS):
                problem = BadCell(f"is not a {name} from -{limit} to {limit}; {remedy}")
                for index in np.flatnonzero(np.abs(points[:, axis]) > limit):
                    value = float(points[index, axis])
                    self._note_fault(rows[index], self._coordinate_column(axis), value, problem)
        elif self._metric.has_bits:
            problem = BadCell(f"is neither 0 nor 1, which are all that {self._metric.name} takes")
            is_other = (points != 0) & (points != 1)
            for index in np.flatnonzero(is_other.any(axis=1)):
                axis = int(is_other[index].argmax())
                value = float(points[index, axis])
                self._note_fault(rows[index], self._coordinate_column(axis), value, problem)
        elif self._metric.needs_direction:
            problem = BadCell("is a zero vector, which has no angle")
            for index in np.flatnonzero(~points.any(axis=1)):
                self._note_fault(
                    rows[index], self._roles.coordinates, points[index].tolist(), problem
                )

    def _cells_for_inference(self, columns: Sequence[Column]) -> Iterator[Cells]:
        """Cells that may resolve an ambiguity: this block's, and then all of a file's."""
        yield self._block.cells(columns)
        if self._reread:
            yield from (block.cells(columns) for block in self._reread(columns))

    def _all_coordinates(self) -> Iterator[Any]:
        return itertools.chain.from_iterable(self._cells_for_inference(self._roles.coordinates))

    def _all_times(self) -> Iterator[tuple[Any, ...]]:
        for cells in self._cells_for_inference(self._roles.time):
            yield from _grouped(cells, len(self._roles.time))
