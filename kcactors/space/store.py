"""The point store: coordinates, and when each point came and went."""

from typing import Any

from kcactors.native import (
    Floats,
    Int32,
    Ints,
    Matrix,
    Paged,
    Struct,
    export,
    kernel,
    routine,
    struct,
)
from kcactors.native.paged import PAGE, Pages
from kcactors.native.structs import Float32
from kcactors.space.bits import pack, packed_width, unpack
from kcactors.space.journal import ARRIVAL, DELETION, Journal, Moment, record_update

NONE = -1  # No slot, row or seat.
NEVER = 2**63 - 1  # Later than any update.


@struct
class PointRecord(Struct):
    arrival: int  # How many points arrived before it.
    deleted_at: int  # The update that deleted it, or NEVER.
    # Live points are linked by age. Deleted ones queue for reuse through `newer`.
    older: Int32
    newer: Int32


@struct
class PointStore(Struct):
    """Holds each point in a numbered *slot*, by which all actors refer to it.

    Only the scheduler writes it, and it may write up to JOURNAL_SIZE updates ahead of the other
    actors. From a point's `arrival` and `deleted_at` they can tell whether it was live at the
    update that they have reached. `arrival` also reveals that a slot in an old list was reused.

    Invariant: a slot is reused only if its point was deleted by update `reusable_through`.
    """

    dimension: int
    is_float32: bool
    is_packed: bool  # Whether the coordinates are `bits`, which are in `doubles`.
    doubles: Matrix[float]  # The coordinates by slot are in one of these two.
    singles: Matrix[Float32]
    points: Paged[PointRecord]
    arrival_log: Paged[Int32]  # The slot of each recent arrival, by its number.
    journal: Journal
    arrivals: int
    deletions: int
    slots_used: int  # By live and deleted points together.
    oldest: int  # The ends of the list of live points.
    newest: int
    first_deleted: int  # The ends of the queue of deleted points.
    last_deleted: int
    reusable_through: int

    def __init__(self, dimension: int, dtype: str) -> None:
        self.dimension, self.is_float32 = dimension, dtype == "float32"
        self.is_packed = dtype == "uint8"
        self.doubles = Matrix(float, packed_width(dimension) if self.is_packed else dimension)
        self.singles = Matrix(Float32, dimension)
        self.points, self.arrival_log, self.journal = Paged(PointRecord), Paged(Int32), Journal()
        self.arrival_limit = 0  # Arrivals up to this count need no call to `make_room`.
        self._columns: list[Pages] = [self.points]
        self.forget_slots()

    @property
    def now(self) -> Moment:
        return Moment(self.arrivals, self.deletions)

    def column(self, item: Any) -> Paged[Any]:
        """A zeroed array by slot that grows with the store. The caller owns its contents."""
        column: Paged[Any] = Paged(item, zeroed=True)
        column.reserve(self.points.capacity)
        self._columns.append(column)
        return column

    def make_room(self, count: int) -> int:
        """Provide for `count` more arrivals, and return the number of slots provided for."""
        slots = self.slots_used + count
        coordinates = self.singles if self.is_float32 else self.doubles
        coordinates.reserve(slots)
        # Each column takes its page at a different size, so that no update pays for all.
        for stagger, column in enumerate(self._columns):
            column.reserve(slots + stagger * PAGE // 16)
        self.arrival_log.reserve(self.arrivals + count)
        self.arrival_limit = self.arrivals + count
        return slots

    def allow_reuse(self, update: int) -> None:
        """Note that no actor needs the points that were deleted up to `update`."""
        self.reusable_through = update

    def forget_slots(self) -> None:
        """Start again from slot 0. The store must be empty, with no build running."""
        assert self.arrivals == self.deletions
        self.oldest = self.newest = self.first_deleted = self.last_deleted = NONE
        self.slots_used = self.arrival_limit = 0


@routine
def _take_slot(store: PointStore) -> int:
    slot = store.first_deleted
    if slot == NONE or store.points[slot].deleted_at > store.reusable_through:
        store.slots_used += 1
        return store.slots_used - 1
    store.first_deleted = store.points[slot].newer
    return slot


@routine
def append_points(store: PointStore, rows: Floats, first: int, count: int) -> int:
    """Store `count` of the flattened rows, as an update each, and return the last one's slot."""
    slot, dimension = NONE, store.dimension
    for row in range(first, first + count):
        slot = _take_slot(store)
        if store.is_float32:
            singles = store.singles[slot]
            for axis in range(dimension):
                singles[axis] = rows[row * dimension + axis]
        elif store.is_packed:
            pack(rows, row * dimension, dimension, store.doubles[slot])
        else:
            doubles = store.doubles[slot]
            for axis in range(dimension):
                doubles[axis] = rows[row * dimension + axis]
        point = store.points[slot]
        point.arrival, point.deleted_at = store.arrivals, NEVER
        point.older, point.newer = store.newest, NONE
        if store.newest == NONE:
            store.oldest = slot
        else:
            store.points[store.newest].newer = slot
        store.newest = slot
        store.arrival_log[store.arrivals] = slot
        store.arrivals += 1
        record_update(store.journal, ARRIVAL, slot, store.arrivals, store.deletions)
    return slot


@routine
def mark_deleted(store: PointStore, slot: int) -> None:
    """Delete a point, as one update. Its coordinates stay."""
    point = store.points[slot]
    assert point.deleted_at == NEVER
    if point.older == NONE:
        store.oldest = point.newer
    else:
        store.points[point.older].newer = point.newer
    if point.newer == NONE:
        store.newest = point.older
    else:
        store.points[point.newer].older = point.older
    store.deletions += 1
    point.deleted_at, point.newer = store.arrivals + store.deletions, NONE
    if store.first_deleted == NONE:
        store.first_deleted = slot
    else:
        store.points[store.last_deleted].newer = slot
    store.last_deleted = slot
    record_update(store.journal, DELETION, slot, store.arrivals, store.deletions)


@kernel
def arrival_of(store: PointStore, slot: int) -> int:
    return store.points[slot].arrival


@kernel
def list_by_age(store: PointStore, slot: int, count: int, slots: Ints) -> int:
    """List `count` live points from `slot` on, oldest first, and return the next one."""
    for index in range(count):
        slots[index] = slot
        slot = store.points[slot].newer
    return slot


@routine
def read_point(store: PointStore, slot: int, out: Floats, start: int) -> None:
    if store.is_float32:
        singles = store.singles[slot]
        for axis in range(store.dimension):
            out[start + axis] = singles[axis]
    elif store.is_packed:
        unpack(store.doubles[slot], store.dimension, out, start)
    else:
        doubles = store.doubles[slot]
        for axis in range(store.dimension):
            out[start + axis] = doubles[axis]


copy_point = export(read_point)


@kernel
def read_points(store: PointStore, slots: Ints, count: int, out: Floats) -> None:
    for index in range(count):
        read_point(store, slots[index], out, index * store.dimension)
