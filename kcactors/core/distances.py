"""The core's points, a *row* each, with their distances to the k seats: the paper's heaps H_p.

In place of a heap, each row has a tree whose leaves are the seats. With each row's two least
distances cached beside it, changing a center costs O(m log k) for m rows.

All fixed centers together take one more seat, number 0, whose center is row 0. A point's distance
to that seat, and to that row, is its distance to the nearest of them. Neither ever changes.
"""

import math

import numpy as np

from kcactors.budget.core_costs import FAN_OUT
from kcactors.core.meter import WorkMeter, charge, charge_scans
from kcactors.core.tournament import least_of_group, least_of_others, set_leaf, winner_of_group
from kcactors.inputs.fixed import FixedCenters
from kcactors.native import (
    Floats,
    Int32,
    Int32s,
    Ints,
    Matrix,
    Paged,
    Struct,
    export,
    kernel,
    lanes,
    routine,
    struct,
)
from kcactors.native.lanes import LANES
from kcactors.space.block import (
    PointBlock,
    copy_rows,
    index_of,
    measure,
    nearest,
    set_query,
    set_query_from,
    set_row,
    whole_tiles,
)
from kcactors.space.metrics import MetricSpace
from kcactors.space.store import NONE

DEFERRED = -2  # In place of a row: the point is in the summary, and the core has yet to add it.

_BY_ROW = {
    **dict.fromkeys(("slots", "seat_held", "is_kept", "nearest", "affected"), np.int32),
    **{"arrivals": np.int64, "least": np.float64, "second": np.float64},
}
_CACHE_LINE = 8  # In distances.
_AHEAD = 16  # How many rows ahead to ask for a tree's memory.


@struct
class DistanceTable(Struct):
    """Which points the core has, which hold seats, and how far each point is from each seat.

    It knows nothing of F. Only the functions of this module write it. Rows are numbered from 0
    without gaps, and a new point, the *newcomer*, is measured in row `size` before it is added.

    Invariant: `nearest`, `least` and `second` agree with the trees. A vacant seat is at infinity.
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
    second: Floats  # The distance to the next nearest.
    affected: Int32s  # Working space: the rows that lose one of their two nearest centers.
    trees: Matrix[float]
    first_leaf: int
    points: PointBlock  # Its `distances` are the *column*: see `measure_column`.
    # By seat.
    centers: Int32s  # The row, or NONE.
    center_points: PointBlock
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
        expected_rows: int,
    ) -> None:
        self.first_chosen = int(fixed is not None)
        k += self.first_chosen
        self.k, self.meter, self.farthest = k, meter, NONE
        self.row_numbers = space.store.column(Int32)
        self.first_leaf = max(0, math.ceil((k - FAN_OUT) / (FAN_OUT - 1)))
        # Without the padding, one seat's leaves would all compete for a few sets of the cache.
        self.trees = Matrix(float, FAN_OUT * (self.first_leaf + 1) + _CACHE_LINE)
        self.points, self.center_points = PointBlock(space, 0), PointBlock(space, k)
        self.centers = np.full(k, NONE, np.int32)
        for tile in range(whole_tiles(k) // LANES):
            self.center_points.tiles[tile].fill(NONE)
        self.capacity = 0
        for name, dtype in _BY_ROW.items():
            setattr(self, name, np.zeros(whole_tiles(expected_rows), dtype))
        self.fixed_points = PointBlock(space, len(fixed or ()))
        self.reserve(1)
        if fixed is not None:
            self._seat_fixed(fixed, space)

    def _seat_fixed(self, fixed: FixedCenters, space: MetricSpace) -> None:
        self.fixed_count = len(fixed)
        copy_rows(self.fixed_points, space.adopt_fixed(fixed.points), len(fixed))
        self.points.tiles[0].fill(NONE)
        _add_fixed_row(self)

    def reserve(self, count: int) -> None:
        """Provide for `count` rows and a newcomer."""
        length = whole_tiles(count + 1)
        self.capacity = length - 1
        self.trees.reserve(length)
        self.points.reserve(length)
        if length > len(self.slots):
            for name in _BY_ROW:
                old = getattr(self, name)
                setattr(self, name, np.pad(old, (0, 2 * length - len(old))))

    def touch_spare_rows(self, stop: int) -> None:
        """Have the system map the memory of the rows up to `stop` now, and not during an update."""
        for row in range(self.size, stop, 4):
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
def _note_row(table: DistanceTable, slot: int, row: int) -> None:
    table.row_numbers[slot] = row + 1


@routine
def return_to_summary(table: DistanceTable, row: int) -> None:
    table.is_kept[row] = False


@routine
def to_seat(table: DistanceTable, row: int, seat: int) -> float:
    distance: float = table.trees[row][table.first_leaf + seat]
    return distance


@routine
def search_tree(table: DistanceTable, row: int) -> None:
    """Read a row's nearest seat and two least distances off its tree."""
    tree, second, start = table.trees[row], math.inf, 0
    while True:
        winner = winner_of_group(tree, start)
        least, second = tree[winner], min(second, least_of_others(tree, start, winner))
        if winner >= table.first_leaf:
            break
        start = FAN_OUT * (winner + 1)
    table.nearest[row] = winner - table.first_leaf if least < math.inf else NONE
    table.least[row], table.second[row] = least, second


