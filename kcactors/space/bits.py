"""Vectors of 0 and 1, packed for the metrics that count bits.

A packed vector is its bits in words of 64, and then the number that are set. The words lie in
arrays of doubles, as other points' coordinates do, and are only ever copied or counted.
"""

from kcactors.native import Floats, kernel, lanes, routine

_WORD = 64


@routine
def pack(values: Floats, start: int, dimension: int, packed: Floats) -> None:
    """Pack the values from `start` on. If that is 0, `packed` may be the same array."""
    words = (dimension + _WORD - 1) // _WORD
    ones = 0
    for index in range(words):
        word = 0
        first = start + index * _WORD
        for bit in range(min(_WORD, dimension - index * _WORD)):
            is_set = int(values[first + bit] != 0)
            word = word | is_set << bit
            ones = ones + is_set
        packed[index] = lanes.from_bits(word)
    packed[words] = ones


@kernel
def count_ones(rows: Floats, count: int, width: int) -> None:
    """Complete some flattened rows that have only their words."""
    for start in range(0, count * width, width):
        ones = 0
        for word in range(start, start + width - 1):
            ones += lanes.count_bits(lanes.bits_of(rows[word]))
        rows[start + width - 1] = ones


@routine
def unpack(packed: Floats, dimension: int, values: Floats, start: int) -> None:
    for axis in range(dimension):
        values[start + axis] = lanes.bits_of(packed[axis // _WORD]) >> axis % _WORD & 1
