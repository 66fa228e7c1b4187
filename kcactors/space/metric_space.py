"""A store with its metric, and the calls from kernels to a user's metric.

Under a user's metric, a point's one coordinate is its slot. To measure from one point to a block of
others, a kernel calls Python, which looks up the objects and calls the metric on each pair.
"""

import contextlib
import math
import numbers
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from kcactors.errors import brief
from kcactors.metrics import MetricOption, metric_of
from kcactors.native import Floats, Struct, routine, struct
from kcactors.native.objects import id_of
from kcactors.space.compiled_metric import (
    GREATEST_DISTANCE,
    compile_loop,
    has_fixed_signatures,
    suited_kind,
)
from kcactors.space.measuring import kind_of
from kcactors.space.object_column import ObjectColumn
from kcactors.space.store import NONE, PointStore

_AREAS = 3
_FIXED_AREA = 2  # The background search has areas 0 and 1.
_ROUNDING = 1e-9  # Relative; far above what a sum of 2**20 squares can lose.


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
    kind: int  # See `measuring`.
    dimension: int  # Of the embedded points, so 3 for haversine, and few for packed bits.
    sums_squares: bool
    holds_objects: bool
    callback: int  # The address of the Python function that applies a user's metric.
    loop: int  # The address of the compiled loop that does so, or 0.
    objects: ObjectColumn  # The store's.
    held: ObjectColumn  # Points that are not in the store. Slot −2 is the first, −3 the next.

    def __init__(
        self, option: MetricOption, dimension: int, dtype: str = "float64", sample: Any = None
    ) -> None:
        """A user's numba function is compiled for points like the `sample`, if there is one."""
        self.option = option
        self.metric = metric = metric_of(option)
        self.store = PointStore(metric, dimension, dtype)
        self.kind = kind_of(metric)
        self.dimension = metric.width(dimension)
        self.sums_squares = metric.sums_squares
        self.holds_objects = metric.holds_objects
        self.objects = self.store.objects
        self.held = ObjectColumn()
        self.array_kind = suited_kind(option, sample)
        self.array_size: int = 0 if self.array_kind is None else sample.size
        self.blocks: list[Any] = []  # Lets a callback find the block that it is to fill.
        self.failure: Exception | None = None  # What a user's metric raised.
        self._register_callback()

    def _register_callback(self) -> None:
        if self.holds_objects:
            self._function = self._measure_objects
            self.callback = id(self._function)
        if self.array_kind is not None:
            self._compiled = compile_loop(self.option, self.array_kind)
            self.loop = self._compiled.address

    def register(self, block: Any) -> int:
        """Return the number by which a block's kernels call for its distances."""
        self.blocks.append(block)
        return len(self.blocks) - 1

    @contextlib.contextmanager
    def temporary_blocks(self) -> Iterator[None]:
        """Let go of the blocks that are made meanwhile."""
        count = len(self.blocks)
        try:
            yield
        finally:
            del self.blocks[count:]

    def _measure_objects(self, block_number: int, start: int, stop: int) -> None:
        """Fill a block's distances for a kernel. An exception ends that kernel."""
        block = self.blocks[block_number]
        metric = self.option
        objects = self.objects
        assert callable(metric)
        slot = int(block.query[0])
        held = self.held
        point = objects[slot] if slot >= 0 else held[NONE - 1 - slot]
        if block.keeps_objects:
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
        if not self.holds_objects:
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
        return blank, arguments, state | {"callback": 0, "loop": 0}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._register_callback()

    @routine
    def address_at(self, slot: int) -> int:
        """Where a user's point is, for the compiled loop."""
        address: int = id_of(self.objects[slot] if slot >= 0 else self.held[NONE - 1 - slot])
        return address

    @routine
    def finish(self, measured: float) -> float:
        """Turn what was measured with no root into a distance."""
        return math.sqrt(measured) if self.sums_squares else measured

    @routine
    def unfinish(self, distance: float) -> float:
        """The inverse of `finish`, for a comparison that needs no roots."""
        return distance * distance if self.sums_squares else distance

    def bound_in_user_units(self, distance: float, direction: int) -> float:
        """Convert a bound, rounding it up (+1) or down (−1). Zero is exact."""
        slack = distance * _ROUNDING + (self.metric.rounding if distance > 0 else 0)
        bound = self.metric.to_user_units(max(0.0, distance + direction * slack))
        return min(float(bound), self.greatest_distance)

    @property
    def greatest_distance(self) -> float:
        """No two points are farther apart than this, in the user's units."""
        return float(self.metric.to_user_units(self.metric.diameter(self.store.dimension)))
