"""The live points by their times, for `max_age`. Times may arrive in any order."""

from kcactors.native import Floats, Int32, Ints, Paged, Struct, kernel, routine, struct
from kcactors.space.store import PointStore


@struct
class TimeHeap(Struct):
    """A binary heap of slots, ordered by time and then by arrival, from which any can be removed.

    `LivePoints` writes it. Admission reads it, to find what would expire.
    """

    store: PointStore
    times: Paged[float]  # By slot.
    positions: Paged[Int32]  # By slot: its index in `slots`.
    slots: Paged[Int32]
    size: int

    def __init__(self, store: PointStore) -> None:
        self.store = store
        self.times = store.column(float)
        self.positions, self.slots = store.column(Int32), store.column(Int32)

    @routine
    def _is_earlier(self, a: int, b: int) -> bool:
        if self.times[a] != self.times[b]:
            return self.times[a] < self.times[b]
        return self.store.points[a].arrival < self.store.points[b].arrival

    @routine
    def _sift(self, slot: int, position: int) -> None:
        """Put `slot` at the free `position`, after moving that up or down as the order demands."""
        slots = self.slots
        while True:
            other = (position - 1) // 2
            if position == 0 or not self._is_earlier(slot, slots[other]):
                other = 2 * position + 1
                if other + 1 < self.size and self._is_earlier(slots[other + 1], slots[other]):
                    other += 1
                if other >= self.size or not self._is_earlier(slots[other], slot):
                    break
            slots[position] = slots[other]
            self.positions[slots[position]] = position
            position = other
        slots[position] = slot
        self.positions[slot] = position

    @routine
    def add(self, slot: int, time: float) -> None:
        self.times[slot] = time
        self.size += 1
        self._sift(slot, self.size - 1)

    @routine
    def remove(self, slot: int) -> None:
        self.size -= 1
        if self.positions[slot] < self.size:
            self._sift(self.slots[self.size], self.positions[slot])

    @kernel
    def read_times(self, slots: Ints, count: int, times: Floats) -> None:
        for index in range(count):
            times[index] = self.times[slots[index]]
