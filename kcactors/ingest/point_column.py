"""Put the points of a column that has a whole point in each cell in the engine's order."""

from typing import Any

from kcactors.ingest.cells.numbers import looks_numeric
from kcactors.ingest.cells.points import Geometry, is_bit_string, looks_like_point, read_point
from kcactors.ingest.columns.names import says_longitude_first
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import BadCell, Note
from kcactors.ingest.table import is_blank


class PointColumn:
    """Reads the one column of coordinates, for `RecordConverter`, if it holds whole points.

    It holds what the first values have decided: whether it does, and the points' `length`.
    """

    def __init__(self, name: str, is_geometry: bool, options: ReadOptions, note: Note) -> None:
        self.length: int | None = None
        self._holds_points = True if is_geometry else None
        self._note = note
        self._on_earth = options.metric_rules.is_on_earth
        self._takes_bits = options.metric_rules.has_bits
        # A geometry's height is seldom in the unit of its x and y, so it has to be asked for.
        self._keeps_height = bool(options.columns) and not self._on_earth
        named_order = says_longitude_first(name)
        self._lon_first = options.lon_first if named_order is None else named_order

    def holds_points(self, cells: list[Any]) -> bool:
        """True also while every cell has been blank, since those are bad either way."""
        if self._holds_points is None and not all(map(is_blank, cells)):
            points, numbers = (sum(map(test, cells)) for test in (looks_like_point, looks_numeric))
            has_list = any(isinstance(cell, list) and cell for cell in cells)
            has_bits = self._takes_bits and any(map(is_bit_string, cells))
            self._holds_points = has_list or has_bits or points > numbers
        return self._holds_points is not False

    def read(self, cell: object) -> list[Any]:
        is_bits = self._takes_bits and is_bit_string(cell)
        point = list(map(int, str(cell).strip())) if is_bits else read_point(cell)
        if isinstance(point, Geometry):
            point = point.position
            if len(point) > 2 and not self._keeps_height:
                self._note("leaving out the geometries' heights")
                point = point[:2]
            point = point[::-1] if self._on_earth else point
        elif self._on_earth and len(point) == 2:
            if self._lon_first:
                point = point[::-1]
            elif self.length is None:
                self._note("reading each pair with its latitude first (--lon-first overrides)")
        if not point:
            raise BadCell("is empty, and a point is needed")
        self.length = self.length or len(point)
        if len(point) != self.length:
            raise BadCell(f"is not a list of {self.length} numbers, as the first is")
        return point
