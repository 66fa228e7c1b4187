"""Choose the coordinates where no flag names them.

A choice that is open to doubt comes with a warning. The run stops only if there is nothing to
choose, or if the choice would plainly be wrong.

A flag names a column by its header, in any case and spacing, or by its position from 1. Under
`haversine`, names say which is the latitude; otherwise it comes first. Ids in CSV are text, so
`007` and `7` differ. Without `--columns`, the coordinates are the first of these that there is:

- The geometry of GeoJSON's features, unless the metric is `haversine` and it is not in degrees.
  Under other metrics, also a list of numbers in JSON or Parquet.
- Under `haversine`, a latitude and a longitude by name. Under a metric of bits, strings of bits.
- A column with a whole point in each cell, unless others are named x and y, or lat and lon. Beside
  two or more numeric columns, it must hold geometries, or have a name like `embedding`.
- The numeric columns, less times and those named as ids or labels. A `target` is a label if it has
  at most ten values.

Among the numeric columns, a counter of the rows or a name like `userid` stops the run. Whole
numbers that may be a code, or others beside x and y, are used with a warning. A latitude and a
longitude beside others are used alone under `haversine`, if no metric is named; with another metric
the run stops. A live source has only the rows that have arrived to go by.
"""

import collections
import re
from collections.abc import Sequence
from typing import Any

from kcactors.errors import brief
from kcactors.ingest.cells.numbers import looks_numeric
from kcactors.ingest.cells.points import (
    GEOMETRY_KINDS,
    Geometry,
    is_bit_string,
    is_geometry,
    looks_like_point,
    point_length,
)
from kcactors.ingest.columns.identifiers import find_identifier, is_identifier, may_be_identifier
from kcactors.ingest.columns.names import listed, named_axes, named_places, says_longitude_first
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import InputError, Note
from kcactors.ingest.table import Column, Table, as_list, is_list_of_records, is_missing, name_key
from kcactors.inputs.columns import has_word

_SAMPLE_ROWS = 100
_COLUMNS_SHOWN, _VALUES_SHOWN = 12, 3
_COLUMNS_CHECKED = 64  # For a counter, besides the last. A wider table is one of vectors.
_NAME_THEM = "name them with --columns"
_GEOJSON_TYPES = ("feature", "featurecollection", *GEOMETRY_KINDS)
_POINT_NAMES = re.compile(
    r"geo|^loc|location|place|pos(ition)?$|point|coord|centroid|lat\W*l|l(on|ng|ong)\W*lat|gps|xy"
    r"|^emb|embed|vec|features?$|fingerprint"
)


class PlacesAmongMeasures(InputError):
    """Under haversine, the coordinates would be clear."""


class _Samples(dict[Column, list[Any]]):
    """Each column's first values, less the missing ones. They are read when first needed."""

    def __init__(self, table: Table) -> None:
        self.table = table

    def __missing__(self, column: Column) -> list[Any]:
        cells = as_list(self.table.sample.cells([column])[:_SAMPLE_ROWS])
        self[column] = [cell for cell in cells if not is_missing(cell)]
        return self[column]

    def is_numeric(self, column: Column) -> bool:
        return 0 < len(self[column]) <= 2 * sum(map(looks_numeric, self[column]))

    def is_native_list(self, column: Column) -> bool:
        """Whether the format itself says that a column holds lists of numbers."""
        values = self[column]
        return any(isinstance(v, list | Geometry) and looks_like_point(v) for v in values)

    def point_length(self, column: Column) -> int | None:
        """The length of the points in a column, or None if it holds something else."""
        if column.name == self.table.geometry:
            return 2
        if column.name == "bbox" and self._is_geojson():  # It is then the extent of a shape.
            return None
        lengths = collections.Counter(map(point_length, filter(looks_like_point, self[column])))
        for length, count in lengths.most_common(1):
            if 2 * count > len(self[column]) or self.is_native_list(column):
                return length
        return None

    def _is_geojson(self) -> bool:
        columns = self.table.columns_by_key.get("type", ())
        return any(str(kind).lower() in _GEOJSON_TYPES for one in columns for kind in self[one])

    def is_meant_as_point(self, column: Column) -> bool:
        """Whether a column of text holds geometries, or is named as a place or an embedding."""
        is_named = _POINT_NAMES.search(name_key(column.name)) is not None
        return is_named or column.name == self.table.geometry or any(map(is_geometry, self[column]))

    def bit_length(self, column: Column) -> int:
        """The length of a column's strings of bits, or 0 if most of its values are not such."""
        strings = list(filter(is_bit_string, self[column]))
        return len(strings[0].strip()) if 2 * len(strings) > len(self[column]) else 0

    def shown(self, columns: Sequence[Column]) -> str:
        """The columns' names, and some values by which a user can tell them apart."""
        starts = (
            f"{brief(column.name)} is " + ", ".join(map(_short, self[column][:_VALUES_SHOWN]))
            for column in columns[:_COLUMNS_SHOWN]
            if self[column]
        )
        return f"{listed(columns)} ({' | '.join(starts) or 'the first rows are empty'})"


