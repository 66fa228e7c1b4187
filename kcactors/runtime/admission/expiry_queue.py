"""The order in which points would expire under `max_age`, found without changing the time heap."""

from kcactors.native import Paged, Struct, routine, struct
from kcactors.space.store import NONE
from kcactors.space.time_heap import TimeHeap


@struct
class Expiring(Struct):
    """A point that may be the next to expire. The first two fields give the order."""

    time: float
    arrival: int
    heap_position: int  # In the live points' time heap, or NONE for a planned insertion.


@routine
def _is_before(a: Expiring, b: Expiring) -> bool:
    return a.time < b.time or (a.time == b.time and a.arrival < b.arrival)


@routine
def _exchange(a: Expiring, b: Expiring) -> None:
    a.time, b.time = b.time, a.time
    a.arrival, b.arrival = b.arrival, a.arrival
    a.heap_position, b.heap_position = b.heap_position, a.heap_position


@struct
class ExpiryQueue(Struct):
    """A binary heap of the planned insertions, and of the top of the live points' time heap.

    An entry of that heap is copied here once its parent has been taken out.
    """

    items: Paged[Expiring]
    size: int

    def __init__(self) -> None:
        self.items = Paged(Expiring)

    @routine
    def clear(self) -> None:
        self.size = 0

    @routine
    def push(self, time: float, arrival: int, heap_position: int) -> None:
        index = self.size
        items = self.items
        items[index].time = time
        items[index].arrival = arrival
        items[index].heap_position = heap_position
        self.size += 1
        while index > 0 and _is_before(items[index], items[(index - 1) // 2]):
            _exchange(items[index], items[(index - 1) // 2])
            index = (index - 1) // 2

    @routine
    def push_live(self, heap: TimeHeap, position: int) -> None:
        if position < heap.size:
            slot = heap.slots[position]
            self.push(heap.times[slot], heap.store.points[slot].arrival, position)

    @routine
    def pop(self, heap: TimeHeap) -> None:
        """Remove the first item."""
        items = self.items
        index = 0
        position = items[0].heap_position
        self.size -= 1
        _exchange(items[0], items[self.size])
        while 2 * index + 1 < self.size:
            child = 2 * index + 1
            child += child + 1 < self.size and _is_before(items[child + 1], items[child])
            if not _is_before(items[child], items[index]):
                break
            _exchange(items[child], items[index])
            index = child
        if position != NONE:
            self.push_live(heap, 2 * position + 1)
            self.push_live(heap, 2 * position + 2)
