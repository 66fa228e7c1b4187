"""The live points by their times, for `max_age`. Times may arrive in any order."""

from kcactors.native import Floats, Int32, Ints, Paged, Struct, kernel, routine, struct
from kcactors.space.store import PointStore


@struct
class TimeHeap(Struct):
    """A binary heap of slots, ordered by time and then by arrival, from which any can be removed.

    `LivePoints` writes it. The batch planner reads it, to find what would expire.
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
def _is_earlier(heap: TimeHeap, a: int, b: int) -> bool:
    if heap.times[a] != heap.times[b]:
        return heap.times[a] < heap.times[b]
    return heap.store.points[a].arrival < heap.store.points[b].arrival


@routine
def _sift(heap: TimeHeap, slot: int, position: int) -> None:
    """Put `slot` at the free `position`, after moving that up or down as the order demands."""
    slots = heap.slots
    while True:
        other = (position - 1) // 2
        if position == 0 or not _is_earlier(heap, slot, slots[other]):
            other = 2 * position + 1
            if other + 1 < heap.size and _is_earlier(heap, slots[other + 1], slots[other]):
                other += 1
            if other >= heap.size or not _is_earlier(heap, slots[other], slot):
                break
        slots[position] = slots[other]
        heap.positions[slots[position]] = position
        position = other
    slots[position], heap.positions[slot] = slot, position


@routine
def add_time(heap: TimeHeap, slot: int, time: float) -> None:
    heap.times[slot] = time
    heap.size += 1
    _sift(heap, slot, heap.size - 1)


@routine
def remove_time(heap: TimeHeap, slot: int) -> None:
    heap.size -= 1
    if heap.positions[slot] < heap.size:
        _sift(heap, heap.slots[heap.size], heap.positions[slot])


@kernel
def count_too_old(heap: TimeHeap, clock: float, max_age: float, most: int) -> int:
    """How many points are too old, counted no further than `most`. They are the top of the heap."""
    position = count = 0
    while count < most:
        if position < heap.size and clock - heap.times[heap.slots[position]] >= max_age:
            count += 1
            position = 2 * position + 1
            continue
        # Go on to the right sibling of this entry, or of its nearest ancestor that has one.
        while position > 0 and position % 2 == 0:
            position = (position - 1) // 2
        if position == 0:
            break
        position += 1
    return count


@kernel
def earliest_slot(heap: TimeHeap) -> int:
    return heap.slots[0]


@kernel
def read_times(heap: TimeHeap, slots: Ints, count: int, times: Floats) -> None:
    for index in range(count):
        times[index] = heap.times[slots[index]]