def _short(value: object) -> str:
    text = value.strip() if isinstance(value, str) and value.isascii() else brief(value)
    return text if len(text) <= 24 else f"{text[:21]}..."


def guess_coordinates(
    table: Table, free: list[Column], options: ReadOptions, note: Note
) -> list[Column]:
    """Choose among the columns that have no other role."""
    samples = _Samples(table)
    if declared := [column for column in free if column.name in table.coordinates]:
        return declared
    geometry = [column for column in free if column.name == table.geometry]
    if table.is_one_record and not geometry:
        _refuse_records_by_column(table, free)
    if options.metric_rules.is_on_earth:
        return _guess_places(samples, free, geometry, options.lon_first)
    if table.open_ended and geometry and any(map(_is_position, samples[geometry[0]])):
        return geometry
    if not table.named and table.location_word == "row":  # An array holds nothing else.
        return free
    if options.metric_rules.has_bits:
        longest = max(free, key=samples.bit_length)
        if samples.bit_length(longest) and not is_identifier(longest.name, samples[longest]):
            return [longest]
    numeric: list[Column] = []
    others: list[Column] = []
    for column in free:
        (numeric if samples.is_numeric(column) else others).append(column)
    measures = [c for c in numeric if not (table.named and is_identifier(c.name, samples[c]))]
    axes = [measures[index] for index in named_axes([column.name for column in measures])]
    points = [column for column in others if samples.point_length(column)]
    lists = [column for column in points if samples.is_native_list(column)]
    if len(measures) > 1 and not lists:
        if passed_over := [column for column in points if not samples.is_meant_as_point(column)]:
            note(f"warning: {listed(passed_over)} may hold the points; if so, {_NAME_THEM}")
        points = [column for column in points if column not in passed_over]
    if axes and points and lists in ([], geometry):
        return axes
    if len(points := lists or geometry or points) > 1:
        raise InputError(f"cannot tell the coordinates among {samples.shown(points)}; {_NAME_THEM}")
    if points:
        return points
    _check_measures(samples, free, measures, axes)
    has_text = any(samples[column] for column in others)
    if doubt := _find_doubt(samples, free, measures, axes, has_text, options):
        note(f"warning: {doubt}")
    return measures


def _is_position(value: object) -> bool:
    return isinstance(value, Geometry) and value.kind == "point"


def _is_in_degrees(value: Any) -> bool:
    match value.position if _is_position(value) else None:
        case [int() | float() as longitude, int() | float() as latitude, *_]:
            return abs(longitude) <= 360 and abs(latitude) <= 90
    return False


