"""The point store: coordinates, and when each point came and went."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kcactors.metrics.base import Metric
from kcactors.native import (
    Floats,
    Int32,
    Ints,
    Matrix,
    Object,
    Paged,
    Struct,
    kernel,
    lanes,
    routine,
    struct,
)
from kcactors.native.paged import Pages
from kcactors.native.structs import Float32
from kcactors.space.bits import pack, unpack
from kcactors.space.journal import ARRIVAL, DELETION, Journal, Moment
from kcactors.space.object_column import ObjectColumn

NONE = -1  # No slot, row or seat.
NEVER = 2**63 - 1  # Later than any update.
ROOM = 1536  # The arrivals for which room is made at a time.


@struct
class PointRecord(Struct):
    """When a slot's point came and went."""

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
    holds_objects: bool  # Whether the points are a user's `objects` instead.
    objects: ObjectColumn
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
    arrival_limit: int  # Arrivals up to this count need no call to `reserve_points`.

    def __init__(self, metric: Metric, dimension: int, dtype: str) -> None:
        self.dimension = dimension
        self.point_type = np.dtype(metric.point_type(dtype))
        self.is_float32 = self.point_type == np.float32
        self.is_packed = metric.has_bits
        self.holds_objects = metric.holds_objects
        self.doubles = Matrix(float, metric.width(dimension) if self.is_packed else dimension)
        self.singles = Matrix(Float32, dimension)
        self.objects = ObjectColumn()
        self.points = Paged(PointRecord)
        self.arrival_log = Paged(Int32)
        self.journal = Journal()
        for pages in (self.points, self.doubles, self.singles):
            pages.skip_zeroing()
        self._columns: list[Pages] = [self.points]
        self.forget_slots()

    def __getstate__(self) -> dict[str, Any]:
        for pages in (self.points, self.doubles, self.singles):
            pages.wipe_from(self.slots_used)
        return super().__getstate__()

    @property
    def now(self) -> Moment:
        return Moment(self.arrivals, self.deletions)

    def column(self, item: Any) -> Paged[Any]:
        """A zeroed array by slot that grows with the store. The caller owns its contents."""
        column: Paged[Any] = Paged(item, zeroed=True)
        column.reserve(self.points.capacity)
        self._columns.append(column)
        return column

    def extend_towards(self, count: int) -> bool:
        """Take one page for the records of `count` more arrivals. Say whether one was missing."""
        needed = self.slots_used + count
        has_extended = any(column.extend_towards(needed) for column in self._columns)
        return has_extended or self.arrival_log.extend_towards(self.arrivals + count)

    def reserve_points(self, count: int) -> None:
        """Provide for their coordinates, which may be far larger."""
        coordinates = self.singles if self.is_float32 else self.doubles
        (self.objects if self.holds_objects else coordinates).reserve(self.slots_used + count)
        self.arrival_limit = self.arrivals + count

    def borrow(self, rows: NDArray[Any]) -> None:
        """Take an array as the coordinates of the first slots. Nothing can arrive after that."""
        (self.singles if self.is_float32 else self.doubles).borrow(rows)

    @property
    def paged_arrays(self) -> list[Pages]:
        return [*self._columns, self.doubles, self.singles, self.objects, self.arrival_log]

    def trim_arrival_log(self, needed: int) -> None:
        """Free some of what lies before the arrival `needed`."""
        self.arrival_log.forget_before(min(needed, self.arrivals))

    def allow_reuse(self, update: int) -> None:
        """Note that no actor needs the points that were deleted up to `update`."""
        self.reusable_through = update

    def forget_slots(self) -> None:
        """Start again from slot 0. The store must be empty, with no build running."""
        assert self.arrivals == self.deletions
        self.oldest = self.newest = self.first_deleted = self.last_deleted = NONE
        self.slots_used = self.arrival_limit = 0

    @routine
    def _take_slot(self) -> int:
        slot = self.first_deleted
        if slot == NONE or self.points[slot].deleted_at > self.reusable_through:
            self.slots_used += 1
            return self.slots_used - 1
        self.first_deleted = self.points[slot].newer
        return slot

    @routine
    def append(self, rows: Floats, row: int, own: Object) -> int:
        """Store one of the flattened rows, or a user's `own` object, and return its slot."""
        assert self.arrivals < min(self.arrival_limit, self.arrival_log.capacity)
        slot = self._take_slot()
        dimension = self.dimension
        if self.holds_objects:
            self.objects[slot] = own
        elif self.is_float32:
            singles = self.singles[slot]
            for axis in range(dimension):
                singles[axis] = rows[row * dimension + axis]
        elif self.is_packed:
            pack(rows, row * dimension, dimension, self.doubles[slot])
        else:
            doubles = self.doubles[slot]
            for axis in range(dimension):
                doubles[axis] = rows[row * dimension + axis]
        point = self.points[slot]
        point.arrival = self.arrivals
        point.deleted_at = NEVER
        point.older = self.newest
        point.newer = NONE
        if self.newest == NONE:
            self.oldest = slot
        else:
            self.points[self.newest].newer = slot
        self.newest = slot
        self.arrival_log[self.arrivals] = slot
        self.arrivals += 1
        self.journal.record(ARRIVAL, slot, self.arrivals, self.deletions)
        return slot

    @routine
    def mark_deleted(self, slot: int) -> None:
        """Delete a point, as one update. Its coordinates stay."""
        point = self.points[slot]
        assert point.deleted_at == NEVER
        if point.older == NONE:
            self.oldest = point.newer
        else:
            self.points[point.older].newer = point.newer
        if point.newer == NONE:
            self.newest = point.older
        else:
            self.points[point.newer].older = point.older
        self.deletions += 1
        point.deleted_at = self.arrivals + self.deletions
        point.newer = NONE
        if self.first_deleted == NONE:
            self.first_deleted = slot
        else:
            self.points[self.last_deleted].newer = slot
        self.last_deleted = slot
        self.journal.record(DELETION, slot, self.arrivals, self.deletions)

    @kernel
    def arrival_of(self, slot: int) -> int:
        return self.points[slot].arrival

    @kernel
    def read_arrivals(self, slots: Ints, count: int, arrivals: Ints) -> None:
        for index in range(count):
            arrivals[index] = self.points[slots[index]].arrival

    @kernel
    def list_by_age(self, slot: int, count: int, slots: Ints) -> int:
        """List `count` live points from `slot` on, oldest first, and return the next one."""
        for index in range(count):
            slots[index] = slot
            slot = self.points[slot].newer
        return slot

    @kernel
    def keep_live(self, slots: Ints, count: int) -> int:
        """Move those of the slots whose points are live to the front, and count them."""
        kept = 0
        for index in range(count):
            slots[kept] = slots[index]
            kept += self.points[slots[kept]].deleted_at == NEVER
        return kept

    @kernel
    def read_point(self, slot: int, out: Floats, start: int) -> None:
        if self.is_float32:
            singles = self.singles[slot]
            for axis in range(self.dimension):
                out[start + axis] = singles[axis]
        elif self.is_packed:
            unpack(self.doubles[slot], self.dimension, out, start)
        else:
            doubles = self.doubles[slot]
            for axis in range(self.dimension):
                out[start + axis] = doubles[axis]

    @kernel
    def read_points(self, slots: Ints, count: int, out: Floats) -> None:
        for index in range(count):
            self.read_point(slots[index], out, index * self.dimension)

    @routine
    def prefetch(self, slot: int) -> None:
        if self.holds_objects:
            return
        if self.is_float32:
            lanes.prefetch(self.singles, slot)
        else:
            lanes.prefetch(self.doubles, slot)
