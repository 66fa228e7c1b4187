"""Turns callers' points and times into the engine's own copies, or refuses them."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kcactors.errors import InvalidPoint, brief
from kcactors.inputs.coordinates import coordinate_limit, find_fault
from kcactors.inputs.pending_warnings import PendingWarnings
from kcactors.inputs.sequences import SPARSE_REMEDY, as_floats, is_sparse
from kcactors.inputs.times import seconds_of_each
from kcactors.native import Floats
from kcactors.options import MAX_DIMENSION, Options
from kcactors.space.compiled_metric import is_compiled
from kcactors.space.metrics import (
    CUSTOM,
    HAVERSINE,
    call_metric,
    checked_distance,
    first_invalid,
    kind_of,
)

_STRAY_LONGITUDE = 360
_FLOAT64 = np.dtype(np.float64)
_SIMPLE_TYPES = (tuple, list, np.ndarray)


def _forgiving_rounding(metric: Callable[[Any, Any], float]) -> Callable[[Any, Any], float]:
    """A formula such as 1 − a·b can put a point a rounding error below 0 from itself."""

    def forgiving(a: Any, b: Any) -> float:
        distance = call_metric(metric, a, b)
        is_rounding = isinstance(distance, float | np.floating) and -1e-6 < distance < 0
        return 0.0 if is_rounding else distance

    return forgiving


class PointValidator:
    """Checks points and times against an engine's options. It holds no points.

    The scheduler uses it before anything is written, and so does Dask's coordinator.
    """

    def __init__(self, options: Options, warnings: PendingWarnings | None = None) -> None:
        self.metric, self._max_age = options.metric, options.max_age
        self.kind, self.has_compiled_metric = kind_of(options.metric), is_compiled(options.metric)
        self._is_float32 = options.point_type == "float32"
        self._has_bits = options.has_bits
        self._limit = coordinate_limit(options.metric, options.dtype)
        # The dimension, where it is known before the first point.
        given = options.dimension or (options.fixed.dimension if options.fixed else None)
        self.required_dimension = {HAVERSINE: 2, CUSTOM: 1}.get(self.kind, given)
        self.warnings = PendingWarnings() if warnings is None else warnings

    def simple_row(self, point: Any, dimension: int) -> Floats | None:
        """Quickly check a point of a common type. None means that `rows` must judge it."""
        if type(point) not in _SIMPLE_TYPES:
            return None
        try:
            row = np.array(point)
        except (TypeError, ValueError):
            return None
        if row.shape != (dimension,):
            return None
        if row.dtype is not _FLOAT64:
            if row.dtype.kind not in "iuf" or row.itemsize > 8:
                return None
            row = row.astype(np.float64)
        if self.kind == HAVERSINE and abs(row.item(1)) > _STRAY_LONGITUDE:
            return None
        if self._is_float32:
            return row if self._first_invalid(row, 1, dimension) < 0 else None
        return row if first_invalid(self.kind, self._limit, row, 1, dimension) < 0 else None

    def rows(self, ids: Sequence[Hashable], points: Any, dimension: int | None) -> NDArray[Any]:
        """Coordinates for a named metric, a row per id: doubles, or bytes for vectors of bits."""
        rows = as_floats(points)
        if rows is not None and rows.ndim == 1 and dimension in (None, 1):
            rows = rows[:, None].copy()
        if rows is None or rows.ndim != 2 or not self._fits(rows.shape[1], dimension):
            rows = self._row_by_row(ids, points, dimension)
        invalid = self._first_invalid(rows, *rows.shape)
        if invalid >= 0:
            fault = find_fault(self.metric, self._limit, rows[invalid])
            raise InvalidPoint(f"point {brief(ids[invalid])} {fault}")
        if self.kind == HAVERSINE:
            self.note_stray_longitude(ids, rows)
        return rows.astype(np.uint8) if self._has_bits else rows

    def note_stray_longitude(self, ids: Sequence[Hashable], rows: Floats) -> None:
        """Any longitude names a place, but a value such as -999 usually marks a missing one."""
        row = int(np.abs(rows[:, 1]).argmax())
        if abs(rows[row, 1]) > _STRAY_LONGITUDE:
            warning = UserWarning(
                f"point {brief(ids[row])} has longitude {rows[row, 1]:g}, which is taken modulo "
                "360; if it marks a missing position, leave such points out"
            )
            self.warnings.note("longitude", warning)

    @staticmethod
    def _fits(width: int, dimension: int | None) -> bool:
        return 0 < width <= MAX_DIMENSION if dimension is None else width == dimension

    def _row_by_row(self, ids: Sequence[Hashable], points: Any, dimension: int | None) -> Floats:
        rows = []
        for point_id, point in zip(ids, points, strict=True):
            if is_sparse(point):
                raise InvalidPoint(f"point {brief(point_id)} is a sparse matrix; {SPARSE_REMEDY}")
            row = as_floats(point)
            if row is None or row.ndim > 1:
                raise InvalidPoint(
                    f"point {brief(point_id)} is {brief(point)}; give a flat sequence of real "
                    "numbers, or pass a function as the metric"
                )
            if not self._fits(row.size, dimension):
                wanted = dimension or f"from 1 to {MAX_DIMENSION:,}"
                why = ": latitude and longitude" if self.kind == HAVERSINE else ""
                raise InvalidPoint(
                    f"point {brief(point_id)} has {row.size} coordinates; give {wanted}{why}"
                )
            dimension = row.size
            rows.append(row.reshape(-1))
        return np.array(rows)

    def _first_invalid(self, rows: Floats, count: int, dimension: int) -> int:
        invalid = first_invalid(self.kind, self._limit, rows, count, dimension)
        if invalid < 0 and self._is_float32:
            rows[...] = rows.astype(np.float32)
            return first_invalid(self.kind, self._limit, rows, count, dimension)
        return invalid

    def distance(self, point_id: Hashable, point: Any, other: Any) -> float:
        """Try a user's metric on a point that is not yet admitted."""
        metric = self.metric
        assert callable(metric)
        if point is other:
            metric = _forgiving_rounding(metric)
        try:
            return checked_distance(metric, point, other)
        except Exception as error:
            raise InvalidPoint(
                f"the metric failed on point {brief(point_id)} = {brief(point)}, beside "
                f"{brief(other)} ({error!r}); mend the point or the metric"
            ) from error

    def times(self, ids: Sequence[Hashable], times: Any) -> list[float] | None:
        """Times in seconds, a time per id. Without `max_age` there are none."""
        if self._max_age is None:
            return None
        return seconds_of_each([None] * len(ids) if times is None else times, ids)
