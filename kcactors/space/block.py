"""Copies of points, laid out for vector instructions, and the distances to them."""

import math
from typing import Any

import numpy as np

from kcactors.native import Floats, Ints, Matrix, Objects, Struct, kernel, lanes, routine, struct
from kcactors.native.callbacks import call_loop, call_python
from kcactors.native.lanes import LANES, STRIP, Strip
from kcactors.native.objects import id_of
from kcactors.space.measuring import add_squares, embed, to_lane, to_strip, to_tile
from kcactors.space.metric_space import MetricSpace
from kcactors.space.store import NONE

_PAGE_BYTES = 1 << 12  # Most blocks are small, and there are many.
_HUGE = 1e307  # Above any sum of squares. Infinity would not survive a tag.


def whole_tiles(count: int) -> int:
    """Round a length up, so that vector loops may read to the end of the last tile."""
    return -(-count // LANES) * LANES


@routine
def index_of(values: Floats, count: int, value: float) -> int:
    """Where `value` first is among `count` values; it must be there."""
    start = 0
    while start < count:
        lane: int = lanes.find(lanes.load(values, start), value)
        if lane < LANES:
            return start + lane
        start += LANES
    return 0


@struct
class PointBlock(Struct):
    """A copy of some points, a row each, with a query point and room for its distances to them.

    A tile holds LANES points, one axis after another, so that one vector operation covers them
    all. Each block has one owner: a build keeps its anchors in one, and the core its rows.
    """

    space: MetricSpace
    number: int  # Under a user's metric, its index in `space.blocks`.
    tiles: Matrix[float]
    query: Floats
    distances: Floats
    capacity: int
    # Under a user's metric, the points themselves, if the block must outlast their slots.
    keeps_objects: bool
    objects: Objects
    addresses: Ints  # Working space for a compiled metric: one tile's objects.

    def __init__(self, space: MetricSpace, capacity: int, outlasts_slots: bool = False) -> None:
        self.space = space
        self.keeps_objects = outlasts_slots and space.holds_objects
        self.tiles = Matrix(float, space.dimension * LANES, page_bytes=_PAGE_BYTES)
        self.query = np.zeros(whole_tiles(max(space.dimension, space.store.dimension)))
        self.distances = np.zeros(0)
        self.objects = np.empty(0, object)
        self.reserve(capacity)
        if space.holds_objects:
            self.number = space.register(self)
            self.addresses = np.zeros(LANES, np.int64)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"addresses": np.zeros(LANES, np.int64)}

    def reserve(self, capacity: int) -> None:
        self.tiles.reserve(whole_tiles(capacity) // LANES)
        if capacity > len(self.distances):
            self.distances = np.zeros(whole_tiles(2 * capacity))
            if self.keeps_objects:
                more = np.empty(len(self.distances) - len(self.objects), object)
                self.objects = np.concatenate([self.objects, more])
        self.capacity = min(self.tiles.capacity * LANES, len(self.distances))

    def clear_rows(self, count: int) -> None:
        """Mark the first `count` rows, and the rest of their last tile, as gaps."""
        for tile in range(whole_tiles(count) // LANES):
            self.tiles[tile].fill(NONE)

    def slots(self, start: int, stop: int) -> list[int]:
        """Under a user's metric, the slots of some of the points; NONE marks a gap."""
        tiles = range(start // LANES, whole_tiles(stop) // LANES)
        slots = [int(slot) for tile in tiles for slot in self.tiles[tile].tolist()]
        return slots[start % LANES :][: stop - start]

    @routine
    def clear_row(self, index: int) -> None:
        """Keep a user's metric from being called on a point that has left."""
        self.tiles[index // LANES][index % LANES] = NONE

    @routine
    def set_query(self, slot: int) -> None:
        """Make a stored point the query."""
        if self.space.holds_objects:
            self.query[0] = slot
        elif self.space.store.is_packed:
            packed = self.space.store.doubles[slot]
            for word in range(self.space.dimension):
                self.query[word] = packed[word]
        else:
            self.space.store.read_point(slot, self.query, 0)
            embed(self.space.kind, (self.query, self.space.store.dimension))

    @routine
    def set_row(self, index: int, point: Floats) -> None:
        tile = self.tiles[index // LANES]
        for axis in range(self.space.dimension):
            tile[axis * LANES + index % LANES] = point[axis]

    @routine
    def copy_stored(self, index: int, slot: int) -> None:
        """Make a stored point the query, and one of the block's own."""
        self.set_query(slot)
        self.set_row(index, self.query)
        if self.keeps_objects:
            self.objects[index] = self.space.objects[slot]

    @routine
    def set_query_from(self, source: "PointBlock", index: int) -> None:
        """Make a point of `source`, which may be the block itself, the query."""
        tile = source.tiles[index // LANES]
        query = self.query
        for axis in range(self.space.dimension):
            query[axis] = tile[axis * LANES + index % LANES]

    @routine
    def copy_block(self, source: "PointBlock", first: int, count: int) -> None:
        """Fill the block with the points of `source` from `first` on, by whole tiles if it can."""
        for row in range(count if first else 0):
            self.set_query_from(source, first + row)
            self.set_row(row, self.query)
        for tile in range(0 if first else -(-count // LANES)):
            for start in range(0, self.space.dimension * LANES, LANES):
                lanes.store(self.tiles[tile], start, lanes.load(source.tiles[tile], start))

    @routine
    def set_query_to_row(self, rows: Floats, index: int) -> None:
        """Make one of some flattened rows of coordinates the query."""
        dimension = self.space.store.dimension
        for axis in range(dimension):
            self.query[axis] = rows[index * dimension + axis]
        embed(self.space.kind, (self.query, self.space.store.dimension))

    @kernel
    def copy_rows(self, rows: Floats, count: int) -> None:
        """Fill the block from flattened coordinates or, under a user's metric, from slots."""
        for index in range(count):
            self.set_query_to_row(rows, index)
            self.set_row(index, self.query)

    @routine
    def _apply_user_metric(self, start: int, stop: int) -> None:
        """Fill some of `distances`: by the compiled loop as far as it can, and then by Python."""
        space = self.space
        addresses = self.addresses
        if not space.loop:
            call_python(space.callback, self.number, start, stop)
            return
        query = space.address_at(int(self.query[0]))
        while start < stop:
            tile = self.tiles[start // LANES]
            lane = start % LANES
            count = min(LANES - lane, stop - start)
            for index in range(count):
                slot = int(tile[lane + index])
                if self.keeps_objects:
                    addresses[index] = id_of(self.objects[start + index])
                else:
                    addresses[index] = query if slot == NONE else space.address_at(slot)
            done = call_loop(space.loop, query, addresses, self.distances, start, count)
            if done < count:
                call_python(space.callback, self.number, start + done, start + count)
            start += count

    @routine
    def measure_range(self, start: int, count: int, root: bool) -> float:
        """Fill `distances` from `start`, which begins a tile, up to `count`. Return the least.

        Without `root`, sums of squares are left as they are.
        """
        space = self.space
        kind = space.kind
        width = space.dimension
        query = self.query
        distances = self.distances
        is_user_metric = space.holds_objects
        root &= space.sums_squares
        if is_user_metric:
            self._apply_user_metric(start, count)
        lowest = lanes.splat(math.inf)
        while start < count:
            if is_user_metric:
                total = lanes.load(distances, start)
            else:
                total = to_tile(kind, (self.tiles[start // LANES], query, width))
            if root:
                total = lanes.sqrt(total)
            if start + LANES > count:
                total = lanes.pad(total, count - start, math.inf)
            lanes.store(distances, start, total)
            lowest = min(lowest, total)
            start += LANES
        least: float = lanes.least(lowest)
        return least

    @routine
    def measure(self, count: int, root: bool) -> float:
        return self.measure_range(0, count, root)

    @routine
    def least_in_tile(self, start: int, stop: int) -> float:
        """The least distance, with no root, to some points of a tile, or to its earlier ones."""
        if not self.space.holds_objects:
            return self.measure_range(start - start % LANES, stop, False)
        self._apply_user_metric(start, stop)
        least = math.inf
        for index in range(start, stop):
            least = min(least, self.distances[index])
        return least

    @routine
    def measure_one(self, index: int) -> float:
        """The distance to one point. It may differ from what `measure` finds in the last bit."""
        space = self.space
        if space.holds_objects:
            self._apply_user_metric(index, index + 1)
            return float(self.distances[index])
        tile = self.tiles[index // LANES]
        return space.finish(to_lane(space.kind, (tile, index % LANES, self.query, space.dimension)))

    @routine
    def measure_strip(self, other: "PointBlock", index: int) -> Strip:
        """From a point of `other` to the first STRIP points, by coordinates, and with no root."""
        space = self.space
        source = other.tiles[index // LANES]
        return to_strip(space.kind, (self.tiles[0], source, index % LANES, space.dimension))

    @routine
    def nearest(self, count: int) -> int:
        """The index of the point nearest the query. Only its entry of `distances` is finished."""
        least = self.measure(count, False)
        index = index_of(self.distances, count, least)
        self.distances[index] = self.space.finish(least)
        return index

    @routine
    def nearest_to_four(self, count: int, queries: Floats, found: Floats) -> None:
        """For four queries at once, the least sum of squares, tagged with the index of its point.

        Each tile is read once for all four, which in many dimensions is what limits the speed.
        """
        dimension = self.space.dimension
        start = 0
        least_a = least_b = least_c = least_d = lanes.splat_strip(_HUGE)
        while start < count:
            tile = self.tiles[start // LANES]
            lane = start % LANES
            a = b = c = d = lanes.pad(lanes.splat_strip(0.0), count - start, _HUGE)
            for axis in range(dimension):
                along = lanes.load_strip(tile, axis * LANES + lane)
                a = add_squares(a, along, queries[axis])
                b = add_squares(b, along, queries[dimension + axis])
                c = add_squares(c, along, queries[2 * dimension + axis])
                d = add_squares(d, along, queries[3 * dimension + axis])
            least_a = min(lanes.tag(a, start), least_a)
            least_b = min(lanes.tag(b, start), least_b)
            least_c = min(lanes.tag(c, start), least_c)
            least_d = min(lanes.tag(d, start), least_d)
            start += STRIP
        found[0] = lanes.least(least_a)
        found[1] = lanes.least(least_b)
        found[2] = lanes.least(least_c)
        found[3] = lanes.least(least_d)

    @kernel
    def find_nearest(
        self, size: int, rows: Floats, count: int, labels: Ints, distances: Floats
    ) -> None:
        """Find the nearest of the block's first `size` points to each of `count` flattened rows."""
        for index in range(count):
            self.set_query_to_row(rows, index)
            labels[index] = self.nearest(size)
            distances[index] = self.distances[labels[index]]

    @kernel
    def measure_each(self, size: int, rows: Floats, count: int, out: Floats) -> None:
        """Like `find_nearest`, but fill a row of `out` with all the distances."""
        for index in range(count):
            self.set_query_to_row(rows, index)
            self.measure(size, True)
            for other in range(size):
                out[index * size + other] = self.distances[other]
