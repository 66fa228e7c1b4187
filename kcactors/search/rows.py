"""The search's copy of the core's rows, with each row's two nearest planned centers.

It keeps no distance to any other center. A row that loses one of its two is measured again.
"""

import math

import numpy as np

from kcactors.core.table import DistanceTable, row_if_present
from kcactors.core.two_nearest import offer_seat
from kcactors.native import Floats, Int32s, Ints, Struct, kernel, routine, struct
from kcactors.search.turns import CenterPlan
from kcactors.space.block import PointBlock, copy_rows, set_query_from, set_row, whole_tiles
from kcactors.space.measuring import measure
from kcactors.space.metrics import CUSTOM, MetricSpace
from kcactors.space.store import NONE

_BY_ROW = {
    np.int32: ("slots", "nearest", "runner_up", "is_stale"),
    np.int64: ("arrivals",),
    np.float64: ("to_fixed", "least", "second", "weights"),
}


@struct
class SearchRows(Struct):
    """The rows as they were at one update. Their points may have been deleted since.

    Seat number k stands for the fixed centers, which are at infinity if there are none.
    """

    k: int
    size: int
    points: PointBlock  # Its `distances` are the column of the row that was measured last.
    # By row.
    slots: Int32s
    arrivals: Ints
    to_fixed: Floats
    nearest: Int32s
    runner_up: Int32s
    least: Floats
    second: Floats
    is_stale: Int32s  # Whether those four are out of date.
    weights: Floats
    # By seat.
    planned: Int32s  # A row, or NONE until the center that has left is replaced.
    planned_points: PointBlock
    present: Int32s  # The row of the core's own center.

    def __init__(self, k: int, space: MetricSpace) -> None:
        self.k, self.points, self.planned_points = k, PointBlock(space, 0), PointBlock(space, k)
        self.planned, self.present = np.zeros(k, np.int32), np.zeros(k, np.int32)
        self._copies = 0
        self._capacity = 0

    def reserve(self, count: int) -> None:
        """Provide for a copy of `count` rows. The present copy may be lost."""
        self.points.reserve(count)
        if count > self._capacity:
            self._capacity = whole_tiles(2 * count)
            for dtype, names in _BY_ROW.items():
                for name in names:
                    # Unlike `zeros`, this has the system map the memory at once.
                    setattr(self, name, np.full(self._capacity, 0, dtype))

    def plan(self) -> CenterPlan:
        return CenterPlan(self.slots[self.planned].astype(np.int64), self.arrivals[self.planned])

    def copy(self, table: DistanceTable, keeps_plan: bool) -> None:
        """Take the core's rows. The plan starts from its centers, unless the old one is kept."""
        if keeps_plan:
            _renumber_plan(self, table)
        self.reserve(table.size)
        _copy_rows(self, table, keeps_plan)
        if self.points.space.kind == CUSTOM:
            self._hold_objects()

    def _hold_objects(self) -> None:
        """The plan's points of the last copy must stay measurable, so two areas take turns."""
        self._copies += 1
        space = self.points.space
        objects = space.objects.take(self.slots[: self.size].astype(np.int64))
        held = space.hold(self._copies % 2, objects)
        copy_rows(self.points, np.arange(held.start, held.stop, held.step, dtype=float), self.size)


@kernel
def _renumber_plan(rows: SearchRows, table: DistanceTable) -> None:
    """Give the planned centers the rows that they will have in the next copy."""
    for seat in range(rows.k):
        old = rows.planned[seat]
        row = row_if_present(table, rows.slots[old], rows.arrivals[old])
        rows.planned[seat] = NONE if row == NONE else row - table.first_chosen


@kernel
def _copy_rows(rows: SearchRows, table: DistanceTable, keeps_plan: bool) -> None:
    first = table.first_chosen
    rows.size = table.size - first
    for row in range(rows.size):
        set_query_from(rows.points, table.points, row + first)
        set_row(rows.points, row, rows.points.query)
        rows.slots[row], rows.arrivals[row] = table.slots[row + first], table.arrivals[row + first]
        rows.to_fixed[row] = table.to_fixed[row + first] if first else math.inf
        rows.weights[row] = 1.0
    for seat in range(rows.k):
        rows.present[seat] = table.centers[seat + first] - first
        if not keeps_plan:
            rows.planned[seat] = rows.present[seat]


@routine
def measure_row(rows: SearchRows, row: int) -> None:
    """Fill the column with each row's distance from `row`."""
    set_query_from(rows.points, rows.points, row)
    measure(rows.points, rows.size, True)


@routine
def _offer(rows: SearchRows, row: int, seat: int, distance: float) -> None:
    offer_seat(rows.nearest, rows.least, rows.runner_up, rows.second, row, seat, distance)


@routine
def rank_row(rows: SearchRows, row: int) -> None:
    """Find a row's two nearest planned centers afresh."""
    centers = rows.planned_points
    set_query_from(centers, rows.points, row)
    measure(centers, rows.k, True)
    rows.nearest[row] = rows.runner_up[row] = rows.k
    rows.least[row], rows.second[row], rows.is_stale[row] = rows.to_fixed[row], math.inf, False
    for seat in range(rows.k):
        _offer(rows, row, seat, centers.distances[seat])


@routine
def take_plan(rows: SearchRows) -> None:
    """Make all rows stale, as `planned` has been set anew."""
    for seat in range(rows.k):
        set_query_from(rows.points, rows.points, rows.planned[seat])
        set_row(rows.planned_points, seat, rows.points.query)
    for row in range(rows.size):
        rows.is_stale[row] = True


@routine
def plan_center(rows: SearchRows, seat: int, center: int) -> None:
    """Give a seat to the row that was measured last."""
    rows.planned[seat] = center
    set_row(rows.planned_points, seat, rows.points.query)
    for row in range(rows.size):
        if rows.nearest[row] == seat or rows.runner_up[row] == seat:
            rows.is_stale[row] = True
        else:
            _offer(rows, row, seat, rows.points.distances[row])
