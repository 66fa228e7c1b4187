"""The lists of slots on which the methods of this folder work."""

from collections.abc import Iterator

import numpy as np

from kcactors.native import Ints, Struct, routine, struct

NO_SLOTS = np.zeros(0, np.int64)


@struct
class SlotList(Struct):
    """Some slots in order. A count stands for the first so many, which then take no memory."""

    count: int
    is_listed: bool
    listed: Ints

    def __init__(self, slots: Ints | int) -> None:
        self.is_listed = not isinstance(slots, int)
        self.listed = NO_SLOTS if isinstance(slots, int) else slots
        self.count = slots if isinstance(slots, int) else len(slots)

    @routine
    def at(self, index: int) -> int:
        return int(self.listed[index]) if self.is_listed else index

    def take(self, indices: Ints) -> Ints:
        return self.listed[indices] if self.is_listed else indices.copy()


def pieces(count: int, size: int) -> Iterator[tuple[int, int]]:
    """The start and stop of each stretch that is handled without a pause."""
    return ((start, min(count, start + size)) for start in range(0, count, size))