def _guess_places(
    samples: _Samples, free: list[Column], geometry: list[Column], lon_first: bool
) -> list[Column]:
    latitudes, longitudes = named_places([column.name for column in free])
    # GeoJSON's geometry comes first, unless it is in a projection.
    if geometry and samples.table.open_ended and any(map(_is_in_degrees, samples[geometry[0]])):
        return geometry
    if len(latitudes) == len(longitudes) == 1 and latitudes != longitudes:
        return [free[latitudes[0]], free[longitudes[0]]]
    pairs = [column for column in free if column.name == "point"] or geometry
    pairs = pairs or [column for column in free if samples.point_length(column) == 2]
    if not (pairs or samples.table.named) and len(free) == 2:
        return free[::-1] if lon_first else free
    if len(pairs) != 1:
        _refuse_wrapped_records(samples, free)
        raise InputError(
            f"cannot tell latitude and longitude among {samples.shown(free)}; "
            "name them, in that order, with --columns"
        )
    name = pairs[0].name
    # GeoJSON has taught many programs to write a list of this name with the longitude first.
    is_list = any(isinstance(v, list) or str(v).startswith("[") for v in samples[pairs[0]])
    is_unclear = is_list and has_word(name, ("coordinates", "coords"))
    if is_unclear and not lon_first and says_longitude_first(name) is None:
        raise InputError(
            f"cannot tell whether the latitude comes first in {samples.shown(pairs)}; "
            "name that column with --columns if it does, and pass --lon-first if not"
        )
    return pairs


def _check_measures(
    samples: _Samples, free: list[Column], measures: list[Column], axes: list[Column]
) -> None:
    """Stop if the numeric columns are plainly not the coordinates."""
    if not measures:
        _refuse_wrapped_records(samples, free)
        raise InputError(f"cannot tell the coordinates among {samples.shown(free)}; {_NAME_THEM}")
    if len(measures) > 2 and all(named_places([column.name for column in measures])):
        raise PlacesAmongMeasures(
            f"the numeric columns {samples.shown(measures)} mix places with other values; pass "
            "--metric haversine to cluster the places, or name the coordinates with --columns"
        )
    # A counter must count through all the rows that are at hand, as a grid's columns do not.
    sample = samples.table.sample
    values = {
        column: [cell for cell in as_list(sample.cells([column])) if looks_numeric(cell)]
        for column in measures[:_COLUMNS_CHECKED] + measures[_COLUMNS_CHECKED:][-1:]
    }
    found = find_identifier(values, samples.table.named)
    if found and found not in axes:
        raise InputError(
            f"column {brief(found.name)} may be a counter, an id or a code, which leaves the "
            f"coordinates unclear among {samples.shown(measures)}; {_NAME_THEM}"
        )


def _find_doubt(
    samples: _Samples,
    free: list[Column],
    measures: list[Column],
    axes: list[Column],
    has_text: bool,
    options: ReadOptions,
) -> str | None:
    """A reason why the user may not have meant all the numeric columns, or this metric."""
    if axes and axes != measures:
        others = [column for column in measures if column not in axes]
        return (
            f"the coordinates include {listed(others)} beside {listed(axes)}; "
            "if that is wrong, name those to use with --columns"
        )
    if axes:
        return None
    if wrapping := _lists_of_records(samples, free):
        return f"if the points are the records in {listed(wrapping)}, name that with --records"
    if options.metric is None and (bits := [c for c in measures if samples.bit_length(c) >= 8]):
        return f"{listed(bits)} is read as a number; for strings of bits, pass --metric tanimoto"
    values = {column: samples[column] for column in measures}
    if doubtful := may_be_identifier(values, samples.table.named, has_text):
        return (
            f"column {samples.shown([doubtful])} may be an id, a code or a label; "
            "if it is no coordinate, name those that are with --columns"
        )
    return None


def _lists_of_records(samples: _Samples, free: list[Column]) -> list[Column]:
    is_json = samples.table.open_ended
    return [column for column in free if is_json and any(map(is_list_of_records, samples[column]))]


def _refuse_wrapped_records(samples: _Samples, free: list[Column]) -> None:
    if wrapping := _lists_of_records(samples, free):
        raise InputError(f"the records seem to be in {listed(wrapping)}; name one with --records")


def _refuse_records_by_column(table: Table, free: list[Column]) -> None:
    """Taken as one record, pandas' object of columns would be one point of all its cells."""
    for column in free if table.open_ended else ():
        if re.search(r"\.0$|^0\.", name_key(column.name)):
            raise InputError(
                f"this is one JSON object, whose records seem to be in {brief(column.name)}; "
                "give them as an array, as with jq or pandas' orient='records'"
            )