@routine
def _build_tree(table: DistanceTable, row: int) -> None:
    """Complete a row's tree, given its leaves."""
    tree, first_leaf = table.trees[row], table.first_leaf
    for node in range(first_leaf + table.k, FAN_OUT * (first_leaf + 1)):
        tree[node] = math.inf
    for node in range(first_leaf - 1, -1, -1):
        tree[node] = least_of_group(tree, FAN_OUT * (node + 1))
    search_tree(table, row)


@kernel
def _add_fixed_row(table: DistanceTable) -> None:
    for seat in range(table.k):
        table.trees[0][table.first_leaf + seat] = math.inf if seat else 0.0
    _build_tree(table, 0)
    table.slots[0], table.seat_held[0], table.centers[0], table.size = NONE, 0, 0, 1


@routine
def release_center(table: DistanceTable, seat: int) -> int:
    """Part a seat from its row, and return that. Distances stay until the seat is changed."""
    row: int = table.centers[seat]
    table.centers[seat] = table.seat_held[row] = NONE
    return row


unseat = export(release_center)


@routine
def rename_center(table: DistanceTable, seat: int, slot: int) -> None:
    """Let a point that is at the very same place take over a center's row."""
    row = table.centers[seat]
    _note_row(table, table.slots[row], NONE)
    _note_row(table, slot, row)
    table.slots[row], table.is_kept[row] = slot, True
    table.arrivals[row] = table.points.space.store.points[slot].arrival
    set_query(table.points, slot)
    set_row(table.points, row, table.points.query)
    set_row(table.center_points, seat, table.points.query)


@routine
def measure_newcomer(table: DistanceTable, slot: int) -> None:
    """Fill row `size` for a point that is not yet added."""
    row, first_leaf, block = table.size, table.first_leaf, table.center_points
    set_query(block, slot)
    measure(block, table.k, True)
    tree, distances, centers = table.trees[row], block.distances, table.centers
    for seat in range(table.k):
        tree[first_leaf + seat] = math.inf if centers[seat] == NONE else distances[seat]
    if table.fixed_count:
        set_query(table.fixed_points, slot)
        tree[first_leaf] = table.fixed_points.distances[
            nearest(table.fixed_points, table.fixed_count)
        ]
    _build_tree(table, row)
    set_row(table.points, row, block.query)
    table.slots[row], table.seat_held[row], table.is_kept[row] = slot, NONE, False
    table.arrivals[row] = block.space.store.points[slot].arrival
    charge(table.meter, table.meter.row_cost)


@routine
def append_row(table: DistanceTable) -> None:
    """Add the newcomer."""
    row = table.size
    table.size += 1
    _note_row(table, table.slots[row], row)
    if table.least[row] > table.cost:
        table.cost, table.farthest = table.least[row], row
        table.version += 1


