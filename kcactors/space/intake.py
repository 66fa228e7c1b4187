"""Turns callers' points and times into the engine's own copies, or refuses them."""

import math
import numbers
import sys
from collections.abc import Hashable, Sequence
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np

from kcactors.errors import InvalidPoint, brief
from kcactors.native import Floats
from kcactors.options import Options
from kcactors.space.metrics import (
    COSINE,
    CUSTOM,
    EUCLIDEAN,
    HAVERSINE,
    checked_distance,
    first_unfit,
    kind_of,
)

MAX_DIMENSION = 1 << 16
_FLOAT64 = np.dtype(np.float64)
_PLAIN = (tuple, list, np.ndarray)


def _as_floats(value: Any) -> Floats | None:
    """A fresh C-ordered copy, or None unless `value` is a regular block of real numbers."""
    try:
        # NumPy would drop a mask without a word. No array has one until its module is imported.
        if (masks := sys.modules.get("numpy.ma")) and (
            isinstance(value, masks.MaskedArray)
            or (isinstance(value, list | tuple) and masks.MaskedArray in map(type, value))
        ):
            value = masks.array(value)
            value = np.where(masks.getmaskarray(value), math.nan, value.data)
        array = np.asarray(value)
        if array.dtype.kind not in "biuf" and not (
            array.dtype.kind == "O"
            and all(isinstance(x, numbers.Real | Decimal | np.bool_) for x in array.flat)
        ):
            return None
        with np.errstate(over="ignore"):
            return np.array(array, np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        return None


def as_sequence(name: str, values: Any) -> Any:
    """Something that can be sliced by position. A data frame gives its rows."""
    if isinstance(values, list | tuple | range) or (isinstance(values, np.ndarray) and values.ndim):
        return values
    if not isinstance(values, str | bytes | dict | np.ndarray | np.generic):
        if hasattr(values, "__array__"):
            return np.asarray(values)
        if hasattr(values, "__iter__"):
            return list(values)
    raise TypeError(f"{name}={brief(values)} is not a sequence; give a list or an array")


def own_object(point: Any) -> Any:
    """A point for a user's metric. Arrays are copied and frozen; the rest is kept as it is."""
    if isinstance(point, np.ndarray):
        point = point.copy()
        point.flags.writeable = False
    return point


class Intake:
    """Checks input against an engine's options. It holds no points."""

    def __init__(self, options: Options) -> None:
        self._metric, self._max_age = options.metric, options.max_age
        self.kind = kind_of(options.metric)
        self._narrow = options.dtype == "float32"
        # The largest coordinate for which no distance, nor a sum of a few, overflows.
        self._limit = {EUCLIDEAN: 1e150, COSINE: sys.float_info.max}.get(self.kind, 1e290)
        if self._narrow:
            self._limit = float(np.finfo(np.float32).max)
        self.first_dimension = {HAVERSINE: 2, CUSTOM: 1}.get(self.kind)

    def plain_row(self, point: Any, dimension: int) -> Floats | None:
        """The quick way in for the usual point; None sends it through `rows`."""
        if type(point) not in _PLAIN:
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
        return row if self._first_unfit(row, 1, dimension) < 0 else None

    def rows(self, ids: Sequence[Hashable], points: Any, dimension: int | None) -> Floats:
        """Coordinates for a named metric, a row per id."""
        rows = _as_floats(points)
        if rows is not None and rows.ndim == 1 and dimension in (None, 1):
            rows = rows[:, None].copy()
        if rows is None or rows.ndim != 2 or not self._fits(rows.shape[1], dimension):
            rows = self._row_by_row(ids, points, dimension)
        unfit = self._first_unfit(rows, *rows.shape)
        if unfit >= 0:
            self._refuse_values(ids[unfit], rows[unfit])
        return rows

    @staticmethod
    def _fits(width: int, dimension: int | None) -> bool:
        return 0 < width <= MAX_DIMENSION if dimension is None else width == dimension

    def _row_by_row(self, ids: Sequence[Hashable], points: Any, dimension: int | None) -> Floats:
        rows = []
        for point_id, point in zip(ids, points, strict=True):
            row = _as_floats(point)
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

    def _first_unfit(self, rows: Floats, count: int, dimension: int) -> int:
        unfit = first_unfit(self.kind, self._limit, rows, count, dimension)
        if unfit < 0 and self._narrow:
            rows[...] = rows.astype(np.float32)
            return first_unfit(self.kind, self._limit, rows, count, dimension)
        return unfit

    def _refuse_values(self, point_id: Hashable, row: Floats) -> NoReturn:
        worst = row[np.argmax(np.where(np.isnan(row), math.inf, np.abs(row)))]
        if not math.isfinite(worst):
            fault = f"has the coordinate {worst}; give finite numbers"
        elif abs(worst) > self._limit:
            fault = f"has the coordinate {worst:g}, which overflows; scale to {self._limit:.2g}"
        elif self.kind == HAVERSINE:
            fault = f"has latitude {row[0]}; give degrees from -90 to 90, before the longitude"
        else:
            fault = "is a zero vector, which has no direction; leave it out, or change the metric"
        raise InvalidPoint(f"point {brief(point_id)} {fault}")

    def distance(self, point_id: Hashable, point: Any, other: Any) -> float:
        """Try a user's metric on a point that is not yet admitted."""
        assert callable(self._metric)
        try:
            return checked_distance(self._metric, point, other)
        except Exception as error:
            raise InvalidPoint(
                f"the metric failed on point {brief(point_id)} = {brief(point)} ({error!r}); "
                "mend the point or the metric"
            ) from error

    def times(self, ids: Sequence[Hashable], times: Any) -> list[float] | None:
        """Times in seconds, a time per id. Without `max_age` there are none."""
        if self._max_age is None:
            return None
        if times is None:
            times = [None] * len(ids)
        return [seconds(time, point_id) for point_id, time in zip(ids, times, strict=True)]


def seconds(time: Any, point_id: Hashable = ...) -> float:
    """Check the time of a point or, with no id, of the clock."""
    value = time if type(time) is float else _as_floats(time)
    if value is None or np.ndim(value) or not math.isfinite(value):
        whose = "the clock" if point_id is ... else f"point {brief(point_id)}"
        raise InvalidPoint(
            f"{whose} has the time {brief(time)}; under max_age, give a finite number of seconds"
        )
    return float(value)
