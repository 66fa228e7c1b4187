"""Gonzalez's farthest-first traversal, which measures a point only when it might be the farthest.

Each point keeps its distance to the nearest of the picks that it has been measured against. That is
a bound, and most points' bounds stay below the farthest's distance for many picks.
"""

import math
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from kcactors.budget.costs import UnitCosts
from kcactors.native import Floats, Int32s, Ints, Matrix, kernel, lanes, routine, struct
from kcactors.native.lanes import LANES
from kcactors.offline.buckets import MOST_DIMENSION, BucketTraversal
from kcactors.offline.picks import PickList
from kcactors.offline.slots import SlotList, pieces
from kcactors.space.block import PointBlock, whole_tiles
from kcactors.space.measuring import add_squares
from kcactors.space.metric_space import MetricSpace
from kcactors.space.store import NONE

_FEWEST_FOR_BUCKETS = 8  # Fewer centers do not repay the sort.
_PIECE = 1 << 14  # Of numbers, to fill without a pause.


@struct
class Traversal(PickList):
    """It takes any metric, and reads the points from the store."""

    bounds: Floats  # By point, with no root.
    seen: Int32s  # By point: how many of the `centers` its bound allows for.
    centers: PointBlock  # Those that were given, and then the picks.
    size: int
    # In many Euclidean dimensions the centers are rows instead, since a whole tile takes too long.
    has_rows: bool
    rows: Matrix[float]
    # The scan for the next pick.
    cursor: int
    farthest: int
    greatest: float
    visit_cost: int
    scan_cost: float

    def __init__(self, space: MetricSpace, slots: SlotList, pause: int) -> None:
        super().__init__(slots, pause)
        costs = UnitCosts.of(space)
        self.bounds = np.empty(whole_tiles(self.count))
        self.seen = np.empty(self.count, np.int32)
        self.centers = PointBlock(space, 0)
        self.has_rows = costs.has_sketches
        self.rows = Matrix(float, whole_tiles(space.dimension))
        self.visit_cost = costs.fetch_point
        self.scan_cost = costs.fine_scan * 4 * (not costs.calls_python)

    def restart(self, fixed: Any, given: Ints) -> Iterator[None]:
        self.size = self.picked = 0
        self.is_complete = False
        self._begin_scan()
        for start in range(0, self.count, _PIECE):
            self.bounds[start : start + _PIECE] = math.inf
            self.seen[start : start + _PIECE] = 0
            yield
        self.bounds[self.count :] = 0
        points = self.centers.space.adopt_fixed(() if fixed is None else fixed)
        sources: list[tuple[Any, Any]] = [(points, self._add_points), (given, self._add_slots)]
        for some, add in sources:
            for start, stop in pieces(len(some), LANES):
                self._reserve(self.size + stop - start)
                add(some[start:stop], stop - start)
                yield

    def _reserve(self, centers: int) -> None:
        (self.rows if self.has_rows else self.centers).reserve(centers)

    def make_room(self, picks: int) -> None:
        super().make_room(picks)
        self._reserve(self.size - self.picked + picks)

    @kernel
    def _begin_scan(self) -> None:
        self.cursor = 0
        self.farthest = NONE
        self.greatest = 0.0

    @routine
    def _add_query(self) -> None:
        query = self.centers.query
        if self.has_rows:
            for start in range(0, self.centers.space.dimension, LANES):
                lanes.store(self.rows[self.size], start, lanes.load(query, start))
        else:
            self.centers.set_row(self.size, query)
        self.size += 1

    @kernel
    def _add_points(self, points: Floats, count: int) -> None:
        for index in range(count):
            self.centers.set_query_to_row(points, index)
            self._add_query()

    @kernel
    def _add_slots(self, slots: Ints, count: int) -> None:
        for index in range(count):
            self.centers.set_query(slots[index])
            self._add_query()

    @routine
    def _measure_from(self, center: int) -> tuple[float, int]:
        """The query's least distance to a few centers, and the first center after those."""
        if not self.has_rows:
            stop = min(self.size, center - center % LANES + LANES)
            return self.centers.least_in_tile(center, stop), stop
        row, query = self.rows[center], self.centers.query
        total = lanes.splat(0.0)
        for start in range(0, self.centers.space.dimension, LANES):
            total = add_squares(total, lanes.load(row, start), lanes.load(query, start))
        return lanes.total(total), center + 1

    @routine
    def _tighten(self, index: int, enough: float) -> float:
        """Measure a point against further centers until it is within `enough`, or none is left."""
        bound: float = self.bounds[index]
        first = seen = self.seen[index]
        if bound > enough and seen < self.size:
            self.centers.set_query(self.slots.at(index))
            while bound > enough and seen < self.size:
                least, seen = self._measure_from(seen)
                bound = min(bound, least)
            self.bounds[index] = bound
            self.seen[index] = seen
            self.spent += self.visit_cost + seen - first
        return bound

    @kernel
    def take(self, index: int) -> None:
        self._list_pick(index, self.centers.space.finish(self._tighten(index, 0.0)))
        self.bounds[index] = 0.0
        self.centers.set_query(self.slots.at(index))
        self._add_query()
        self._begin_scan()

    @routine
    def _scan(self, limit: float) -> None:
        start = self.cursor
        first = start
        while start < self.count and self.spent < limit:
            beyond = lanes.mask_less(lanes.splat(self.greatest), lanes.load(self.bounds, start))
            while beyond:
                index = start + lanes.lowest_bit(beyond)
                beyond &= beyond - 1
                distance = self._tighten(index, self.greatest)
                if distance > self.greatest:
                    self.greatest = distance
                    self.farthest = index
            start += LANES
        self.spent += (start - first) // LANES * self.scan_cost
        self.cursor = start

    @kernel
    def _run(self, most: int) -> None:
        limit = self.spent + self.pause
        while self.picked < most and self.spent < limit and not self.is_complete:
            self._scan(limit)
            if self.cursor >= self.count and self.farthest == NONE:
                self.is_complete = True
            elif self.cursor >= self.count:
                self.take(self.farthest)

    def distances(self) -> Generator[None, None, Floats]:
        piece = 1 + self.pause // (self.size + self.visit_cost + 1)
        for start in range(0, self.count, piece):
            self._tighten_fully(start, min(self.count, start + piece))
            yield
        return self.bounds[: self.count]

    @kernel
    def _tighten_fully(self, start: int, stop: int) -> None:
        for index in range(start, stop):
            self._tighten(index, 0.0)

    @kernel
    def is_beyond(self, index: int, distance: float) -> bool:
        """Whether a point is farther than that from all centers so far."""
        measured = self.centers.space.unfinish(distance)
        return self._tighten(index, measured) > measured


def traversal_for(space: MetricSpace, slots: Ints | int, centers: int, pause: int) -> PickList:
    """The quicker kind, for about so many centers in all. Both kinds make the same picks."""
    has_axes = not (space.holds_objects or space.metric.has_bits)
    has_buckets = has_axes and space.dimension <= MOST_DIMENSION and centers >= _FEWEST_FOR_BUCKETS
    return (BucketTraversal if has_buckets else Traversal)(space, SlotList(slots), pause)
