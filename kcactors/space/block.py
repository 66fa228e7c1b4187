"""Distances from one point, the *query*, to a set of points laid out for vector instructions."""

import math
from typing import Any

import numpy as np

from kcactors.native import Floats, Ints, Matrix, Struct, kernel, lanes, routine, struct
from kcactors.native.callbacks import call_python
from kcactors.native.lanes import LANES, STRIP, Strip
from kcactors.space.metrics import CHEBYSHEV, CUSTOM, MANHATTAN, MetricSpace, embed
from kcactors.space.store import NONE, read_point

_PAGE_BYTES = 1 << 12  # Most blocks are small, and there are many.
_HUGE = 1e307  # Above any sum of squares. Infinity would not survive a tag.


def whole_tiles(count: int) -> int:
    """Round a length up, so that vector loops may read to the end of the last tile."""
    return -(-count // LANES) * LANES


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

    def __init__(self, space: MetricSpace, capacity: int) -> None:
        self.space = space
        self.tiles = Matrix(float, space.dimension * LANES, page_bytes=_PAGE_BYTES)
        self.query = np.zeros(space.dimension)
        self.distances = np.zeros(0)
        # Under a user's metric, the points themselves, if the block must outlast their slots.
        self.objects: list[Any] | None = None
        self.reserve(capacity)
        if space.kind == CUSTOM:
            self.number = len(space.blocks)
            space.blocks.append(self)

    def reserve(self, capacity: int) -> None:
        self.tiles.reserve(whole_tiles(capacity) // LANES)
        if capacity > len(self.distances):
            self.distances = np.zeros(whole_tiles(2 * capacity))

    def slots(self, start: int, stop: int) -> list[int]:
        """Under a user's metric, the slots of some of the points; NONE marks a gap."""
        tiles = range(start // LANES, whole_tiles(stop) // LANES)
        slots = [int(slot) for tile in tiles for slot in self.tiles[tile].tolist()]
        return slots[start % LANES :][: stop - start]

    def hold_objects(self, start: int, stop: int) -> None:
        """Under a user's metric, keep the points of these rows, even once they are deleted."""
        if self.space.kind == CUSTOM:
            slots = (int(self.tiles[row // LANES][row % LANES]) for row in range(start, stop))
            self.objects = self.objects or []
            self.objects[start:] = (self.space.objects[slot] for slot in slots)

    def clear_row(self, index: int) -> None:
        """Keep a user's metric from being called on a point that has left."""
        self.tiles[index // LANES][index % LANES] = NONE


@routine
def set_query(block: PointBlock, slot: int) -> None:
    """Make a stored point the query."""
    if block.space.kind == CUSTOM:
        block.query[0] = slot
    else:
        read_point(block.space.store, slot, block.query, 0)
        embed(block.space, block.query)


@routine
def set_row(block: PointBlock, index: int, point: Floats) -> None:
    tile = block.tiles[index // LANES]
    for axis in range(block.space.dimension):
        tile[axis * LANES + index % LANES] = point[axis]


@routine
def set_query_from(block: PointBlock, source: PointBlock, index: int) -> None:
    """Make a point of `source`, which may be the block itself, the query."""
    tile, query = source.tiles[index // LANES], block.query
    for axis in range(block.space.dimension):
        query[axis] = tile[axis * LANES + index % LANES]


@routine
def measure_range(block: PointBlock, start: int, count: int, root: bool) -> float:
    """Fill `distances` from `start`, which begins a tile, up to `count`. Return the least.

    Without `root`, sums of squares are left as they are.
    """
    kind, dimension = block.space.kind, block.space.dimension
    query, distances = block.query, block.distances
    if kind == CUSTOM:
        call_python(block.space.callback, block.number, start, count)
    lowest = lanes.splat(math.inf)
    while start < count:
        tile, total = block.tiles[start // LANES], lanes.splat(0.0)
        if kind == CUSTOM:
            total = lanes.load(distances, start)
        elif kind == MANHATTAN:
            for axis in range(dimension):
                total = lanes.add(total, lanes.apart(lanes.load(tile, axis * LANES), query[axis]))
        elif kind == CHEBYSHEV:
            for axis in range(dimension):
                along = lanes.apart(lanes.load(tile, axis * LANES), query[axis])
                total = lanes.maximum(total, along)
        else:
            for axis in range(dimension):
                total = lanes.add_square(total, lanes.load(tile, axis * LANES), query[axis])
            if root:
                total = lanes.sqrt(total)
        if start + LANES > count:
            total = lanes.pad(total, count - start, math.inf)
        lanes.store(distances, start, total)
        lowest = lanes.minimum(lowest, total)
        start += LANES
    least: float = lanes.least(lowest)
    return least


@routine
def measure(block: PointBlock, count: int, root: bool) -> float:
    return measure_range(block, 0, count, root)


@routine
def measure_one(block: PointBlock, index: int) -> float:
    """The distance to one point. It may differ from what `measure` finds in the last bit."""
    kind, query, total = block.space.kind, block.query, 0.0
    if kind == CUSTOM:
        call_python(block.space.callback, block.number, index, index + 1)
        return float(block.distances[index])
    tile = block.tiles[index // LANES]
    for axis in range(block.space.dimension):
        along = abs(tile[axis * LANES + index % LANES] - query[axis])
        if kind == CHEBYSHEV:
            total = max(total, along)
        else:
            total += along if kind == MANHATTAN else along * along
    return math.sqrt(total) if block.space.sums_squares else total


@routine
def measure_strip(block: PointBlock, other: PointBlock, index: int) -> Strip:
    """From a point of `other` to the first STRIP points, by coordinates, and with no root."""
    kind, tile, source = block.space.kind, block.tiles[0], other.tiles[index // LANES]
    total = lanes.splat_strip(0.0)
    for axis in range(block.space.dimension):
        along, value = lanes.load_strip(tile, axis * LANES), source[axis * LANES + index % LANES]
        if kind == MANHATTAN:
            total = lanes.add(total, lanes.apart(along, value))
        elif kind == CHEBYSHEV:
            total = lanes.maximum(total, lanes.apart(along, value))
        else:
            total = lanes.add_square(total, along, value)
    return total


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


@routine
def nearest(block: PointBlock, count: int) -> int:
    """The index of the point nearest the query. Only its entry of `distances` is finished."""
    least = measure(block, count, False)
    index = index_of(block.distances, count, least)
    if block.space.sums_squares:
        block.distances[index] = math.sqrt(least)
    return index


@routine
def nearest_to_four(block: PointBlock, count: int, queries: Floats, found: Floats) -> None:
    """For four queries at once, the least sum of squares, tagged with the index of its point.

    Each tile is read once for all four, which in many dimensions is what limits the speed.
    """
    dimension, start = block.space.dimension, 0
    least_a = least_b = least_c = least_d = lanes.splat_strip(_HUGE)
    while start < count:
        tile, lane = block.tiles[start // LANES], start % LANES
        a = b = c = d = lanes.pad(lanes.splat_strip(0.0), count - start, _HUGE)
        for axis in range(dimension):
            along = lanes.load_strip(tile, axis * LANES + lane)
            a = lanes.add_square(a, along, queries[axis])
            b = lanes.add_square(b, along, queries[dimension + axis])
            c = lanes.add_square(c, along, queries[2 * dimension + axis])
            d = lanes.add_square(d, along, queries[3 * dimension + axis])
        least_a = lanes.minimum(lanes.tag(a, start), least_a)
        least_b = lanes.minimum(lanes.tag(b, start), least_b)
        least_c = lanes.minimum(lanes.tag(c, start), least_c)
        least_d = lanes.minimum(lanes.tag(d, start), least_d)
        start += STRIP
    found[0], found[1] = lanes.least(least_a), lanes.least(least_b)
    found[2], found[3] = lanes.least(least_c), lanes.least(least_d)


@kernel
def copy_rows(block: PointBlock, rows: Floats, count: int) -> None:
    """Fill the block from flattened coordinates or, under a user's metric, from slots."""
    dimension = block.space.store.dimension
    for index in range(count):
        for axis in range(dimension):
            block.query[axis] = rows[index * dimension + axis]
        embed(block.space, block.query)
        set_row(block, index, block.query)


@kernel
def find_nearest(
    block: PointBlock, size: int, rows: Floats, count: int, labels: Ints, distances: Floats
) -> None:
    """Find the nearest of the block's first `size` points to each of `count` flattened rows."""
    dimension = block.space.store.dimension
    for index in range(count):
        for axis in range(dimension):
            block.query[axis] = rows[index * dimension + axis]
        embed(block.space, block.query)
        labels[index] = nearest(block, size)
        distances[index] = block.distances[labels[index]]
