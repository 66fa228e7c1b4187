"""The search's copy of the core's rows, with each row's two nearest alternative centers.

It keeps no distance to any other center. A row that loses one of its two is measured again.
"""

import math
from collections import deque

import numpy as np

from kcactors.core.table import DistanceTable
from kcactors.core.two_nearest import offer_seat
from kcactors.native import Floats, Int32s, Ints, Struct, kernel, routine, struct
from kcactors.native.lanes import LANES
from kcactors.search.turns import Alternative
from kcactors.space.block import PointBlock, whole_tiles
from kcactors.space.metric_space import MetricSpace
from kcactors.space.store import NONE

_BY_ROW = (
    *((name, np.int32) for name in ("slots", "seat_held", "nearest", "runner_up", "is_stale")),
    *((name, np.float64) for name in ("to_fixed", "least", "second", "weights")),
    ("listed", np.int32),
    ("arrivals", np.int64),
)
_PAGES_AT_ONCE = 2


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
    seat_held: Int32s  # In the core.
    to_fixed: Floats
    nearest: Int32s
    runner_up: Int32s
    least: Floats
    second: Floats
    is_stale: Int32s  # Whether those four are out of date.
    weights: Floats  # How often it has been left uncovered.
    listed: Int32s  # Working space; see `list_uncovered`.
    # By seat.
    centers: Int32s  # A row, or NONE until the center that has left is replaced.
    center_points: PointBlock
    present: Int32s  # The row of the core's own center.

    def __init__(self, k: int, space: MetricSpace) -> None:
        self.k = k
        self.points = PointBlock(space, 0)
        self.center_points = PointBlock(space, k)
        self.centers, self.present = np.zeros(k, np.int32), np.zeros(k, np.int32)
        self._alternative = Alternative(np.zeros(k, np.int64), np.zeros(k, np.int64))
        self._copies = 0
        self._renewed = 0  # The arrays by row are replaced in turn.
        self._lengths = deque([0] * len(_BY_ROW), len(_BY_ROW))  # Theirs, the oldest first.

    def reserve(self, count: int) -> None:
        """Provide for a copy of `count` rows."""
        while not self.has_room_for(count):
            self.reserve_some(count)

    def has_room_for(self, count: int) -> bool:
        return count <= min(*self._lengths, self.points.capacity)

    def reserve_some(self, count: int) -> None:
        """Take one array, or a few pages, of those that are missing. All would stall an update."""
        if count > min(self._lengths):
            name, dtype = _BY_ROW[self._renewed % len(_BY_ROW)]
            self._renewed += 1
            # Unlike `zeros`, this has the system map the memory at once.
            longer = np.full(whole_tiles(2 * count), 0, dtype)
            longer[: self.size] = vars(self).get(name, longer)[: self.size]
            setattr(self, name, longer)
            self._lengths.append(2 * count)
        else:
            tiles = _PAGES_AT_ONCE << self.points.tiles.shift
            self.points.reserve(min(count + count // 4, self.points.capacity + tiles * LANES))

    def alternative(self) -> Alternative:
        self._list_centers(*self._alternative)
        return self._alternative

    @kernel
    def _list_centers(self, slots: Ints, arrivals: Ints) -> None:
        for seat in range(self.k):
            row = self.centers[seat]
            slots[seat], arrivals[seat] = self.slots[row], self.arrivals[row]

    def copy(self, table: DistanceTable, keeps_centers: bool) -> None:
        """Take the core's rows. The alternative starts from its centers, unless it is kept."""
        assert self.has_room_for(table.size)
        if keeps_centers:
            self._renumber_centers(table)
        self._copy_rows(table, keeps_centers)
        if self.points.space.holds_objects:
            self._hold_objects()

    def _hold_objects(self) -> None:
        """The centers of the last copy must stay measurable, so two areas take turns."""
        self._copies += 1
        space = self.points.space
        objects = space.objects.take(self.slots[: self.size].astype(np.int64))
        held = space.hold(self._copies % 2, objects)
        self.points.copy_rows(np.arange(held.start, held.stop, held.step, dtype=float), self.size)

    @kernel
    def _renumber_centers(self, table: DistanceTable) -> None:
        """Give the alternative centers the rows that they will have in the next copy."""
        for seat in range(self.k):
            old = self.centers[seat]
            row = table.row_if_present(self.slots[old], self.arrivals[old])
            self.centers[seat] = NONE if row == NONE else row - table.first_chosen

    @kernel
    def _copy_rows(self, table: DistanceTable, keeps_centers: bool) -> None:
        first = table.first_chosen
        self.size = table.size - first
        self.points.copy_block(table.points, first, self.size)
        for row in range(self.size):
            self.slots[row], self.arrivals[row] = (
                table.slots[row + first],
                table.arrivals[row + first],
            )
            self.to_fixed[row] = table.to_fixed[row + first] if first else math.inf
            self.seat_held[row] = table.seat_held[row + first]
            self.weights[row] = 1.0
        for seat in range(self.k):
            self.present[seat] = table.centers[seat + first] - first
            if not keeps_centers:
                self.centers[seat] = self.present[seat]

    @routine
    def measure_row(self, row: int) -> None:
        """Fill the column with each row's distance from `row`."""
        self.points.set_query_from(self.points, row)
        self.points.measure(self.size, True)

    @routine
    def _offer(self, row: int, seat: int, distance: float) -> None:
        offer_seat(self.nearest, self.least, self.runner_up, self.second, row, seat, distance)

    @routine
    def rank_row(self, row: int) -> None:
        """Find a row's two nearest alternative centers afresh."""
        centers = self.center_points
        centers.set_query_from(self.points, row)
        centers.measure(self.k, True)
        self.nearest[row] = self.runner_up[row] = self.k
        self.least[row] = self.to_fixed[row]
        self.second[row] = math.inf
        self.is_stale[row] = False
        for seat in range(self.k):
            self._offer(row, seat, centers.distances[seat])

    @routine
    def take_centers(self) -> None:
        """Make all rows stale, as `centers` has been set anew."""
        for seat in range(self.k):
            self.points.set_query_from(self.points, self.centers[seat])
            self.center_points.set_row(seat, self.points.query)
        for row in range(self.size):
            self.is_stale[row] = True

    @routine
    def set_centers(self, centers: Int32s) -> None:
        for seat in range(self.k):
            self.centers[seat] = centers[seat]
        self.take_centers()

    @routine
    def replace_departed(self) -> bool:
        """Replace one center that has left by the row nearest to where it was, if any has."""
        for seat in range(self.k):
            if self.centers[seat] == NONE:
                self.points.set_query_from(self.center_points, seat)
                self.centers[seat] = self.points.nearest(self.size)
                return True
        return False

    @routine
    def list_uncovered(self, target: float) -> int:
        """Put the rows beyond `target` in `listed`, add to their weights, and count them."""
        least = self.least
        weights = self.weights
        listed = self.listed
        count = 0
        for row in range(self.size):
            if least[row] > target:
                weights[row] += 1
                listed[count] = row
                count += 1
        return count

    @routine
    def list_covering(self, target: float, apart: float) -> int:
        """The same for the rows within `target` in the column, if they could take some seat.

        They must be at no center's place, and more than `apart` from all centers but one.
        """
        count = 0
        for row in range(self.size):
            self.listed[count] = row
            is_free = (self.least[row] > 0) & (self.second[row] > apart)
            count += (self.points.distances[row] <= target) & is_free
        return count

    @routine
    def draw_listed(self, index: int, drawn: int) -> int:
        """Take out entry `drawn`, as step `index` of a shuffle."""
        row: int = self.listed[drawn]
        self.listed[drawn] = self.listed[index]
        return row

    @routine
    def is_present(self, row: int) -> bool:
        """Whether a row was one of the core's centers."""
        return bool(self.seat_held[row] != NONE)

    @routine
    def seat_row(self, seat: int, center: int) -> None:
        """Give a seat to the row that was measured last."""
        self.centers[seat] = center
        self.center_points.set_row(seat, self.points.query)
        for row in range(self.size):
            if self.nearest[row] == seat or self.runner_up[row] == seat:
                self.is_stale[row] = True
            else:
                self._offer(row, seat, self.points.distances[row])

    @routine
    def cost(self) -> float:
        cost = 0.0
        for row in range(self.size):
            cost = self.least[row] if self.least[row] > cost else cost
        return cost
