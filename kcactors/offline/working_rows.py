"""The few points on which `refinement` searches, and the move that goes beyond them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from kcactors.native import Floats, Ints, Struct, kernel, lanes, routine, struct
from kcactors.native.lanes import LANES
from kcactors.offline.slots import pieces
from kcactors.search.rows import SearchRows
from kcactors.space.block import PointBlock, whole_tiles
from kcactors.space.metric_space import MetricSpace

_MOST_SHIFT = 0.5  # Of the cost: how far recentering moves a center at once.


@struct
class WorkingRows(SearchRows):
    """Rows that are added from the store, and never leave."""

    fixed: PointBlock
    fixed_count: int

    def __init__(self, k: int, space: MetricSpace, fixed: Any) -> None:
        super().__init__(k, space)
        self.fixed_count = 0 if fixed is None else len(fixed)
        self.fixed = PointBlock(space, self.fixed_count)
        if fixed is not None:
            self.fixed.copy_rows(space.adopt_fixed(fixed), self.fixed_count)
        self._row_of: dict[int, int] = {}

    def add(self, slots: Ints) -> Iterator[None]:
        """Give a row to each that has none."""
        for start in range(0, len(slots), LANES):
            while not self.has_room_for(self.size + LANES):
                self.reserve_some(self.size + LANES)
                yield
            for slot in slots[start : start + LANES].tolist():
                if self._row_of.setdefault(slot, self.size) == self.size:
                    self._append(slot)
            yield

    def seat(self, slots: Ints) -> None:
        self.centers[:] = [self._row_of[slot] for slot in slots.tolist()]

    def forget_weights(self) -> None:
        self.weights[: self.size] = 1

    def rank_centers(self, piece: int) -> Iterator[None]:
        """Rank the centers' own rows, and leave the others stale."""
        for start, stop in pieces(self.k, piece):
            self._rank_centers(start, stop)
            yield

    @kernel
    def _rank_centers(self, start: int, stop: int) -> None:
        if start == 0:
            self.take_centers()
        for seat in range(start, stop):
            self.rank_row(self.centers[seat])

    @property
    def center_slots(self) -> Ints:
        return self.slots[self.centers].astype(np.int64)

    @kernel
    def _append(self, slot: int) -> None:
        row = self.size
        self.size += 1
        self.slots[row] = slot
        self.points.copy_stored(row, slot)
        self.to_fixed[row] = math.inf
        if self.fixed_count:
            self.fixed.set_query(slot)
            self.to_fixed[row] = self.fixed.measure(self.fixed_count, True)


@struct
class Recentering(Struct):
    """Finds the point of each cluster that is nearest to the farthest of the cluster's rows."""

    rows: WorkingRows
    # The rows by seat, farthest first. Each seat's begin a tile.
    members: PointBlock
    starts: Ints
    stops: Ints
    # By seat: the best point so far, and its distance, with no root, from the farthest member.
    best: Ints
    reaches: Floats

    def __init__(self, rows: WorkingRows) -> None:
        self.rows = rows
        self.members = PointBlock(rows.points.space, 0)

    def run(self, slots: Ints, piece: int) -> Iterator[None]:
        """Leave the answer in `best`. The rows must be ranked."""
        rows = self.rows
        nearest, least = rows.nearest[: rows.size], rows.least[: rows.size]
        cost = float(least.max())
        order = np.argsort(nearest - least / (2 * cost))
        yield
        counts = np.bincount(nearest, minlength=rows.k + 1)
        lengths = -(-counts // LANES) * LANES
        self.starts = np.cumsum(lengths, dtype=np.int64) - lengths
        self.stops = self.starts + counts
        places = np.arange(rows.size) + np.repeat(self.stops - np.cumsum(counts), counts)
        self.best = rows.center_slots
        self.reaches = np.zeros(rows.k + 1)
        while self.members.capacity < whole_tiles(int(self.stops[-1])):
            self.members.reserve(self.members.capacity + 8 * LANES)
            yield
        for start in range(0, rows.size, piece):
            some = order[start : start + piece]
            self._copy_members(some, places[start:], len(some))
            yield
        for start in range(0, len(slots), piece):
            some = np.ascontiguousarray(slots[start : start + piece])
            self._try_points(some, len(some), _MOST_SHIFT * cost)
            yield

    @kernel
    def _copy_members(self, order: Ints, places: Ints, count: int) -> None:
        rows = self.rows
        for index in range(count):
            row = order[index]
            self.members.set_query_from(rows.points, row)
            self.members.set_row(places[index], self.members.query)
            reach = rows.points.space.unfinish(rows.least[row])
            self.reaches[rows.nearest[row]] = max(self.reaches[rows.nearest[row]], reach)

    @routine
    def _reach_from_query(self, seat: int) -> float:
        """It stops once that is no better than the best."""
        members = self.members
        reach = 0.0
        start = self.starts[seat]
        while start < self.stops[seat] and reach < self.reaches[seat]:
            stop = min(start + LANES, self.stops[seat])
            members.measure_range(start, stop, False)
            tile = lanes.pad(lanes.load(members.distances, start), stop - start, 0.0)
            reach = max(reach, lanes.greatest(tile))
            start = stop
        return reach

    @kernel
    def _try_points(self, slots: Ints, count: int, most_shift: float) -> None:
        centers = self.rows.center_points
        for index in range(count):
            centers.set_query(slots[index])
            seat = centers.nearest(self.rows.k)
            if centers.distances[seat] <= most_shift:
                self.members.set_query(slots[index])
                reach = self._reach_from_query(seat)
                if reach < self.reaches[seat]:
                    self.reaches[seat] = reach
                    self.best[seat] = slots[index]
