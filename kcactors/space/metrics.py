"""The metrics, and how the kernels' distances turn into the ones that users see.

Cosine and haversine points are placed on the unit sphere and measured by chord. The chord is a
metric that orders pairs as the angle does, so only results need converting.
"""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kcactors.errors import brief
from kcactors.names import METRICS
from kcactors.native import Floats, Struct, kernel, routine, struct
from kcactors.options import MetricOption
from kcactors.space.object_column import ObjectColumn
from kcactors.space.store import NONE, PointStore

# A named metric's kind is its index in METRICS.
EUCLIDEAN, MANHATTAN, CHEBYSHEV, COSINE, HAVERSINE, CUSTOM = range(len(METRICS) + 1)
EARTH_RADIUS_KM = 6371.0088

_AREA_SLOTS = 1 << 32
_FIXED_AREA = 2  # The background search has areas 0 and 1.
_RADIANS = math.pi / 180
_ROUNDING = 1e-9  # Relative; far above what a sum of 2**20 squares can lose.
_SPHERE_ROUNDING = 4e-15  # Absolute; what placing two points on the sphere can lose.


def kind_of(metric: MetricOption) -> int:
    return METRICS.index(metric) if isinstance(metric, str) else CUSTOM


def checked_distance(metric: Callable[[Any, Any], float], a: Any, b: Any) -> float:
    distance: Any = metric(a, b)
    if type(distance) is not float:
        if not isinstance(distance, numbers.Real | np.bool_):
            raise TypeError(f"the metric returned {brief(distance)}; it must return a number")
        distance = float(distance)
    if not 0 <= distance < 1e300:
        raise ValueError(f"the metric returned {distance}; it must be finite and not negative")
    return float(distance)


@struct
class MetricSpace(Struct):
    """A store with its metric. Every actor measures through it, by way of a `PointBlock`.

    Under a user's metric the points are the Python objects in `objects`. Kernels then handle a
    point as one coordinate, its slot, and call back into Python for distances.
    """

    store: PointStore
    kind: int
    dimension: int  # Of the embedded points, so 3 for haversine.
    sums_squares: bool  # Whether a distance is the root of a sum of squares.
    callback: int  # The address of the Python function that applies a user's metric.

    def __init__(self, metric: MetricOption, store: PointStore) -> None:
        self.store, self.kind, self.metric = store, kind_of(metric), metric
        self.dimension = 3 if self.kind == HAVERSINE else store.dimension
        self.sums_squares = self.kind in (EUCLIDEAN, COSINE, HAVERSINE)
        self.objects = ObjectColumn()
        self.held: dict[int, Any] = {}  # Points that are not in the store, by negative slots.
        self.blocks: list[Any] = []  # Lets a callback find the block that it is to fill.
        self.failure: Exception | None = None  # What a user's metric raised.
        self._register_callback()

    def _register_callback(self) -> None:
        if self.kind == CUSTOM:
            self._function = self._measure_objects
            self.callback = id(self._function)

    def _measure_objects(self, block_number: int, start: int, stop: int) -> None:
        """Fill a block's distances for a kernel. An exception ends that kernel."""
        block, metric, objects = self.blocks[block_number], self.metric, self.objects
        assert callable(metric)
        slot, held = int(block.query[0]), self.held
        point = objects[slot] if slot >= 0 else held[slot]
        if block.objects is not None:
            others = block.objects[start:stop]
        else:
            slots = block.slots(start, stop)
            others = [objects[row] if row >= 0 else held.get(row, point) for row in slots]
        try:
            # Some formulas fail on a point and itself. A gap counts as the query too.
            block.distances[start:stop] = [
                0.0 if other is point else checked_distance(metric, point, other)
                for other in others
            ]
        except Exception as error:
            self.note_failure(error)
            raise

    def adopt_fixed(self, points: Any) -> Floats:
        """Return the fixed centers as the kernels take them: coordinates, or slots of their own."""
        if self.kind != CUSTOM:
            return np.array(points, np.float64)
        return np.array(self.hold(_FIXED_AREA, points), np.float64)

    def hold(self, area: int, points: Sequence[Any]) -> range:
        """Give a user's points negative slots, in place of those that were in that area."""
        first = NONE - 1 - area * _AREA_SLOTS
        slots = range(first, first - len(points), -1)
        self.held.update(zip(slots, points, strict=True))
        return slots

    def note_failure(self, error: Exception) -> None:
        """Note that the user's metric failed on admitted points, which breaks the engine."""
        self.failure = error

    def __reduce__(self) -> tuple[Any, ...]:
        blank, arguments, state = super().__reduce__()
        state.pop("_function", None)
        return blank, arguments, state | {"callback": 0}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._register_callback()

    def to_user_units(self, distances: Any) -> Any:
        """Convert the kernels' distances to the user's units."""
        if self.kind not in (COSINE, HAVERSINE):
            return distances
        angles = 2 * np.arcsin(np.minimum(distances / 2, 1.0))
        return angles * EARTH_RADIUS_KM if self.kind == HAVERSINE else angles

    def bound_in_user_units(self, distance: float, direction: int) -> float:
        """Convert a bound, rounding it up (+1) or down (−1). Zero is exact."""
        slack = distance * _ROUNDING
        if self.kind in (COSINE, HAVERSINE) and distance > 0:
            slack += _SPHERE_ROUNDING
        return float(self.to_user_units(max(0.0, distance + direction * slack)))


@routine
def _normalize(point: Floats, dimension: int) -> None:
    # Scaling by the largest coordinate avoids overflow, and maps exact multiples to one place.
    largest, squares = 0.0, 0.0
    for axis in range(dimension):
        if abs(point[axis]) > largest:
            largest = abs(point[axis])
    for axis in range(dimension):
        point[axis] /= largest
    for axis in range(dimension):
        squares += point[axis] * point[axis]
    scale = 1 / math.sqrt(squares)
    for axis in range(dimension):
        point[axis] *= scale


@routine
def embed(space: MetricSpace, point: Floats) -> None:
    """Turn stored coordinates into measured ones, in place."""
    if space.kind == COSINE:
        _normalize(point, space.dimension)
    elif space.kind == HAVERSINE:
        # A pole is one place at any longitude, and so is the date line from either side.
        latitude, longitude = point[0], point[1]
        if not -180 <= longitude < 180:
            longitude = longitude % 360
            longitude -= 360 if longitude >= 180 else 0
        ring = 0.0 if abs(latitude) == 90 else math.cos(latitude * _RADIANS)
        point[0] = ring * math.cos(longitude * _RADIANS)
        point[1] = ring * math.sin(longitude * _RADIANS)
        point[2] = math.sin(latitude * _RADIANS)


@kernel
def first_invalid(kind: int, limit: float, rows: Floats, count: int, dimension: int) -> int:
    """The first of the flattened rows that the metric cannot measure, or −1."""
    for row in range(count):
        is_valid, nonzero = True, False
        for axis in range(dimension):
            size = abs(rows[row * dimension + axis])
            is_valid &= size <= limit
            nonzero |= size > 0
        if kind == HAVERSINE:
            is_valid &= abs(rows[row * dimension]) <= 90
        if not is_valid or (kind == COSINE and not nonzero):
            return row
    return -1
