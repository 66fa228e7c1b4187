"""A copy of some points in 16-bit integers, for Euclidean distances with a known margin of error.

In many dimensions, the time of a search goes into reading coordinates, and this copy has a quarter
of the bytes. Each coordinate is rounded by at most half a step, and the arithmetic is exact. So in
d dimensions, a distance between two rounded points is within √d steps of the true one.

From 32 dimensions on, joins and audits use it wherever that margin is under a hundredth of the
layer's radius. A join adds the margin and an audit subtracts it, so both err on the safe side. A
build measures its chosen anchor exactly. A new layer's radius is then at most 3% greater, and well
within the 4 times the optimum that a kept layer may have.
"""

import math

import numpy as np

from kcactors.native import Floats, Int16, Int16s, Matrix, Struct, routine, struct
from kcactors.space.metric_space import MetricSpace
from kcactors.space.store import NONE

_LEAST_DIMENSION = 32
# In steps from the origin. With these, a difference fits in 16 bits, and a sum of squares in 32.
_POINT_REACH, _QUERY_REACH = 12_000, 20_000
_RADIUS_IN_MARGINS = 100
_LEAST_REACH = 1e-100  # Below this, squares may have underflowed.


def is_worth_sketching(space: MetricSpace) -> bool:
    return space.sums_squares and space.dimension >= _LEAST_DIMENSION


@struct
class Sketch(Struct):
    """Give it each point twice, in order: to `include_point`, and then to `round_point`."""

    dimension: int
    origin: Floats  # The first point.
    reach: float  # The greatest distance from there.
    rows: Matrix[Int16]
    query: Int16s
    distance: float  # See `nearly_nearest`.

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self.origin = np.zeros(dimension)
        self.rows = Matrix(Int16, dimension)
        self.query = np.zeros(dimension, np.int16)

    @routine
    def _from_origin(self, point: Floats) -> float:
        squares = 0.0
        origin = self.origin
        for axis in range(self.dimension):
            squares += (point[axis] - origin[axis]) ** 2
        return math.sqrt(squares)

    @routine
    def include_point(self, index: int, point: Floats) -> None:
        if index == 0:
            self.reach = _LEAST_REACH
            for axis in range(self.dimension):
                self.origin[axis] = point[axis]
        self.reach = max(self.reach, self._from_origin(point))

    @routine
    def _round(self, point: Floats, rounded: Int16s) -> None:
        origin = self.origin
        scale = _POINT_REACH / self.reach
        for axis in range(self.dimension):
            rounded[axis] = np.int32(np.rint((point[axis] - origin[axis]) * scale))

    @routine
    def round_point(self, index: int, point: Floats) -> None:
        self._round(point, self.rows[index])

    @routine
    def margin(self) -> float:
        """How far a rounded distance may be from the true one. One step covers the floats."""
        return (math.sqrt(self.dimension) + 1) * self.reach / _POINT_REACH

    @routine
    def resolves(self, radius: float) -> bool:
        """Whether the margin is small beside a radius, so that allowing for it loses little."""
        return _RADIUS_IN_MARGINS * self.margin() <= radius

    @routine
    def nearly_nearest(self, point: Floats, count: int) -> int:
        """The index of a point within two margins of the nearest, or NONE for a far query.

        It sets `distance`, which is within a margin of both that point's distance and the least.
        """
        if self._from_origin(point) > self.reach * _QUERY_REACH / _POINT_REACH:
            return NONE
        query = self.query
        best = NONE
        least = 0
        self._round(point, query)
        for index in range(count):
            row = self.rows[index]
            squares = np.int32(0)
            for axis in range(self.dimension):
                apart = np.int32(np.int16(row[axis] - query[axis]))
                squares = np.int32(squares + np.int32(apart * apart))
            if best == NONE or squares < least:
                best = index
                least = int(squares)
        self.distance = math.sqrt(least) * self.reach / _POINT_REACH
        return best
