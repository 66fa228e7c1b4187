"""The built-in metrics. Each name in `names.METRICS` has a class here."""

import math
import sys
from typing import Any

import numpy as np

from kcactors.metrics.base import BitMetric, CoordinateMetric, Floats, add_square

EARTH_RADIUS_KM = 6371.0088
_RADIANS = math.pi / 180


class Euclidean(CoordinateMetric):
    """The straight-line distance."""

    name = "euclidean"
    largest = 1e150
    fold = staticmethod(add_square)


class Manhattan(CoordinateMetric):
    """The sum of the differences."""

    name = "manhattan"

    @staticmethod
    def fold(total: float, a: float, b: float) -> float:
        return total + abs(a - b)


class Chebyshev(CoordinateMetric):
    """The greatest difference."""

    name = "chebyshev"

    @staticmethod
    def fold(total: float, a: float, b: float) -> float:
        return max(total, abs(a - b))


class _OnSphere(CoordinateMetric):
    """Points are placed on the unit sphere, and measured by chord.

    The chord is a metric that orders pairs as the angle does, so only results need converting.
    """

    fold = staticmethod(add_square)
    rounding = 4e-15

    def to_user_units(self, distances: Any) -> Any:
        return 2 * np.arcsin(np.minimum(distances / 2, 1.0))

    def from_user_units(self, distance: float) -> float:
        return 2 * math.sin(distance / 2)

    def diameter(self, dimension: int) -> float:
        return 2


class Cosine(_OnSphere):
    """The angle between two vectors."""

    name = "cosine"
    needs_direction = True
    largest = sys.float_info.max
    unit = " rad"

    @staticmethod
    def embed(point: Floats, dimension: int) -> None:
        # Scaling by the largest coordinate avoids overflow, and maps exact multiples to one place.
        largest = squares = 0.0
        for axis in range(dimension):
            if abs(point[axis]) > largest:
                largest = abs(point[axis])
        for axis in range(dimension):
            point[axis] /= largest
        # With four sums, an addition need not wait for the one before.
        second = third = fourth = 0.0
        for axis in range(0, dimension - 3, 4):
            squares += point[axis] * point[axis]
            second += point[axis + 1] * point[axis + 1]
            third += point[axis + 2] * point[axis + 2]
            fourth += point[axis + 3] * point[axis + 3]
        for axis in range(dimension - dimension % 4, dimension):
            squares += point[axis] * point[axis]
        scale = 1 / math.sqrt(squares + second + third + fourth)
        for axis in range(dimension):
            point[axis] *= scale


class Haversine(_OnSphere):
    """The distance over the earth between places that are given in degrees."""

    name = "haversine"
    dimension = 2
    is_on_earth = True
    largest_usual = 360  # Any longitude names a place, but -999 usually marks a missing one.
    unit = " km"

    @staticmethod
    def admits(value: float, axis: int) -> bool:
        return (axis > 0) | (abs(value) <= 90)

    def refusal(self, value: float) -> str:
        return f"has latitude {value}; give degrees from -90 to 90, before the longitude"

    def doubt(self, value: float) -> str:
        return (
            f"has longitude {value:g}, which is taken modulo 360; if it marks a missing position, "
            "leave such points out"
        )

    def width(self, dimension: int) -> int:
        return 3

    @staticmethod
    def embed(point: Floats, dimension: int) -> None:
        # A pole is one place at any longitude, and so is the date line from either side.
        latitude, longitude = point[0], point[1]
        if not -180 <= longitude < 180:
            longitude = longitude % 360
            longitude -= 360 if longitude >= 180 else 0
        ring = 0.0 if abs(latitude) == 90 else math.cos(latitude * _RADIANS)
        point[0] = ring * math.cos(longitude * _RADIANS)
        point[1] = ring * math.sin(longitude * _RADIANS)
        point[2] = math.sin(latitude * _RADIANS)

    def to_user_units(self, distances: Any) -> Any:
        return super().to_user_units(distances) * EARTH_RADIUS_KM

    def from_user_units(self, distance: float) -> float:
        return super().from_user_units(distance / EARTH_RADIUS_KM)


class Jaccard(BitMetric):
    """The share of the bits that are set in either point, but not in both."""

    name = "jaccard"

    @staticmethod
    def of_counts(common: float, union: float) -> float:
        return (union - common) / max(union, 1.0)

    def diameter(self, dimension: int) -> float:
        return 1


class Hamming(BitMetric):
    """The number of bits that differ."""

    name = "hamming"

    @staticmethod
    def of_counts(common: float, union: float) -> float:
        return union - common

    def diameter(self, dimension: int) -> float:
        return dimension
