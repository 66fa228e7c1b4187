"""The live points by their times, which may arrive in any order: a heap with deletion."""

from kcactors.native import Floats, Int32, Ints, Paged, Struct, kernel, routine, struct
from kcactors.space.store import Store


@struct
class Ages(Struct):
    store: Store
    times: Paged[float]  # By slot.
    places: Paged[Int32]  # By slot: where in the heap it is.
    heap: Paged[Int32]
    size: int

    def __init__(self, store: Store) -> None:
        self.store = store
        self.times = store.column(float)
        self.places, self.heap = store.column(Int32), store.column(Int32)


@routine
def _before(ages: Ages, a: int, b: int) -> bool:
    if ages.times[a] != ages.times[b]:
        return ages.times[a] < ages.times[b]
    return ages.store.points[a].born < ages.store.points[b].born


@routine
def _settle(ages: Ages, slot: int, place: int) -> None:
    """Put `slot` into the hole at `place`, moving the hole up or down as the order demands."""
    heap = ages.heap
    while True:
        other = (place - 1) // 2
        if place == 0 or not _before(ages, slot, heap[other]):
            other = 2 * place + 1
            if other + 1 < ages.size and _before(ages, heap[other + 1], heap[other]):
                other += 1
            if other >= ages.size or not _before(ages, heap[other], slot):
                break
        heap[place] = heap[other]
        ages.places[heap[place]] = place
        place = other
    heap[place], ages.places[slot] = slot, place


@kernel
def stamp(ages: Ages, slot: int, time: float) -> None:
    ages.times[slot] = time
    ages.size += 1
    _settle(ages, slot, ages.size - 1)


@routine
def unstamp(ages: Ages, slot: int) -> None:
    ages.size -= 1
    if ages.places[slot] < ages.size:
        _settle(ages, ages.heap[ages.size], ages.places[slot])


@kernel
def read_times(ages: Ages, slots: Ints, count: int, times: Floats) -> None:
    for index in range(count):
        times[index] = ages.times[slots[index]]
