"""Copies of points, laid out for vector instructions. `measuring` finds distances to them."""

import numpy as np

from kcactors.native import Floats, Matrix, Objects, Struct, kernel, routine, struct
from kcactors.native.lanes import LANES
from kcactors.space.metrics import CUSTOM, MetricSpace, embed
from kcactors.space.store import NONE, read_point

_PAGE_BYTES = 1 << 12  # Most blocks are small, and there are many.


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
    # Under a user's metric, the points themselves, if the block must outlast their slots.
    holds_objects: bool
    objects: Objects

    def __init__(self, space: MetricSpace, capacity: int) -> None:
        self.space = space
        self.tiles = Matrix(float, space.dimension * LANES, page_bytes=_PAGE_BYTES)
        self.query = np.zeros(max(space.dimension, space.store.dimension))
        self.distances, self.objects = np.zeros(0), np.empty(0, object)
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
            if stop > len(self.objects):
                self.objects = np.concatenate([self.objects, np.empty(stop, object)])
            for row, slot in enumerate(self.slots(start, stop), start):
                self.objects[row] = self.space.objects[slot]
            self.holds_objects = True

    def clear_row(self, index: int) -> None:
        """Keep a user's metric from being called on a point that has left."""
        self.tiles[index // LANES][index % LANES] = NONE


@routine
def set_query(block: PointBlock, slot: int) -> None:
    """Make a stored point the query."""
    if block.space.kind == CUSTOM:
        block.query[0] = slot
    elif block.space.store.is_packed:
        packed = block.space.store.doubles[slot]
        for word in range(block.space.dimension):
            block.query[word] = packed[word]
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
def set_query_to_row(block: PointBlock, rows: Floats, index: int) -> None:
    """Make one of some flattened rows of coordinates the query."""
    dimension = block.space.store.dimension
    for axis in range(dimension):
        block.query[axis] = rows[index * dimension + axis]
    embed(block.space, block.query)


@kernel
def copy_rows(block: PointBlock, rows: Floats, count: int) -> None:
    """Fill the block from flattened coordinates or, under a user's metric, from slots."""
    for index in range(count):
        set_query_to_row(block, rows, index)
        set_row(block, index, block.query)
