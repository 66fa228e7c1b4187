"""Farthest-first in few dimensions, where a pick changes the distances of only the points near it.

The points are sorted along a Z-order curve, and cut into tiles. Each tile has a bounding box, and
the boxes are in tiles too, up to a single one. A pick enters only the boxes that are nearer to it
than their farthest point is to its center. The picks are those of `Traversal`.
"""

import itertools
import math
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from kcactors.budget.costs import UnitCosts
from kcactors.native import Floats, Int32s, Ints, Matrix, kernel, lanes, routine, struct
from kcactors.native.lanes import LANES
from kcactors.native.structs import Float32
from kcactors.offline.picks import PickList
from kcactors.offline.slots import SlotList, pieces
from kcactors.offline.z_order import PIECE, sort_by_cell
from kcactors.space.block import PointBlock, whole_tiles
from kcactors.space.measuring import to_tile
from kcactors.space.metric_space import MetricSpace

MOST_DIMENSION = 6

_AHEAD = 8
_PIECE_TILES = 512
_TILE_FETCHES = 2  # To measure a tile and report on it takes as long as to fetch so many points.


def _tiles(count: int, width: int) -> Matrix[float]:
    matrix: Matrix[float] = Matrix(float, width * LANES)
    matrix.borrow(np.zeros((count, width * LANES)))
    return matrix