@routine
def delete_row(table: DistanceTable, row: int) -> None:
    """Remove a row that is not a center. The last row takes its number."""
    assert table.seat_held[row] == NONE
    last = table.size - 1
    table.size = last
    charge(table.meter, table.meter.row_cost / 2)
    _note_row(table, table.slots[row], NONE)
    if table.farthest == row:
        table.cost_is_stale = True
    elif table.farthest == last:
        table.farthest = row
    if row == last:
        return
    if table.seat_held[last] != NONE:
        table.centers[table.seat_held[last]] = row
    _note_row(table, table.slots[last], row)
    table.slots[row], table.seat_held[row] = table.slots[last], table.seat_held[last]
    table.is_kept[row], table.nearest[row] = table.is_kept[last], table.nearest[last]
    table.least[row], table.second[row] = table.least[last], table.second[last]
    table.arrivals[row] = table.arrivals[last]
    source, target = table.trees[last], table.trees[row]
    for node in range(FAN_OUT * (table.first_leaf + 1)):
        target[node] = source[node]
    set_query_from(table.points, table.points, last)
    set_row(table.points, row, table.points.query)


@routine
def refresh_cost(table: DistanceTable) -> None:
    if not table.cost_is_stale:
        return
    highest, start = lanes.splat(0.0), 0
    while start < table.size:
        tile = lanes.pad(lanes.load(table.least, start), table.size - start, 0.0)
        highest = lanes.maximum(highest, tile)
        start += LANES
    table.cost = lanes.greatest(highest)
    table.farthest = index_of(table.least, table.size, table.cost) if table.cost > 0 else NONE
    table.cost_is_stale = False
    table.version += 1
    charge_scans(table.meter, table.size)


find_farthest = export(refresh_cost)


@routine
def fill_column(table: DistanceTable, row: int) -> None:
    """Fill the column with each row's distance from `row`, the candidate, which may be new."""
    set_query_from(table.points, table.points, row)
    measure(table.points, table.size, True)
    table.points.distances[row] = 0.0
    if table.fixed_count:
        table.points.distances[0] = to_seat(table, row, 0)
    charge(table.meter, table.size * (1 + table.meter.scan_cost))


measure_column, measure_point = export(fill_column), export(measure_newcomer)


@routine
def change_center(table: DistanceTable, seat: int, center: int) -> None:
    """Give a seat to the column's candidate, which is the row `center`. NONE vacates the seat."""
    leaf, column, searches = table.first_leaf + seat, table.points.distances, 0
    size, trees, affected = table.size, table.trees, table.affected
    least, second = table.least, table.second
    # The trees are seldom in the cache. With no branch to mispredict, many are fetched at once.
    for row in range(size):
        if row + _AHEAD < size:
            lanes.prefetch(trees[row + _AHEAD], leaf)
            if leaf >= FAN_OUT:
                lanes.prefetch(trees[row + _AHEAD], leaf // FAN_OUT - 1)
        tree, distance = trees[row], math.inf if center == NONE else column[row]
        affected[searches] = row
        searches += (tree[leaf] <= second[row]) & (tree[leaf] < math.inf)
        if leaf < FAN_OUT:  # It has no parent, as is so for all seats of a small k.
            tree[leaf] = distance
        else:
            set_leaf(tree, leaf, distance)
    for row in range(0 if center == NONE else size):
        if column[row] < second[row]:
            second[row] = max(column[row], least[row])
            if column[row] < least[row]:
                table.nearest[row], least[row] = seat, column[row]
    for index in range(searches):
        for node in range(0, FAN_OUT if index + 4 < searches else 0, _CACHE_LINE):
            lanes.prefetch(trees[affected[index + 4]], node)
        search_tree(table, affected[index])
    previous = table.centers[seat]
    # A search that restores its best centers may already have given that row another seat.
    if previous != NONE and table.seat_held[previous] == seat:
        table.seat_held[previous] = NONE
    table.centers[seat], table.cost_is_stale = center, True
    table.version += 1
    if center != NONE:
        set_row(table.center_points, seat, table.points.query)
        table.seat_held[center] = seat
    meter = table.meter
    charge(meter, 3 * table.size * meter.scan_cost + searches * meter.tree_search_cost)
