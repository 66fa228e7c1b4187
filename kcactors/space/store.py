"""The point store. Only the scheduler writes it, and it may write ahead of the other actors.

A point lives in a *slot*. It is stamped with its number among the arrivals and with the update
that deleted it, so any actor can ask whether it was live at a given moment. The arrival stamp
also tells a slot that has been reused from the point that an old list meant.
"""

from typing import Any, NamedTuple

import numpy as np

from kcactors.native import Floats, Int32, Ints, Matrix, Paged, Struct, kernel, routine, struct
from kcactors.native.paged import PAGE, Pages
from kcactors.native.structs import Float32

NONE = -1
ALIVE = 2**63 - 1
JOURNAL = 256  # The most updates that the store may be ahead of the actors.


class Moment(NamedTuple):
    """A place in the stream of updates, by how many of each kind have passed."""

    arrivals: int
    departures: int

    @property
    def update(self) -> int:
        return self.arrivals + self.departures


def by_update() -> Ints:
    """A number for each recent update, at its index modulo JOURNAL."""
    return np.zeros(JOURNAL, np.int64)


@struct
class Point(Struct):
    born: int
    died: int
    # Live points are linked by age. Dead ones queue for reuse through `newer`.
    older: Int32
    newer: Int32


@struct
class Store(Struct):
    dimension: int
    narrow: bool
    doubles: Matrix[float]
    singles: Matrix[Float32]
    points: Paged[Point]
    arrival_log: Paged[Int32]  # The slot of each recent arrival, by its number.
    arrivals: int
    departures: int
    extent: int  # Slots in use, live or dead.
    oldest: int
    newest: int
    first_dead: int
    last_dead: int
    horizon: int  # No actor needs the coordinates of a point that died by this update.
    journal: Ints  # By update modulo JOURNAL: the slot of an arrival, or ~slot of a departure.
    arrived: Ints  # Likewise: the number of arrivals up to that update.

    def __init__(self, dimension: int, dtype: str) -> None:
        self.dimension, self.narrow = dimension, dtype == "float32"
        self.doubles, self.singles = Matrix(float, dimension), Matrix(Float32, dimension)
        self.points, self.arrival_log = Paged(Point), Paged(Int32)
        self.journal, self.arrived = by_update(), by_update()
        self.room = 0  # Arrivals up to this number need no call to `make_room`.
        self._columns: list[Pages] = [self.points]
        self.forget_slots()

    def moment(self, update: int) -> Moment:
        """The moment just after a recent update."""
        arrivals: int = self.arrived.item(update % JOURNAL)
        return Moment(arrivals, update - arrivals)

    def column(self, item: Any) -> Paged[Any]:
        """A zeroed array by slot that grows with the store, for another actor to own."""
        column: Paged[Any] = Paged(item, zeroed=True)
        column.reserve(self.points.capacity)
        self._columns.append(column)
        return column

    def make_room(self, count: int) -> int:
        """Provide for `count` more arrivals, and return the slots provided for."""
        slots = self.extent + count
        coordinates = self.singles if self.narrow else self.doubles
        coordinates.reserve(slots)
        # Each column takes its page at a different size, so that no update pays for all.
        for stagger, column in enumerate(self._columns):
            column.reserve(slots + stagger * PAGE // 16)
        self.arrival_log.reserve(self.arrivals + count)
        self.room = self.arrivals + count
        return slots

    def forget_slots(self) -> None:
        """Start again from slot 0. The store must be empty, with no build running."""
        self.oldest = self.newest = self.first_dead = self.last_dead = NONE
        self.extent = self.room = 0


@routine
def live_candidate(
    store: Store, listed: Paged[Int32], count: int, arrivals: int, index: int, update: int
) -> int:
    """Enumerate Lazy(U): the `count` slots listed after `arrivals` arrivals, then later arrivals.

    Returns the slot at `index` if its point outlived `update`, and otherwise NONE.
    """
    if index < count:
        slot = listed[index]
    else:
        slot = store.arrival_log[arrivals + index - count]
        arrivals += index - count + 1
    point = store.points[slot]
    return slot if point.born < arrivals and point.died > update else NONE


@routine
def _take_slot(store: Store) -> int:
    slot = store.first_dead
    if slot == NONE or store.points[slot].died > store.horizon:
        store.extent += 1
        return store.extent - 1
    store.first_dead = store.points[slot].newer
    return slot


@kernel
def admit(store: Store, rows: Floats, first: int, count: int) -> int:
    """Store `count` of the flattened rows, as an update each, and return the last one's slot."""
    slot, dimension = NONE, store.dimension
    for row in range(first, first + count):
        slot = _take_slot(store)
        if store.narrow:
            singles = store.singles[slot]
            for axis in range(dimension):
                singles[axis] = rows[row * dimension + axis]
        else:
            doubles = store.doubles[slot]
            for axis in range(dimension):
                doubles[axis] = rows[row * dimension + axis]
        point = store.points[slot]
        point.born, point.died = store.arrivals, ALIVE
        point.older, point.newer = store.newest, NONE
        if store.newest == NONE:
            store.oldest = slot
        else:
            store.points[store.newest].newer = slot
        store.newest = slot
        store.arrival_log[store.arrivals] = slot
        store.arrivals += 1
        entry = (store.arrivals + store.departures) % JOURNAL
        store.journal[entry], store.arrived[entry] = slot, store.arrivals
    return slot


@routine
def bury(store: Store, slot: int) -> int:
    """Delete a point, as one update, and return its arrival number."""
    point = store.points[slot]
    if point.older == NONE:
        store.oldest = point.newer
    else:
        store.points[point.older].newer = point.newer
    if point.newer == NONE:
        store.newest = point.older
    else:
        store.points[point.newer].older = point.older
    store.departures += 1
    point.died, point.newer = store.arrivals + store.departures, NONE
    if store.first_dead == NONE:
        store.first_dead = slot
    else:
        store.points[store.last_dead].newer = slot
    store.last_dead = slot
    entry = point.died % JOURNAL
    store.journal[entry], store.arrived[entry] = ~slot, store.arrivals
    return point.born


@kernel
def born(store: Store, slot: int) -> int:
    return store.points[slot].born


@kernel
def walk(store: Store, slot: int, count: int, slots: Ints) -> int:
    """List `count` live points by age, from `slot` on, and return the next one."""
    for index in range(count):
        slots[index] = slot
        slot = store.points[slot].newer
    return slot


@routine
def read(store: Store, slot: int, out: Floats, start: int) -> None:
    if store.narrow:
        singles = store.singles[slot]
        for axis in range(store.dimension):
            out[start + axis] = singles[axis]
    else:
        doubles = store.doubles[slot]
        for axis in range(store.dimension):
            out[start + axis] = doubles[axis]


@kernel
def read_many(store: Store, slots: Ints, count: int, out: Floats) -> None:
    for index in range(count):
        read(store, slots[index], out, index * store.dimension)
