"""Distances from one point, the *probe*, to a set of points laid out for vector instructions."""

import math

import numpy as np

from kcactors.native import Floats, Ints, Matrix, Struct, kernel, lanes, routine, struct
from kcactors.native.callbacks import call_python
from kcactors.native.lanes import LANES
from kcactors.space.metrics import CHEBYSHEV, CUSTOM, MANHATTAN, Space, embed
from kcactors.space.store import read

_HUGE = 1e307  # Above any sum of squares. Infinity would not survive a tag.


def whole_tiles(count: int) -> int:
    """Round a length up, so that vector loops may read to the end of the last tile."""
    return -(-count // LANES) * LANES


@struct
class Panel(Struct):
    """A copy of some points, in tiles that hold LANES points, one axis after another."""

    space: Space
    number: int
    tiles: Matrix[float]
    probe: Floats
    distances: Floats

    def __init__(self, space: Space, capacity: int) -> None:
        self.space = space
        self.tiles = Matrix(float, space.dimension * LANES, zeroed=True)
        self.probe = np.zeros(space.dimension)
        self.distances = np.zeros(0)
        self.reserve(capacity)
        if space.kind == CUSTOM:
            self.number = len(space.panels)
            space.panels.append(self)

    def reserve(self, capacity: int) -> None:
        self.tiles.reserve(whole_tiles(capacity) // LANES)
        if capacity > len(self.distances):
            self.distances = np.zeros(whole_tiles(2 * capacity))

    def slots(self, count: int) -> list[int]:
        """Under a user's metric, the slots of the first `count` points; −1 marks a gap."""
        tiles = range(whole_tiles(count) // LANES)
        return [int(slot) for tile in tiles for slot in self.tiles[tile].tolist()][:count]

    def vacate(self, index: int) -> None:
        """Keep a user's metric from being called on a point that has left."""
        self.tiles[index // LANES][index % LANES] = -1


@routine
def aim(panel: Panel, slot: int) -> None:
    """Make a stored point the probe."""
    if panel.space.kind == CUSTOM:
        panel.probe[0] = slot
    else:
        read(panel.space.store, slot, panel.probe, 0)
        embed(panel.space, panel.probe)


@routine
def put(panel: Panel, index: int, point: Floats) -> None:
    tile = panel.tiles[index // LANES]
    for axis in range(panel.space.dimension):
        tile[axis * LANES + index % LANES] = point[axis]


@routine
def recall(panel: Panel, index: int) -> None:
    """Make one of the panel's own points the probe."""
    tile = panel.tiles[index // LANES]
    for axis in range(panel.space.dimension):
        panel.probe[axis] = tile[axis * LANES + index % LANES]


@routine
def measure(panel: Panel, count: int, root: bool) -> float:
    """Fill `distances` for the first `count` points, and return the least.

    Without `root`, sums of squares are left as they are.
    """
    kind, dimension = panel.space.kind, panel.space.dimension
    probe, distances = panel.probe, panel.distances
    if kind == CUSTOM:
        call_python(panel.space.callback, panel.number, count)
    lowest, start = lanes.splat(math.inf), 0
    while start < count:
        tile, total = panel.tiles[start // LANES], lanes.splat(0.0)
        if kind == CUSTOM:
            total = lanes.load(distances, start)
        elif kind == MANHATTAN:
            for axis in range(dimension):
                total = lanes.add(total, lanes.apart(lanes.load(tile, axis * LANES), probe[axis]))
        elif kind == CHEBYSHEV:
            for axis in range(dimension):
                along = lanes.apart(lanes.load(tile, axis * LANES), probe[axis])
                total = lanes.maximum(total, along)
        else:
            for axis in range(dimension):
                total = lanes.add_square(total, lanes.load(tile, axis * LANES), probe[axis])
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
def nearest(panel: Panel, count: int) -> int:
    """The index of the point nearest the probe. Only its entry of `distances` is finished."""
    least = measure(panel, count, False)
    index = index_of(panel.distances, count, least)
    if panel.space.sums_squares:
        panel.distances[index] = math.sqrt(least)
    return index


@routine
def nearest_to_four(panel: Panel, count: int, probes: Floats, found: Floats) -> None:
    """For four probes at once, the least sum of squares, tagged with the index of its point.

    Each tile is read once for all four, which in many dimensions is what limits the speed.
    """
    dimension, start = panel.space.dimension, 0
    least_a = least_b = least_c = least_d = lanes.splat(_HUGE)
    while start < count:
        tile = panel.tiles[start // LANES]
        a = b = c = d = lanes.pad(lanes.splat(0.0), count - start, _HUGE)
        for axis in range(dimension):
            along = lanes.load(tile, axis * LANES)
            a = lanes.add_square(a, along, probes[axis])
            b = lanes.add_square(b, along, probes[dimension + axis])
            c = lanes.add_square(c, along, probes[2 * dimension + axis])
            d = lanes.add_square(d, along, probes[3 * dimension + axis])
        least_a = lanes.minimum(lanes.tag(a, start), least_a)
        least_b = lanes.minimum(lanes.tag(b, start), least_b)
        least_c = lanes.minimum(lanes.tag(c, start), least_c)
        least_d = lanes.minimum(lanes.tag(d, start), least_d)
        start += LANES
    found[0], found[1] = lanes.least(least_a), lanes.least(least_b)
    found[2], found[3] = lanes.least(least_c), lanes.least(least_d)


@kernel
def place(panel: Panel, index: int, slot: int) -> None:
    aim(panel, slot)
    put(panel, index, panel.probe)


@kernel
def match(
    panel: Panel, size: int, slots: Ints, rows: Floats, count: int, labels: Ints, distances: Floats
) -> None:
    """Find the nearest of `size` points to each slot or, where that is −1, to that row."""
    dimension = panel.space.store.dimension
    for index in range(count):
        if slots[index] >= 0:
            aim(panel, slots[index])
        else:
            for axis in range(dimension):
                panel.probe[axis] = rows[index * dimension + axis]
            embed(panel.space, panel.probe)
        labels[index] = nearest(panel, size)
        distances[index] = panel.distances[labels[index]]
