"""The live points under their ids: the store, with everything that is kept beside it."""

import math
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from kcactors.native import Floats, Ints, kernel
from kcactors.options import Options
from kcactors.space.id_table import IdTable, remove_id
from kcactors.space.journal import mark_move
from kcactors.space.metrics import CUSTOM, MetricSpace
from kcactors.space.store import PointStore, append_points, list_by_age, mark_deleted, read_points
from kcactors.space.time_heap import TimeHeap, add_time, read_times, remove_time

_PIECE_POINTS = 1024
_PIECE_COORDINATES = 1 << 17


class NewPoints(NamedTuple):
    """Checked copies of points that are to be inserted, in order."""

    rows: Floats
    objects: list[Any] | None  # Under a user's metric, for which `rows` is a column of zeros.
    times: list[float] | None  # Under max_age.


NO_POINTS = NewPoints(np.zeros((0, 0)), None, None)


@kernel
def _remove(table: IdTable, store: PointStore, slot: int) -> int:
    remove_id(table, slot)
    return mark_deleted(store, slot)


@kernel
def _remove_timed(table: IdTable, heap: TimeHeap, slot: int) -> int:
    remove_id(table, slot)
    remove_time(heap, slot)
    return mark_deleted(heap.store, slot)


class LivePoints:
    """Keeps the store, the id table and the time heap in step. Only the scheduler calls it.

    Even if an exception cuts a write short, the oldest `size` points are whole, so `items()` can
    still recover them. That is because a removal is one kernel, and an insertion adds its id last.
    """

    def __init__(self, options: Options, dimension: int) -> None:
        self.store = PointStore(dimension, options.dtype)
        self.space = MetricSpace(options.metric, self.store)
        self.time_heap = None if options.max_age is None else TimeHeap(self.store)
        self.id_table = IdTable()
        self.holds_objects = self.space.kind == CUSTOM

    @property
    def size(self) -> int:
        return self.id_table.size

    @property
    def piece(self) -> int:
        """How many points to read before the host's tasks need a turn."""
        return min(_PIECE_POINTS, max(1, _PIECE_COORDINATES // self.store.dimension))

    def make_room(self, count: int) -> None:
        """Provide for `count` more arrivals."""
        self.id_table.reserve(self._make_room_in_store(count))

    def _make_room_in_store(self, count: int) -> int:
        slots = self.store.make_room(count)
        if self.holds_objects:
            self.space.objects.reserve(slots)
        return slots

    def add(
        self,
        point_id: Hashable,
        rows: Floats,
        row: int,
        objects: list[Any] | None = None,
        times: list[float] | None = None,
    ) -> None:
        """Insert one row, with its user's object and its time if the engine keeps those."""
        slot = append_points(self.store, rows, row, 1)
        if objects is not None:
            self.space.objects[slot] = objects[row]
        if times is not None and self.time_heap is not None:
            add_time(self.time_heap, slot, times[row])
        self.id_table.add(point_id, slot)

    def remove(self, slot: int) -> int:
        """Delete a live point, and return its arrival number."""
        if self.time_heap is None:
            return _remove(self.id_table, self.store, slot)
        return _remove_timed(self.id_table, self.time_heap, slot)

    def slot_of(self, point_id: Hashable) -> int:
        """The slot of an id that is live. A window evicts the oldest, so that is tried first."""
        oldest = self.store.oldest
        slot = oldest if self.id_table.ids[oldest] is point_id else self.id_table.get(point_id)
        assert slot is not None
        return slot

    def mark_move(self) -> None:
        """Note that the last two updates were one upsert, so that a center can follow its id."""
        mark_move(self.store.journal, self.store.arrivals + self.store.deletions)

    def preload(self, points: NewPoints) -> None:
        """Write a bootstrap's points to the next unused slots. `adopt_ids` then makes them live."""
        first = self.store.slots_used
        self._make_room_in_store(len(points.rows))
        append_points(self.store, points.rows, 0, len(points.rows))
        if points.objects is not None:
            self.space.objects.set_many(first, points.objects)
        if self.time_heap is not None:
            for slot, time in enumerate(points.times or (), first):
                add_time(self.time_heap, slot, time)

    def copy_from(self, other: "LivePoints") -> Iterator[None]:
        """Take all of another's points, in their order, a piece at a time. This must be new."""
        table = IdTable()
        for slots in other.by_age(other.piece):
            self.preload(other.copy_at(slots, with_times=self.time_heap is not None))
            table.extend(other.ids_at(slots))
            yield
        self.adopt_ids(table)

    def adopt_ids(self, table: IdTable) -> None:
        assert table.size == self.store.slots_used
        table.reserve(self.store.slots_used + self.store.arrival_limit - self.store.arrivals)
        self.id_table = table

    def by_age(self, piece: int) -> Iterator[Ints]:
        """The live slots, oldest first, up to `piece` at a time."""
        slot, size = self.store.oldest, self.size
        for start in range(0, size, piece):
            slots = np.empty(min(piece, size - start), np.int64)
            slot = list_by_age(self.store, slot, len(slots), slots)
            yield slots

    def id_at(self, slot: int) -> Hashable:
        point_id: Hashable = self.id_table.ids[slot]
        return point_id

    def ids_at(self, slots: Ints) -> list[Hashable]:
        ids = self.id_table.ids
        return [ids[slot] for slot in slots.tolist()]

    def times_at(self, slots: Ints) -> Floats:
        assert self.time_heap is not None
        times = np.empty(len(slots))
        read_times(self.time_heap, slots, len(slots), times)
        return times

    def copy_at(self, slots: Ints, with_times: bool) -> NewPoints:
        """Live points, in the form in which they can be written to another store."""
        points = self.points_at(slots)
        times = self.times_at(slots).tolist() if with_times else None
        if self.holds_objects:
            return NewPoints(np.zeros((len(slots), 1)), list(points), times)
        return NewPoints(points.astype(np.float64, copy=False), None, times)

    def newest_point(self) -> NewPoints:
        return self.copy_at(np.array([self.store.newest], np.int64), with_times=False)

    def earliest_time(self) -> float:
        """The time of the next point to expire, or infinity if none will."""
        heap = self.time_heap
        return heap.times[heap.slots[0]] if heap is not None and heap.size else math.inf

    def points_at(self, slots: Ints) -> Any:
        """A fresh array of coordinates, or a tuple of a user's objects."""
        if self.holds_objects:
            return tuple(self.space.objects[slot] for slot in slots.tolist())
        rows = np.empty((len(slots), self.store.dimension))
        read_points(self.store, slots, len(slots), rows)
        return rows.astype(np.float32) if self.store.is_float32 else rows
