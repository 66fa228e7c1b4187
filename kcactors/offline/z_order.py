"""Sorts points along a Z-order curve, in steps that are short enough to pause between."""

from collections.abc import Iterator

import numpy as np

from kcactors.native import Floats, Ints, kernel
from kcactors.offline.slots import SlotList, pieces
from kcactors.space.block import PointBlock

PIECE = 4096  # Of points.

_SAMPLE = 512  # The curve's grid spans nearly all of these. The other points go to its edges.
_SPARE_BITS, _MOST_BITS = 9, 13  # Of a cell's number: beyond those of a point's, and on one axis.
_DIGIT_BITS = 10
_DIGIT_MASK = (1 << _DIGIT_BITS) - 1
_KEYS_PER_PIECE = 8 * PIECE


@kernel
def _embed(reader: PointBlock, slots: Ints, count: int, rows: Floats) -> None:
    width = reader.space.dimension
    for index in range(count):
        reader.set_query(slots[index])
        for axis in range(width):
            rows[index * width + axis] = reader.query[axis]


@kernel
def _find_keys(
    reader: PointBlock,
    slots: SlotList,
    start: int,
    stop: int,
    grid: Floats,
    spread: Ints,
    keys: Ints,
) -> None:
    """The `grid` is the cells in a unit of length, the last cell, and the least corner."""
    for index in range(start, stop):
        reader.set_query(slots.at(index))
        key = index
        for axis in range(reader.space.dimension):
            along = (reader.query[axis] - grid[2 + axis]) * grid[0]
            key |= spread[int(min(along, grid[1]) if along > 0 else 0.0)] << axis
        keys[index] = key


@kernel
def _count_digits(keys: Ints, start: int, stop: int, shift: int, counts: Ints) -> None:
    for index in range(start, stop):
        counts[keys[index] >> shift & _DIGIT_MASK] += 1


@kernel
def _distribute(keys: Ints, start: int, stop: int, shift: int, places: Ints, out: Ints) -> None:
    for index in range(start, stop):
        digit = keys[index] >> shift & _DIGIT_MASK
        out[places[digit]] = keys[index]
        places[digit] += 1


def sort_by_cell(reader: PointBlock, slots: SlotList, keys: Ints, spare: Ints) -> Iterator[None]:
    """Fill `keys`, in order. A key is a cell's bits, interleaved, and then an index in `slots`.

    That index has `slots.count.bit_length()` bits.
    """
    count, width = slots.count, reader.space.dimension
    index_bits = count.bit_length()
    bits = min(_MOST_BITS, min(index_bits + _SPARE_BITS, 63 - index_bits) // width)
    yield
    spread = np.zeros(1, np.int64)
    for bit in range(bits):
        spread = np.append(spread, spread | 1 << bit * width + index_bits)
    yield
    some = slots.take(np.arange(0, count, -(-count // _SAMPLE), dtype=np.int64))
    sample = np.empty((len(some), width))
    _embed(reader, some, len(some), sample)
    sample.sort(axis=0)
    low, high = sample[len(some) // 256], sample[-1 - len(some) // 256]
    cell = max(float((high - low).max()) / len(spread), 1e-300)
    grid = np.array([1 / cell, len(spread) - 1, *low])
    shifts = range(index_bits, index_bits + bits * width, _DIGIT_BITS)
    if len(shifts) % 2:
        keys, spare = spare, keys
    for start, stop in pieces(count, PIECE):
        yield
        _find_keys(reader, slots, start, stop, grid, spread, keys)
        spare[start:stop] = 0  # Or one piece of the sort would have the system map every page.
    for shift in shifts:
        counts = np.zeros(_DIGIT_MASK + 1, np.int64)
        for start, stop in pieces(count, _KEYS_PER_PIECE):
            yield
            _count_digits(keys, start, stop, shift, counts)
        places = np.cumsum(counts) - counts
        for start, stop in pieces(count, _KEYS_PER_PIECE // 2):
            yield
            _distribute(keys, start, stop, shift, places, spare)
        keys, spare = spare, keys