@struct
class BucketTraversal(PickList):
    """Its *entries* are the points in their sorted order, and then each level of boxes."""

    reader: PointBlock  # Its query is the point in hand, and its one tile is working space.
    width: int
    # The points by tile are in one of these two. They take no more memory than in the store.
    has_singles: bool
    doubles: Matrix[float]
    singles: Matrix[Float32]
    lows: Matrix[float]  # By tile of boxes.
    highs: Matrix[float]
    # By entry: the greatest distance, with no root, and the first point that is so far.
    greatest: Floats
    firsts: Int32s
    levels: int
    starts: Ints  # By level: its first tile. The points are level 0.
    entered: Int32s  # Working space: the tiles that a pick has entered, level by level.
    ends: Ints  # By level: where its tiles end in that list.
    next_entered: int  # The next of the points' tiles to measure.
    tile_cost: int

    def __init__(self, space: MetricSpace, slots: SlotList, pause: int) -> None:
        super().__init__(slots, pause)
        self._is_laid_out = False
        self.tile_cost = _TILE_FETCHES * UnitCosts.of(space).fetch_point
        self.reader = PointBlock(space, LANES)
        self.width = space.dimension
        sizes = [whole_tiles(self.count) // LANES]
        while sizes[-1] > 1:
            sizes.append(whole_tiles(sizes[-1]) // LANES)
        self.levels = len(sizes)
        self.starts = np.cumsum([0, *sizes], dtype=np.int64)
        self.has_singles = space.store.is_float32 and space.metric.is_measured_as_stored
        # Until it has the points, their memory serves the sort, which needs 8 bytes for each.
        dtype, axes = (np.float32, max(2, self.width)) if self.has_singles else (float, self.width)
        memory = np.zeros((sizes[0], axes * LANES), dtype)
        self._spare_keys = memory.reshape(-1).view(np.int64)
        self.doubles, self.singles = Matrix(float, axes * LANES), Matrix(Float32, axes * LANES)
        (self.singles if self.has_singles else self.doubles).borrow(memory)
        self.lows, self.highs = (_tiles(sum(sizes[1:]), self.width) for _ in range(2))
        self.greatest = np.zeros(sum(sizes) * LANES)
        self.firsts = np.zeros(sum(sizes) * LANES, np.int32)
        self.entered = np.zeros(sum(sizes), np.int32)
        self.ends = np.zeros(self.levels + 1, np.int64)

    def _lay_out(self) -> Iterator[None]:
        keys = self.greatest.view(np.int64)
        yield from sort_by_cell(self.reader, self.slots, keys, self._spare_keys)
        for start, stop in pieces(whole_tiles(self.count), PIECE):
            yield
            self._copy_points(start, stop, keys, (1 << self.count.bit_length()) - 1)
        for level, start, stop in self._tiles_by_level():
            yield
            self._find_boxes(level, start, stop)

    def _tiles_by_level(self) -> Iterator[tuple[int, int, int]]:
        """All but the top one, a piece at a time."""
        for level, (first, last) in enumerate(itertools.pairwise(self.starts[:-1].tolist())):
            for start, stop in pieces(last - first, _PIECE_TILES):
                yield level, first + start, first + stop

    def restart(self, fixed: Any, given: Ints) -> Iterator[None]:
        if not self._is_laid_out:
            yield from self._lay_out()
            self._is_laid_out = True
        self.picked = self.next_entered = self.ends[0] = 0
        self.is_complete = False
        for start, stop in pieces(self.count, _PIECE_TILES * LANES):
            self.greatest[start:stop] = math.inf
            yield
        self.greatest[self.count : whole_tiles(self.count)] = 0
        for level, start, stop in self._tiles_by_level():
            self._report_tiles(level, start, stop)
            yield
        store = self.reader.space.store
        centers = np.empty((len(given), store.dimension))
        store.read_points(given, len(given), centers)
        for rows in (self.reader.space.adopt_fixed(() if fixed is None else fixed), centers):
            done = 0
            while done < len(rows):
                done = self._cover_rows(rows, done, len(rows), self.pause)
                yield
        while not self._go_on(self.spent + self.pause):
            yield

    def distances(self) -> Generator[None, None, Floats]:
        yield
        return self.greatest[: self.count]

    @kernel
    def _copy_points(self, start: int, stop: int, keys: Ints, index_mask: int) -> None:
        query = self.reader.query
        for entry in range(start, stop):
            if entry + 2 * _AHEAD < self.count:
                if self.slots.is_listed:
                    lanes.prefetch(self.slots.listed, keys[entry + 2 * _AHEAD] & index_mask)
                self.reader.space.store.prefetch(self.slots.at(keys[entry + _AHEAD] & index_mask))
            if entry < self.count:  # The last point also fills the rest of its tile.
                index = keys[entry] & index_mask
                self.reader.set_query(self.slots.at(index))
                self.firsts[entry] = index
            for axis in range(self.width):
                if self.has_singles:
                    self.singles[entry // LANES][axis * LANES + entry % LANES] = query[axis]
                else:
                    self.doubles[entry // LANES][axis * LANES + entry % LANES] = query[axis]

    @routine
    def _points(self, tile: int) -> Floats:
        """A tile in doubles. It may be the working space."""
        if not self.has_singles:
            return self.doubles[tile]
        singles, widened = self.singles[tile], self.reader.tiles[0]
        for start in range(0, self.width * LANES, LANES):
            for index in range(start, start + LANES):
                widened[index] = singles[index]
        return widened

    @routine
    def _parent(self, level: int, tile: int) -> int:
        """The entry that is a tile's box."""
        return int(self.starts[level + 1] * LANES + tile - self.starts[level])

    @routine
    def _find_farthest(self, tile: int) -> tuple[float, int]:
        values = lanes.load(self.greatest, tile * LANES)
        greatest = lanes.greatest(values)
        tied = ~lanes.mask_less(values, lanes.splat(greatest)) & (1 << LANES) - 1
        first = self.count
        while tied:
            first = min(first, self.firsts[tile * LANES + lanes.lowest_bit(tied)])
            tied &= tied - 1
        return greatest, first

    @routine
    def _report(self, level: int, tile: int) -> None:
        parent = self._parent(level, tile)
        self.greatest[parent], self.firsts[parent] = self._find_farthest(tile)

    @kernel
    def _report_tiles(self, level: int, start: int, stop: int) -> None:
        for tile in range(start, stop):
            self._report(level, tile)

    @kernel
    def _find_boxes(self, level: int, start: int, stop: int) -> None:
        first_box = self.starts[1]
        entries = self.starts[level] - self.starts[level - 1] if level else self.count
        for tile in range(start, stop):
            used = entries - (tile - self.starts[level]) * LANES
            lows = self.lows[tile - first_box] if level else self._points(tile)
            highs = self.highs[tile - first_box] if level else lows
            parent = self._parent(level, tile) - first_box * LANES
            for axis in range(0, self.width * LANES, LANES):
                low = lanes.least(lanes.pad(lanes.load(lows, axis), used, math.inf))
                high = lanes.greatest(lanes.pad(lanes.load(highs, axis), used, -math.inf))
                self.lows[parent // LANES][axis + parent % LANES] = low
                self.highs[parent // LANES][axis + parent % LANES] = high

    @routine
    def _boxes_to_enter(self, tile: int) -> int:
        """A mask of those whose nearest corner or face is nearer than their farthest point."""
        reader = self.reader
        nearest = reader.tiles[0]
        lows, highs = self.lows[tile - self.starts[1]], self.highs[tile - self.starts[1]]
        for axis in range(self.width):
            start = axis * LANES
            along = max(lanes.splat(reader.query[axis]), lanes.load(lows, start))
            lanes.store(nearest, start, min(along, lanes.load(highs, start)))
        apart = to_tile(reader.space.kind, (nearest, reader.query, self.width))
        mask: int = lanes.mask_less(apart, lanes.load(self.greatest, tile * LANES))
        return mask

    @routine
    def _begin_center(self) -> None:
        """List the tiles in which the query may be some point's nearest center."""
        entered = self.entered
        top = self.levels - 1
        entered[0] = self.starts[top]
        count = self.ends[top] = 1
        for level in range(top, 0, -1):
            for index in range(self.ends[level + 1], self.ends[level]):
                mask = self._boxes_to_enter(entered[index])
                first = self.starts[level - 1] + (entered[index] - self.starts[level]) * LANES
                while mask:
                    entered[count] = first + lanes.lowest_bit(mask)
                    mask &= mask - 1
                    count += 1
            self.ends[level - 1] = count
        self.next_entered = self.ends[1]
        self.spent += self.ends[1] * self.tile_cost

    @kernel
    def _go_on(self, limit: float) -> bool:
        """Measure the listed tiles of points, up to a limit on `spent`. Say if none is left."""
        reader = self.reader
        entered = self.entered
        first = self.next_entered
        if first == self.ends[0]:
            return True
        stop = min(self.ends[0], first + 1 + int(max(0, limit - self.spent) / self.tile_cost))
        for index in range(first, stop):
            tile = entered[index]
            apart = to_tile(reader.space.kind, (self._points(tile), reader.query, self.width))
            before = lanes.load(self.greatest, tile * LANES)
            if lanes.mask_less(apart, before):
                lanes.store(self.greatest, tile * LANES, min(apart, before))
                if self.levels > 1:
                    self._report(0, tile)
        self.spent += (stop - first) * self.tile_cost
        self.next_entered = stop
        for level in range(1, self.levels - 1 if stop == self.ends[0] else 1):
            for index in range(self.ends[level + 1], self.ends[level]):
                self._report(level, entered[index])
        return bool(stop == self.ends[0])

    @kernel
    def _cover_rows(self, rows: Floats, index: int, count: int, units: int) -> int:
        """Make centers of flattened rows from `index` on, and return the first that is left."""
        limit = self.spent + units
        while self._go_on(limit) and index < count and self.spent < limit:
            self.reader.set_query_to_row(rows, index)
            self._begin_center()
            index += 1
        return index

    @routine
    def _take(self, index: int, measured: float) -> None:
        self._list_pick(index, self.reader.space.finish(measured))
        self.reader.set_query(self.slots.at(index))
        self._begin_center()

    @kernel
    def take(self, index: int) -> None:
        self._take(index, math.inf)

    @kernel
    def _run(self, most: int) -> None:
        limit = self.spent + self.pause
        while self._go_on(limit) and self.picked < most and self.spent < limit:
            greatest, first = self._find_farthest(self.starts[self.levels - 1])
            if greatest == 0:
                self.is_complete = True
                return
            self._take(first, greatest)
