"""Turns callers' points and times into the engine's own copies, or refuses them."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kcactors.errors import InvalidPoint, brief
from kcactors.inputs.hashing import SMALL_IDS, id_hash
from kcactors.inputs.ids import plain_id
from kcactors.inputs.pending_warnings import PendingWarnings
from kcactors.inputs.proposals import UPSERT
from kcactors.inputs.sequences import SPARSE_REMEDY, as_floats, is_sparse
from kcactors.inputs.times import seconds, seconds_of_each
from kcactors.native import Floats, Struct, kernel, struct
from kcactors.options import MAX_DIMENSION, Options
from kcactors.space.compiled_metric import is_compiled
from kcactors.space.measuring import admits_row, kind_of
from kcactors.space.metric_space import call_metric, checked_distance
from kcactors.space.store import NONE

_FLOAT64 = np.dtype(np.float64)
_NO_ROW = np.zeros(0)
_SIMPLE_TYPES = (tuple, list, np.ndarray)


def _forgiving_rounding(metric: Callable[[Any, Any], float]) -> Callable[[Any, Any], float]:
    """A formula such as 1 − a·b can put a point a rounding error below 0 from itself."""

    def forgiving(a: Any, b: Any) -> float:
        distance = call_metric(metric, a, b)
        is_rounding = isinstance(distance, float | np.floating) and -1e-6 < distance < 0
        return 0.0 if is_rounding else distance

    return forgiving


@struct
class PointValidator(Struct):
    """Checks points and times against an engine's options. It holds no points.

    The scheduler uses it before anything is written, and so does Dask's coordinator.
    """

    kind: int
    needs_direction: bool
    is_float32: bool

    def __init__(self, options: Options, warnings: PendingWarnings | None = None) -> None:
        self.function = options.metric  # If it is a user's.
        self.metric = metric = options.metric_rules
        self.has_compiled_metric = is_compiled(options.metric)
        self.kind = kind_of(metric)
        self.needs_direction = metric.needs_direction
        self.is_float32 = metric.point_type(options.dtype) == "float32"
        self._dtype = options.dtype
        self._max_age = options.max_age
        self._limit = metric.limit(options.dtype)
        self._usual_limit = float(min(self._limit, metric.largest_usual))
        self.warnings = PendingWarnings() if warnings is None else warnings

    @kernel
    def _first_invalid(self, rows: Floats, count: int, dimension: int, limit: float) -> int:
        """The first of the flattened rows that the metric cannot measure, or NONE.

        Under float32 it rounds the rows, since that can turn a tiny vector into zero.
        """
        for row in range(count):
            start = row * dimension
            is_valid = admits_row(self.kind, (rows, start, dimension))
            for index in range(start, start + dimension):
                is_valid &= abs(rows[index]) <= limit
            for index in range(start, start + dimension if is_valid and self.is_float32 else 0):
                rows[index] = np.float32(rows[index])
            is_zero = self.needs_direction
            for index in range(start, start + dimension if is_zero else 0):
                is_zero &= rows[index] == 0
            if is_zero or not is_valid:
                return row
        return NONE

    def simple_item(
        self, kind: int, point_id: Any, point: Any, time: Any, dimension: int | None
    ) -> tuple[int, Hashable, Floats, float] | None:
        """Quickly check a single call, and return its id's hash, and its id, point and time.

        None means that `rows` must judge the point.
        """
        if type(point_id) is int and 0 <= point_id < SMALL_IDS:
            hashed = point_id
        else:
            hashed = id_hash(point_id := plain_id(point_id))
        if kind > UPSERT:
            return hashed, point_id, _NO_ROW, 0.0
        if type(point) not in _SIMPLE_TYPES:
            return None
        try:
            row = np.array(point)
        except (TypeError, ValueError):
            return None
        if dimension is None or row.shape != (dimension,):
            return None
        if row.dtype is not _FLOAT64:
            if row.dtype.kind not in "iuf" or row.itemsize > 8:
                return None
            row = row.astype(np.float64)
        if self._first_invalid(row, 1, dimension, self._usual_limit) != NONE:
            return None
        return hashed, point_id, row, 0.0 if self._max_age is None else seconds(time, point_id)

    def rows(self, ids: Sequence[Hashable], points: Any, dimension: int | None) -> NDArray[Any]:
        """Coordinates for a named metric, a row per id: doubles, or bytes for vectors of bits."""
        rows = as_floats(points)
        if rows is not None and rows.ndim == 1 and dimension in (None, 1):
            rows = rows[:, None].copy()
        if rows is None or rows.ndim != 2 or not self._fits(rows.shape[1], dimension):
            rows = self._row_by_row(ids, points, dimension)
        invalid = self._first_invalid(rows, len(rows), rows.shape[1], self._limit)
        if invalid != NONE:
            fault = self.metric.find_fault(rows[invalid], self._dtype)
            raise InvalidPoint.of(ids[invalid], str(fault))
        self.note_doubts(ids, rows)
        return rows.astype(np.uint8) if self.metric.has_bits else rows

    def note_doubts(self, ids: Sequence[Hashable], rows: Floats) -> None:
        """Warn of a coordinate that the metric takes, but that is probably a mistake."""
        if self._usual_limit < self._limit:
            row, axis = divmod(int(np.abs(rows).argmax()), rows.shape[1])
            if abs(rows[row, axis]) > self._usual_limit:
                doubt = self.metric.doubt(rows[row, axis])
                self.warnings.note("coordinate", UserWarning(f"point {brief(ids[row])} {doubt}"))

    @staticmethod
    def _fits(width: int, dimension: int | None) -> bool:
        return 0 < width <= MAX_DIMENSION if dimension is None else width == dimension

    def _row_by_row(self, ids: Sequence[Hashable], points: Any, dimension: int | None) -> Floats:
        rows = []
        for point_id, point in zip(ids, points, strict=True):
            if is_sparse(point):
                raise InvalidPoint.of(point_id, f"is a sparse matrix; {SPARSE_REMEDY}")
            row = as_floats(point)
            if row is None or row.ndim > 1:
                raise InvalidPoint.of(
                    point_id,
                    f"is {brief(point)}; give a flat sequence of real "
                    "numbers, or pass a function as the metric",
                )
            if not self._fits(row.size, dimension):
                wanted = dimension or f"from 1 to {MAX_DIMENSION:,}"
                why = ": latitude and longitude" if self.metric.is_on_earth else ""
                raise InvalidPoint.of(point_id, f"has {row.size} coordinates; give {wanted}{why}")
            dimension = row.size
            rows.append(row.reshape(-1))
        return np.array(rows)

    def distance(self, point_id: Hashable, point: Any, other: Any) -> float:
        """Try a user's metric on a point that is not yet admitted."""
        metric = self.function
        assert callable(metric)
        if point is other:
            metric = _forgiving_rounding(metric)
        try:
            return checked_distance(metric, point, other)
        except Exception as error:
            refusal = InvalidPoint(
                f"the metric failed on point {brief(point_id)} = {brief(point)}, beside "
                f"{brief(other)} ({error!r}); fix the point or the metric"
            )
            refusal.id = point_id
            raise refusal from error

    def times(self, ids: Sequence[Hashable], times: Any) -> list[float] | None:
        """Times in seconds, a time per id. Without `max_age` there are none."""
        if self._max_age is None:
            return None
        return seconds_of_each([None] * len(ids) if times is None else times, ids)
