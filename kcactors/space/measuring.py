"""Distances from a block's query to its points."""

import math

from kcactors.native import Floats, Ints, kernel, lanes, routine
from kcactors.native.callbacks import call_loop, call_python
from kcactors.native.lanes import LANES, STRIP, Strip, Vector
from kcactors.native.objects import id_of
from kcactors.space.block import PointBlock, set_query_to_row
from kcactors.space.metrics import CHEBYSHEV, CUSTOM, HAMMING, MANHATTAN, MetricSpace
from kcactors.space.store import NONE

_HUGE = 1e307  # Above any sum of squares. Infinity would not survive a tag.


@routine
def _address_at(space: MetricSpace, slot: int) -> int:
    address: int = id_of(space.objects[slot] if slot >= 0 else space.held[NONE - 1 - slot])
    return address


@routine
def _apply_user_metric(block: PointBlock, start: int, stop: int) -> None:
    """Fill some of `distances`: by the compiled loop as far as it can, and then by Python."""
    space, addresses = block.space, block.space.addresses
    if not space.loop:
        call_python(space.callback, block.number, start, stop)
        return
    query = _address_at(space, int(block.query[0]))
    while start < stop:
        tile, lane = block.tiles[start // LANES], start % LANES
        count = min(LANES - lane, stop - start)
        for index in range(count):
            slot = int(tile[lane + index])
            if block.holds_objects:
                addresses[index] = id_of(block.objects[start + index])
            else:
                addresses[index] = query if slot == NONE else _address_at(space, slot)
        done = call_loop(space.loop, query, addresses, block.distances, start, count)
        if done < count:
            call_python(space.callback, block.number, start + done, start + count)
        start += count


@routine
def _measure_bits(block: PointBlock, start: int) -> Vector:
    """The distances to the tile that begins at `start`, from the bits that it shares."""
    tile, query, words = block.tiles[start // LANES], block.query, block.space.dimension - 1
    common = lanes.splat(0.0)
    for word in range(words):
        if lanes.bits_of(query[word]):  # Many words of a fingerprint are empty.
            common = lanes.add_common_bits(common, lanes.load(tile, word * LANES), query[word])
    common = lanes.from_counts(common)
    ones = lanes.add(lanes.load(tile, words * LANES), lanes.splat(query[words]))
    union = lanes.subtract(ones, common)
    differing = lanes.subtract(union, common)
    if block.space.kind == HAMMING:
        return differing
    return lanes.divide(differing, lanes.maximum(union, lanes.splat(1.0)))


@routine
def measure_range(block: PointBlock, start: int, count: int, root: bool) -> float:
    """Fill `distances` from `start`, which begins a tile, up to `count`. Return the least.

    Without `root`, sums of squares are left as they are.
    """
    kind, dimension = block.space.kind, block.space.dimension
    query, distances = block.query, block.distances
    if kind == CUSTOM:
        _apply_user_metric(block, start, count)
    lowest = lanes.splat(math.inf)
    while start < count:
        tile, total = block.tiles[start // LANES], lanes.splat(0.0)
        if kind == CUSTOM:
            total = lanes.load(distances, start)
        elif block.space.store.is_packed:
            total = _measure_bits(block, start)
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
        _apply_user_metric(block, index, index + 1)
        return float(block.distances[index])
    tile, lane = block.tiles[index // LANES], index % LANES
    if block.space.store.is_packed:
        words, common = block.space.dimension - 1, 0
        for word in range(words):
            common += lanes.count_bits(
                lanes.bits_of(tile[word * LANES + lane]) & lanes.bits_of(query[word])
            )
        union = tile[words * LANES + lane] + query[words] - common
        return float((union - common) / (1.0 if kind == HAMMING else max(union, 1.0)))
    for axis in range(block.space.dimension):
        along = abs(tile[axis * LANES + lane] - query[axis])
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
def find_nearest(
    block: PointBlock, size: int, rows: Floats, count: int, labels: Ints, distances: Floats
) -> None:
    """Find the nearest of the block's first `size` points to each of `count` flattened rows."""
    for index in range(count):
        set_query_to_row(block, rows, index)
        labels[index] = nearest(block, size)
        distances[index] = block.distances[labels[index]]


@kernel
def measure_each(block: PointBlock, size: int, rows: Floats, count: int, out: Floats) -> None:
    """Like `find_nearest`, but fill a row of `out` with all the distances."""
    for index in range(count):
        set_query_to_row(block, rows, index)
        measure(block, size, True)
        for other in range(size):
            out[index * size + other] = block.distances[other]
