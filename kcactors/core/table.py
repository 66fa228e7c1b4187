"""The core's points, a *row* each, and its k seats. `ranking` and `distances` keep it up to date.

All fixed centers together take one more seat, number 0, whose center is row 0. A point's distance
to that seat, and to that row, is its distance to the nearest of them. Neither ever changes.
"""

import math

import numpy as np

from kcactors.budget.core_costs import FAN_OUT
from kcactors.core.meter import WorkMeter
from kcactors.inputs.fixed import FixedCenters
from kcactors.native import (
    Floats,
    Int16,
    Int32,
    Int32s,
    Ints,
    Matrix,
    Paged,
    Struct,
    routine,
    struct,
)
from kcactors.native.lanes import LANES
from kcactors.space.block import PointBlock, copy_rows, whole_tiles
from kcactors.space.metrics import MetricSpace
from kcactors.space.store import NONE

DEFERRED = -2  # In place of a row: the point is in the summary, and the core has yet to add it.
CACHE_LINE = 8  # In distances.

_BY_ROW = {
    np.int32: ("slots", "seat_held", "is_kept", "nearest", "runner_up", "affected"),
    np.int64: ("arrivals",),
    np.float64: ("least", "second", "to_fixed"),
}


@struct
class DistanceTable(Struct):
    """Which points the core has, which hold seats, and which seats are nearest to each point.

    It knows nothing of F. Rows are numbered from 0 without gaps, and a new point, the *newcomer*,
    is measured in row `size` before it is added. A vacant seat is infinitely far from every row.
    """

    meter: WorkMeter
    k: int  # Seats.
    first_chosen: int  # The first seat that may change: 1 if there are fixed centers, or else 0.
    size: int
    row_numbers: Paged[Int32]  # By slot; see `find_row`.
    # By row.
    slots: Int32s
    arrivals: Ints  # These tell a point from a later one in the same slot.
    seat_held: Int32s  # NONE unless it is a center.
    is_kept: Int32s  # Whether it is outside the summary, and stays only while it is a center.
    nearest: Int32s  # The nearest seat.
    least: Floats  # The distance to that seat.
    runner_up: Int32s  # The next nearest. It may be NONE if that is the nearest of its group.
    second: Floats  # The distance to the next nearest.
    to_fixed: Floats
    affected: Int32s  # Working space: the rows that lose one of their two nearest centers.
    points: PointBlock  # Its `distances` are the *column*: see `fill_column`.
    reranked: PointBlock  # Working space: a few of the `affected` rows, and their ranks.
    ranks: Floats
    # By row and group of seats; see `ranking`.
    group_size: int
    groups: int
    has_trees: bool
    trees: Matrix[float]
    first_leaf: int
    winners: Matrix[Int16]
    # By seat.
    centers: Int32s  # The row, or NONE.
    vacancies: Floats  # Infinity for a vacant seat, and for the padding after the last; else 0.
    to_newcomer: Floats
    center_points: PointBlock
    has_had_centers: bool
    fixed_points: PointBlock
    fixed_count: int
    # The greatest of `least`, and its row. They are valid after `refresh_cost`.
    cost: float
    farthest: int
    cost_is_stale: bool
    version: int  # Grows whenever a center or the farthest row may have changed.

    def __init__(
        self,
        k: int,
        fixed: FixedCenters | None,
        space: MetricSpace,
        meter: WorkMeter,
        group_size: int,
        expected_rows: int,
    ) -> None:
        self.first_chosen = int(fixed is not None)
        k += self.first_chosen
        self.k, self.meter, self.farthest = k, meter, NONE
        self.row_numbers = space.store.column(Int32)
        self.group_size, self.groups = group_size, math.ceil(k / group_size)
        self.has_trees = group_size == 1 or self.groups > 1
        self.first_leaf = max(0, math.ceil((self.groups - FAN_OUT) / (FAN_OUT - 1)))
        # Without the padding, one seat's leaves would all compete for a few sets of the cache.
        self.trees = Matrix(float, FAN_OUT * (self.first_leaf + 1) + CACHE_LINE)
        self.winners = Matrix(Int16, self.groups)
        self.points, self.center_points = PointBlock(space, 0), PointBlock(space, k)
        self.reranked = PointBlock(space, 0 if self.has_trees else LANES)
        self.ranks = np.zeros(4 * LANES)
        self.centers = np.full(k, NONE, np.int32)
        self.vacancies = np.full(whole_tiles(k), math.inf)
        self.to_newcomer = np.zeros(whole_tiles(k))
        for tile in range(whole_tiles(k) // LANES):
            self.center_points.tiles[tile].fill(NONE)
        self.capacity = 0
        for dtype, names in _BY_ROW.items():
            for name in names:
                setattr(self, name, np.zeros(whole_tiles(expected_rows), dtype))
        self.fixed_points = PointBlock(space, len(fixed or ()))
        self.reserve(1)
        if fixed is not None:
            self._seat_fixed(fixed, space)

    def _seat_fixed(self, fixed: FixedCenters, space: MetricSpace) -> None:
        self.fixed_count = len(fixed)
        copy_rows(self.fixed_points, space.adopt_fixed(fixed.points), len(fixed))
        self.points.tiles[0].fill(NONE)
        self.slots[0], self.centers[0], self.vacancies[0] = NONE, 0, 0
        self.runner_up[0], self.second[0] = NONE, math.inf
        self.size, self.has_had_centers = 1, True
        if self.has_trees:
            tree, node = self.trees[0], self.first_leaf
            tree.fill(math.inf)
            while node >= 0:  # The first leaf, and each node above it.
                tree[node], node = 0, node // FAN_OUT - 1
            if self.group_size > 1:
                self.winners[0][1:] = NONE

    def reserve(self, count: int) -> None:
        """Provide for `count` rows and a newcomer."""
        length = whole_tiles(count + 1)
        self.capacity = length - 1
        if self.has_trees:
            self.trees.reserve(length)
            self.winners.reserve(length if self.group_size > 1 else 0)
        self.points.reserve(length)
        if length > len(self.slots):
            for names in _BY_ROW.values():
                for name in names:
                    old = getattr(self, name)
                    setattr(self, name, np.pad(old, (0, 2 * length - len(old))))

    def touch_spare_rows(self, stop: int) -> None:
        """Have the system map the memory of the rows up to `stop` now, and not during an update."""
        for row in range(self.size, stop if self.has_trees else 0, 4):
            self.trees[row][0] = 0

    def row_of(self, slot: int) -> int:
        """`find_row`, for Python."""
        return self.row_numbers[slot] - 1

    def set_deferred(self, slot: int, is_deferred: bool) -> None:
        self.row_numbers[slot] = (DEFERRED if is_deferred else NONE) + 1

    def keep(self, row: int) -> None:
        self.is_kept[row] = True

    def kept_slots(self) -> list[int]:
        slots: list[int] = self.slots[: self.size][self.is_kept[: self.size] != 0].tolist()
        return slots

    def vacant_seat(self) -> int:
        """The first vacant seat, or NONE."""
        seat = int(self.centers.argmin())
        return seat if self.centers[seat] == NONE else NONE


@routine
def find_row(table: DistanceTable, slot: int) -> int:
    """A point's row, or NONE, or DEFERRED. One more is stored, so that zeroed pages say NONE."""
    return table.row_numbers[slot] - 1


@routine
def note_row(table: DistanceTable, slot: int, row: int) -> None:
    table.row_numbers[slot] = row + 1


@routine
def row_if_present(table: DistanceTable, slot: int, arrival: int) -> int:
    """The row of a point that was noted earlier, or NONE if it has left the core."""
    row = find_row(table, slot)
    return row if row >= 0 and table.arrivals[row] == arrival else NONE


@routine
def return_to_summary(table: DistanceTable, row: int) -> None:
    table.is_kept[row] = False
