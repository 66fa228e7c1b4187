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
def _is_before(a: Expiring, b: Expiring) -> bool:
    return a.time < b.time or (a.time == b.time and a.arrival < b.arrival)


@routine
def _exchange(a: Expiring, b: Expiring) -> None:
    a.time, b.time = b.time, a.time
    a.arrival, b.arrival = b.arrival, a.arrival
    a.heap_position, b.heap_position = b.heap_position, a.heap_position


@routine
def push(queue: ExpiryQueue, time: float, arrival: int, heap_position: int) -> None:
    index, items = queue.size, queue.items
    items[index].time, items[index].arrival = time, arrival
    items[index].heap_position = heap_position
    queue.size += 1
    while index > 0 and _is_before(items[index], items[(index - 1) // 2]):
        _exchange(items[index], items[(index - 1) // 2])
        index = (index - 1) // 2


@routine
def push_live(queue: ExpiryQueue, heap: TimeHeap, position: int) -> None:
    if position < heap.size:
        slot = heap.slots[position]
        push(queue, heap.times[slot], heap.store.points[slot].arrival, position)


@routine
def pop(queue: ExpiryQueue, heap: TimeHeap) -> None:
    """Remove the first item."""
    items, index = queue.items, 0
    position = items[0].heap_position
    queue.size -= 1
    _exchange(items[0], items[queue.size])
    while 2 * index + 1 < queue.size:
        child = 2 * index + 1
        child += child + 1 < queue.size and _is_before(items[child + 1], items[child])
        if not _is_before(items[child], items[index]):
            break
        _exchange(items[child], items[index])
        index = child
    if position != NONE:
        push_live(queue, heap, 2 * position + 1)
        push_live(queue, heap, 2 * position + 2)
