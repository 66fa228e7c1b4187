"""The core's points, a *row* each, with their distances to the k seats.

The paper keeps a heap per point. Here each row has a tournament tree in one array, in which node
i is the least of nodes 8i + 8 to 8i + 15 and the leaves are the seats. With each row's two least
distances cached beside it, changing a center costs O(m log k) for m rows.
"""

import math

import numpy as np

from kcactors.core.tariff import FAN_OUT, Tariff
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
from kcactors.space.metrics import Space
from kcactors.space.panel import Panel, aim, index_of, measure, put, recall, whole_tiles
from kcactors.space.store import NONE, by_update

ABSENT, WAITING = 0, -1
REGULAR, EXTENDED, ZOMBIE = range(3)
RESTED, TRYING, OUTDATED = range(3)  # The state of polish's candidates.

_BY_ROW = {"slots": np.int32, "seats": np.int32, "kept": np.int32, "queue": np.int32}
_DISTANCES_BY_ROW = {"nearest": np.int32, "least": np.float64, "second": np.float64}


@struct
class Rows(Struct):
    k: int
    size: int
    places: Paged[Int32]  # By slot: one more than its row, or ABSENT, or WAITING.
    # By row. Row `size` is where a new point is measured before it is accepted.
    slots: Int32s
    seats: Int32s  # The seat that it belongs to, which need not be the nearest.
    kept: Int32s  # Whether it has left the summary, and stays only while it is a center.
    nearest: Int32s
    least: Floats
    second: Floats
    queue: Int32s  # Scratch.
    trees: Matrix[float]
    first_leaf: int
    points: Panel
    # By seat.
    centers: Int32s  # The row, or NONE.
    states: Int32s
    seated: Panel
    # F's state.
    radius: float
    irregular: bool
    cost: float
    farthest: int
    cost_is_stale: bool
    polish: int
    # The current update, and the record of recent ones.
    update: int
    spent: float
    swaps: int
    has_chores: bool
    is_polishing: bool
    work: Ints
    swap_counts: Ints
    sizes: Ints  # The most rows before each update: the summary, and k kept centers.
    size_before: int
    scan_price: float
    row_price: float
    climb_price: float

    def __init__(self, k: int, space: Space, tariff: Tariff, expected: int) -> None:
        self.k, self.size_before, self.farthest = k, k, NONE
        self.scan_price, self.row_price, self.climb_price = tariff.scan, tariff.row, tariff.climb
        self.places = space.store.column(Int32)
        self.first_leaf = max(0, -((FAN_OUT - k) // (FAN_OUT - 1)))
        self.trees = Matrix(float, FAN_OUT * (self.first_leaf + 1))
        self.points, self.seated = Panel(space, 0), Panel(space, k)
        self.centers, self.states = np.full(k, NONE, np.int32), np.zeros(k, np.int32)
        for tile in range(whole_tiles(k) // LANES):
            self.seated.tiles[tile].fill(NONE)
        self.work, self.swap_counts, self.sizes = by_update(), by_update(), by_update()
        self.room = 0
        for name, dtype in (_BY_ROW | _DISTANCES_BY_ROW).items():
            setattr(self, name, np.zeros(whole_tiles(expected), dtype))

    def reserve(self, count: int) -> None:
        self.room = whole_tiles(count + 1) - 1
        self.trees.reserve(self.room + 1)
        self.points.reserve(self.room + 1)
        if self.room >= len(self.slots):
            for name in _BY_ROW | _DISTANCES_BY_ROW:
                old = getattr(self, name)
                setattr(self, name, np.pad(old, (0, 2 * (self.room + 1) - len(old))))

    def prepare_for_transitions(self) -> None:
        """A transition can double the rows. Touch that memory now, outside any update."""
        self.reserve(max(self.room, 2 * self.size))
        for row in range(self.size, 2 * self.size, 8):
            self.trees[row][0] = 0


@routine
def _replay(tree: Floats, node: int) -> None:
    least = math.inf
    for child in range(FAN_OUT):
        value = tree[FAN_OUT * (node + 1) + child]
        least = value if value < least else least
    tree[node] = least


@routine
def _set_leaf(tree: Floats, node: int, value: float) -> None:
    tree[node] = value
    while node >= FAN_OUT:
        node = node // FAN_OUT - 1
        _replay(tree, node)


@routine
def _rank(rows: Rows, row: int) -> None:
    """Read a row's nearest seat and two least distances off its tree."""
    tree, second, start = rows.trees[row], math.inf, 0
    while True:
        least, winner = math.inf, start
        for node in range(start, start + FAN_OUT):
            value = tree[node]
            loser = least if value < least else value
            second = loser if loser < second else second
            winner = node if value < least else winner
            least = value if value < least else least
        if winner >= rows.first_leaf:
            break
        start = FAN_OUT * (winner + 1)
    rows.nearest[row] = winner - rows.first_leaf if least < math.inf else NONE
    rows.least[row], rows.second[row] = least, second


@routine
def to_seat(rows: Rows, row: int, seat: int) -> float:
    distance: float = rows.trees[row][rows.first_leaf + seat]
    return distance


@routine
def measure_newcomer(rows: Rows, slot: int) -> None:
    """Fill row `size` for a point that is not yet accepted."""
    row, first_leaf = rows.size, rows.first_leaf
    aim(rows.seated, slot)
    measure(rows.seated, rows.k, True)
    tree, distances, centers = rows.trees[row], rows.seated.distances, rows.centers
    for seat in range(rows.k):
        tree[first_leaf + seat] = math.inf if centers[seat] == NONE else distances[seat]
    for node in range(first_leaf + rows.k, FAN_OUT * (first_leaf + 1)):
        tree[node] = math.inf
    for node in range(first_leaf):
        _replay(tree, first_leaf - 1 - node)
    _rank(rows, row)
    put(rows.points, row, rows.seated.probe)
    rows.slots[row], rows.kept[row] = slot, 0
    rows.spent += rows.row_price


@routine
def accept(rows: Rows, seat: int) -> None:
    """Accept the measured newcomer as a member of `seat`."""
    row = rows.size
    rows.size += 1
    rows.seats[row], rows.places[rows.slots[row]] = seat, row + 1
    if rows.least[row] > rows.cost:
        rows.cost, rows.farthest, rows.polish = rows.least[row], row, OUTDATED


@routine
def is_center(rows: Rows, row: int) -> bool:
    seated: bool = rows.seats[row] != NONE and rows.centers[rows.seats[row]] == row
    return seated


@routine
def remove(rows: Rows, row: int) -> None:
    """Remove a row that is not a center. The last row takes its place."""
    last = rows.size - 1
    rows.size = last
    rows.spent += rows.row_price / 2
    rows.places[rows.slots[row]] = ABSENT
    if rows.farthest == row:
        rows.cost_is_stale = True
    elif rows.farthest == last:
        rows.farthest = row
    if row == last:
        return
    if is_center(rows, last):
        rows.centers[rows.seats[last]] = row
    rows.places[rows.slots[last]] = row + 1
    rows.slots[row], rows.seats[row] = rows.slots[last], rows.seats[last]
    rows.kept[row], rows.nearest[row] = rows.kept[last], rows.nearest[last]
    rows.least[row], rows.second[row] = rows.least[last], rows.second[last]
    source, target = rows.trees[last], rows.trees[row]
    for node in range(FAN_OUT * (rows.first_leaf + 1)):
        target[node] = source[node]
    recall(rows.points, last)
    put(rows.points, row, rows.points.probe)


@routine
def refresh_cost(rows: Rows) -> None:
    if not rows.cost_is_stale:
        return
    highest, start = lanes.splat(0.0), 0
    while start < rows.size:
        tile = lanes.pad(lanes.load(rows.least, start), rows.size - start, 0.0)
        highest = lanes.maximum(highest, tile)
        start += LANES
    rows.cost = lanes.greatest(highest)
    rows.farthest = index_of(rows.least, rows.size, rows.cost) if rows.cost > 0 else NONE
    rows.cost_is_stale, rows.polish = False, OUTDATED
    rows.spent += rows.size * rows.scan_price


accept_newcomer, remove_row, find_farthest = export(accept), export(remove), export(refresh_cost)


@kernel
def measure_column(rows: Rows, row: int) -> None:
    """Put every row's distance from `row` in `points.distances`."""
    recall(rows.points, row)
    measure(rows.points, rows.size, True)
    rows.spent += rows.size * (1 + rows.scan_price)


@kernel
def change_center(rows: Rows, seat: int, center: int) -> None:
    """Give a seat to the row whose column was measured last, or with NONE, vacate it."""
    leaf, distances, climbs = rows.first_leaf + seat, rows.points.distances, 0
    for row in range(rows.size):
        if row + 16 < rows.size:
            lanes.prefetch(rows.trees[row + 16], leaf)
            lanes.prefetch(rows.trees[row + 16], leaf // FAN_OUT - (leaf >= FAN_OUT))
        tree, distance = rows.trees[row], math.inf if center == NONE else distances[row]
        was_ranked = tree[leaf] <= rows.second[row] and tree[leaf] < math.inf
        _set_leaf(tree, leaf, distance)
        if was_ranked:
            _rank(rows, row)
            climbs += 1
        elif distance < rows.least[row]:
            rows.nearest[row], rows.second[row], rows.least[row] = seat, rows.least[row], distance
        elif distance < rows.second[row]:
            rows.second[row] = distance
    rows.centers[seat], rows.cost_is_stale = center, True
    if center != NONE:
        put(rows.seated, seat, rows.points.probe)
        rows.seats[center] = seat
    rows.spent += 3 * rows.size * rows.scan_price + climbs * rows.climb_price


@kernel
def gap_without(rows: Rows, absent: int) -> float:
    """The least distance between two centers, leaving out seat `absent` unless it is NONE."""
    gap = math.inf
    for seat in range(rows.k):
        row = rows.centers[seat]
        if row == NONE or seat == absent or rows.second[row] >= gap:
            continue
        if absent == NONE:
            gap = rows.second[row]
            continue
        tree, leaf = rows.trees[row], rows.first_leaf + absent
        distance = tree[leaf]
        _set_leaf(tree, leaf, math.inf)
        _rank(rows, row)
        gap = rows.second[row] if rows.second[row] < gap else gap
        _set_leaf(tree, leaf, distance)
        _rank(rows, row)
    rows.spent += rows.k * (rows.scan_price if absent == NONE else rows.climb_price)
    return gap


@kernel
def farthest_reach(rows: Rows, slots: Ints, reaches: Floats, count: int) -> float:
    bound = 0.0
    for index in range(count):
        reach = rows.least[rows.places[slots[index]] - 1] + reaches[index]
        bound = reach if reach > bound else bound
    return bound
