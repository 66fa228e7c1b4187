"""What a metric can define, and the three ways in which one can be measured.

The static methods are compiled by numba, so they may use only numbers, loops and `math`. `admits`
also runs on whole NumPy arrays, and `fold` and `of_counts` on vectors of many points at once. So
these three may use no branch: only operators, `abs`, `min` and `max`.
"""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Metric:
    """The defaults suit a metric that takes any finite coordinates, as they are."""

    name: ClassVar[str]

    # Validating.

    dimension: ClassVar[int | None] = None  # If only one will do.
    is_on_earth: ClassVar[bool] = False  # The coordinates are a latitude and a longitude.
    needs_direction: ClassVar[bool] = False  # The zero vector is refused.
    # The largest coordinate for which no distance, nor a sum of a few, overflows.
    largest: ClassVar[float] = 1e290
    largest_usual: ClassVar[float] = math.inf  # A larger one is taken, with a warning.

    @staticmethod
    def admits(value: float, axis: int) -> bool:
        """Whether a finite number may be this coordinate of a point."""
        return axis >= 0

    def refusal(self, value: float) -> str:
        """What is wrong with a point that has a coordinate that is not admitted, and the remedy."""
        return f"has the coordinate {value}, which {self.name} does not take; give another"

    def doubt(self, value: float) -> str:
        """The warning for a point that has a coordinate beyond `largest_usual`."""
        return f"has the coordinate {value:g}, which is unusually large"

    def limit(self, dtype: str) -> float:
        return float(np.finfo(np.float32).max) if dtype == "float32" else self.largest

    def find_fault(self, row: Floats, dtype: str) -> str | None:
        """Say what is wrong with one point, and how to fix it; or return None."""
        worst = row[np.argmax(np.where(np.isnan(row), math.inf, np.abs(row)))]
        if not math.isfinite(worst):
            return f"has the coordinate {worst}; give finite numbers"
        if len(refused := row[~self.admits_each(row)]):
            return self.refusal(refused[0])
        if abs(worst) > (limit := self.limit(dtype)):
            return f"has the coordinate {worst:g}, which overflows; scale to {limit:.2g}"
        if self.needs_direction and worst == 0:
            return "is a zero vector, which has no direction; leave it out, or change the metric"
        return None

    def admits_each(self, points: Floats) -> NDArray[np.bool_]:
        """`admits`, for every coordinate of a point or of some rows."""
        admits: Any = self.admits
        return np.broadcast_to(admits(points, np.arange(points.shape[-1])), points.shape)

    # Storing.

    has_bits: ClassVar[bool] = False
    holds_objects: ClassVar[bool] = False

    def point_type(self, dtype: str) -> str:
        """The NumPy type in which callers get coordinates."""
        return dtype

    def width(self, dimension: int) -> int:
        """How many numbers a point has once it is embedded."""
        return dimension

    @staticmethod
    def embed(point: Floats, dimension: int) -> None:
        """Turn a point's own coordinates into those that are measured, in place."""

    @property
    def is_measured_as_stored(self) -> bool:
        return not self.has_bits and self.embed is Metric.embed

    # Measuring.

    @property
    def sums_squares(self) -> bool:
        """Whether a distance is the root of a sum of squares, for which some loops are quicker."""
        return False

    # Reporting.

    unit: ClassVar[str] = ""  # As it follows a number.
    rounding: ClassVar[float] = 0.0  # By how much embedding two points can alter their distance.

    def to_user_units(self, distances: Any) -> Any:
        """Convert measured distances to those that users see. Their order must not change."""
        return distances

    def from_user_units(self, distance: float) -> float:
        return distance

    def diameter(self, dimension: int) -> float:
        """No measured distance is greater than this."""
        return math.inf


def add_square(total: float, a: float, b: float) -> float:
    apart = a - b
    return total + apart * apart


class CoordinateMetric(Metric):
    """A distance starts at 0, and takes in the embedded coordinates one axis at a time."""

    @staticmethod
    def fold(total: float, a: float, b: float) -> float:
        """The total after one more axis, on which the two points are at `a` and `b`."""
        raise NotImplementedError

    @property
    def sums_squares(self) -> bool:
        return self.fold is add_square


class BitMetric(Metric):
    """Points are vectors of 0 and 1, and are stored as words of 64 bits; see `space.bits`."""

    has_bits = True

    @staticmethod
    def admits(value: float, axis: int) -> bool:
        return (value == 0) | (value == 1)

    def refusal(self, value: float) -> str:
        return (
            f"has the coordinate {value}, but {self.name} takes only 0 and 1; give point > 0 "
            "for counts, or numpy.unpackbits(point) for packed bytes"
        )

    def point_type(self, dtype: str) -> str:
        return "uint8"

    def width(self, dimension: int) -> int:
        """The words, and then the count of ones."""
        return -(-dimension // 64) + 1

    @staticmethod
    def of_counts(common: float, union: float) -> float:
        """The distance, from the numbers of bits that are set in both points, and in either."""
        raise NotImplementedError


class UserMetric(Metric):
    """A function of any two objects. Kernels see a point as one coordinate, which is its slot."""

    name = "custom"
    dimension = 1
    holds_objects = True
