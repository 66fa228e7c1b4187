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
from kcactors.names import BIT_METRICS, METRICS
from kcactors.native import Floats, Ints, Struct, kernel, routine, struct
from kcactors.native.lanes import LANES
from kcactors.options import MetricOption
from kcactors.space.bits import pack
from kcactors.space.compiled_metric import (
    GREATEST_DISTANCE,
    compile_loop,
    has_fixed_signatures,
    suited_kind,
)
from kcactors.space.object_column import ObjectColumn
from kcactors.space.store import NONE, PointStore

# A named metric's kind is its index in METRICS.
EUCLIDEAN, MANHATTAN, CHEBYSHEV, COSINE, HAVERSINE, JACCARD, HAMMING, CUSTOM = range(
    len(METRICS) + 1
)
EARTH_RADIUS_KM = 6371.0088

_AREAS, _FIXED_AREA = 3, 2  # The background search has areas 0 and 1.
_RADIANS = math.pi / 180
_ROUNDING = 1e-9  # Relative; far above what a sum of 2**20 squares can lose.
_SPHERE_ROUNDING = 4e-15  # Absolute; what placing two points on the sphere can lose.


def kind_of(metric: MetricOption) -> int:
    return METRICS.index(metric) if isinstance(metric, str) else CUSTOM


def call_metric(metric: Callable[[Any, Any], float], a: Any, b: Any) -> Any:
    try:
        return metric(a, b)
    except TypeError:
        if not (has_fixed_signatures(metric) and type(a) is type(b) is np.ndarray):
            raise
    return metric(a.copy(), b.copy())


def checked_distance(metric: Callable[[Any, Any], float], a: Any, b: Any) -> float:
    distance = call_metric(metric, a, b)
    if type(distance) is not float:
        if not isinstance(distance, numbers.Real | np.bool_):
            raise TypeError(f"the metric returned {brief(distance)}; it must return a number")
        distance = float(distance)
    if not 0 <= distance < GREATEST_DISTANCE:
        raise ValueError(f"the metric returned {distance}; it must be finite and not negative")
    return float(distance)


@struct
class MetricSpace(Struct):
    """A store with its metric. Every actor measures through it, by way of a `PointBlock`.

    Under a user's metric the points are the Python objects in `objects`. Kernels then handle a
    point as one coordinate, its slot, and call back into Python for distances, unless there is a
    compiled `loop` that can find them.
    """

    store: PointStore
    kind: int
    dimension: int  # Of the embedded points, so 3 for haversine, and few for packed bits.
    sums_squares: bool  # Whether a distance is the root of a sum of squares.
    callback: int  # The address of the Python function that applies a user's metric.
    loop: int  # The address of the compiled loop that does so, or 0.
    objects: ObjectColumn
    held: ObjectColumn  # Points that are not in the store. Slot −2 is the first, −3 the next.
    addresses: Ints  # Working space for the loop: one tile's objects.

    def __init__(self, metric: MetricOption, store: PointStore, sample: Any = None) -> None:
        self.store, self.kind, self.metric = store, kind_of(metric), metric
        self.dimension = 3 if self.kind == HAVERSINE else store.doubles.width
        self.sums_squares = self.kind in (EUCLIDEAN, COSINE, HAVERSINE)
        self.objects, self.held = ObjectColumn(), ObjectColumn()
        self.addresses, self.array_kind = np.zeros(LANES, np.int64), suited_kind(metric, sample)
        self.array_size: int = 0 if self.array_kind is None else sample.size
        self.blocks: list[Any] = []  # Lets a callback find the block that it is to fill.
        self.failure: Exception | None = None  # What a user's metric raised.
        self._register_callback()

    def _register_callback(self) -> None:
        if self.kind == CUSTOM:
            self._function = self._measure_objects
            self.callback = id(self._function)
        if self.array_kind is not None:
            self._compiled = compile_loop(self.metric, self.array_kind)
            self.loop = self._compiled.address

    def _measure_objects(self, block_number: int, start: int, stop: int) -> None:
        """Fill a block's distances for a kernel. An exception ends that kernel."""
        block, metric, objects = self.blocks[block_number], self.metric, self.objects
        assert callable(metric)
        slot, held = int(block.query[0]), self.held
        point = objects[slot] if slot >= 0 else held[NONE - 1 - slot]
        if block.holds_objects:
            others = block.objects[start:stop]
        else:
            others = [
                objects[row] if row >= 0 else point if row == NONE else held[NONE - 1 - row]
                for row in block.slots(start, stop)
            ]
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
        self.held.reserve(_AREAS * len(points))
        self.held.set_many(area, points, step=_AREAS)
        return range(NONE - 1 - area, NONE - 1 - _AREAS * len(points), -_AREAS)

    def note_failure(self, error: Exception) -> None:
        """Note that the user's metric failed on admitted points, which breaks the engine."""
        self.failure = error

    def __reduce__(self) -> tuple[Any, ...]:
        blank, arguments, state = super().__reduce__()
        state.pop("_function", None)
        state.pop("_compiled", None)
        stale = {"callback": 0, "loop": 0, "addresses": np.zeros_like(self.addresses)}
        return blank, arguments, state | stale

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
        bound = self.to_user_units(max(0.0, distance + direction * slack))
        return min(float(bound), self.greatest_distance)

    @property
    def greatest_distance(self) -> float:
        """No two points are farther apart than this, in the user's units."""
        bounded = {JACCARD: 1, HAMMING: self.store.dimension, COSINE: 2, HAVERSINE: 2}
        return float(self.to_user_units(bounded.get(self.kind, math.inf)))


def space_without_points(metric: str, dimension: int) -> MetricSpace:
    """For measuring copies of points under a named metric."""
    return MetricSpace(
        metric, PointStore(dimension, "uint8" if metric in BIT_METRICS else "float64")
    )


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
    elif space.store.is_packed:
        pack(point, 0, space.store.dimension, point)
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
        for axis in range(dimension if kind in (JACCARD, HAMMING) else 0):
            is_valid &= (rows[row * dimension + axis] == 0) | (rows[row * dimension + axis] == 1)
        if kind == HAVERSINE:
            is_valid &= abs(rows[row * dimension]) <= 90
        if not is_valid or (kind == COSINE and not nonzero):
            return row
    return -1
