"""The live points under their ids: the store, with everything that is kept beside it."""

import math
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kcactors.native import Floats, Ints, Object, Paged, Struct, export, kernel, routine, struct
from kcactors.options import Options
from kcactors.space.hashing import id_hash
from kcactors.space.id_table import IdTable, add_id, key_for, remove_id
from kcactors.space.journal import mark_move
from kcactors.space.metrics import CUSTOM, MetricSpace
from kcactors.space.store import (
    NONE,
    PointStore,
    append_points,
    copy_point,
    list_by_age,
    mark_deleted,
    read_points,
)
from kcactors.space.time_heap import TimeHeap, add_time, read_times, remove_time

_PIECE_POINTS = 1024
_PIECE_COORDINATES = 1 << 17


class NewPoints(NamedTuple):
    """Checked copies of points that are to be inserted, in order."""

    rows: NDArray[Any]  # Doubles, or bytes of 0 and 1, since a whole batch is held at once.
    objects: list[Any] | None  # Under a user's metric, for which `rows` is a column of zeros.
    times: list[float] | None  # Under max_age.

    @property
    def sample(self) -> Any:
        """The first of a user's objects, or None."""
        return self.objects[0] if self.objects else None

    def row_array(self) -> Floats:
        """The rows as kernels take them."""
        return np.asarray(self.rows, np.float64)

    def time_array(self) -> Floats:
        return np.array(self.times or (), np.float64)


NO_POINTS = NewPoints(np.zeros((0, 0)), None, None)


@struct
class LiveTables(Struct):
    """`LivePoints`, as kernels see it."""

    store: PointStore
    ids: IdTable
    heap: TimeHeap  # Only if it `has_times`.
    has_times: bool
    objects: Paged[Object]
    holds_objects: bool


@routine
def add_point(
    live: LiveTables, key: int, point_id: Object, rows: Floats, row: int, time: float, is_move: bool
) -> int:
    """Insert one of the flattened rows, and return its slot.

    If it `is_move`, the update before removed the same id, so that a center can follow it.
    """
    store = live.store
    slot = append_points(store, rows, row, 1)
    if live.has_times:
        add_time(live.heap, slot, time)
    if is_move:
        mark_move(store.journal, store.arrivals + store.deletions)
    add_id(live.ids, key, point_id, slot)
    return slot


@routine
def remove_point(live: LiveTables, slot: int) -> None:
    assert slot != NONE, "an id has changed its hash or its equality"
    remove_id(live.ids, slot)
    if live.has_times:
        remove_time(live.heap, slot)
    mark_deleted(live.store, slot)


_remove = export(remove_point)


@kernel
def _add(
    live: LiveTables,
    hashed: int,
    point_id: Object,
    row: Floats,
    time: float,
    is_move: bool,
    own: Object,
    leaving: int,
) -> None:
    if leaving != NONE:
        remove_point(live, leaving)
    slot = add_point(live, key_for(live.ids, hashed), point_id, row, 0, time, is_move)
    if live.holds_objects:
        live.objects[slot] = own


@kernel
def _preload(live: LiveTables, rows: Floats, times: Floats, count: int) -> None:
    for row in range(count):
        slot = append_points(live.store, rows, row, 1)
        if live.has_times:
            add_time(live.heap, slot, times[row])


class LivePoints:
    """Keeps the store, the id table and the time heap in step. Only the scheduler writes it.

    Each insertion and removal is made within one kernel. So even if an exception cuts a call short,
    the points are whole, and `items()` can still recover them.
    """

    def __init__(self, options: Options, dimension: int, sample: Any = None) -> None:
        """A user's numba function is compiled for points like the `sample`, if there is one."""
        self.tables = tables = LiveTables()
        self.store = tables.store = PointStore(dimension, options.point_type)
        self.space = MetricSpace(options.metric, self.store, sample)
        self.time_heap = None if options.max_age is None else TimeHeap(self.store)
        if self.time_heap is not None:
            tables.heap, tables.has_times = self.time_heap, True
        self.id_table = tables.ids = IdTable()
        self.holds_objects = tables.holds_objects = self.space.kind == CUSTOM
        tables.objects = self.space.objects
        self.dimension, self._point_type = dimension, np.dtype(options.point_type)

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
        row: Floats,
        time: float,
        is_move: bool,
        own: Any = None,
        leaving: int = NONE,
    ) -> None:
        """Insert one point; see `add_point`. Under a user's metric, the point is `own`.

        The point in the slot `leaving` is removed first, and no interrupt can come between the two.
        """
        _add(self.tables, id_hash(point_id), point_id, row, time, is_move, own, leaving)

    def remove(self, slot: int) -> None:
        _remove(self.tables, slot)

    def preload(self, points: NewPoints) -> None:
        """Write a bootstrap's points to the next unused slots. `adopt_ids` then makes them live."""
        first = self.store.slots_used
        self._make_room_in_store(len(points.rows))
        _preload(self.tables, points.row_array(), points.time_array(), len(points.rows))
        if points.objects is not None:
            self.space.objects.set_many(first, points.objects)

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
        self.id_table = self.tables.ids = table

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
        return self.id_table.ids.take(slots)

    def oldest_id(self) -> Hashable:
        """It is None if there are no points."""
        return self.id_at(self.store.oldest) if self.size else None

    def as_held(self, point_id: Hashable) -> Hashable:
        """The live id that equals this one, which may be of another type, or else this one."""
        slot = self.id_table.get(point_id)
        return point_id if slot is None else self.id_at(slot)

    def time_at(self, slot: int) -> float:
        assert self.time_heap is not None
        return self.time_heap.times[slot]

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

    def point_at(self, slot: int) -> Any:
        """A fresh copy of one point's coordinates, or a user's object."""
        if self.holds_objects:
            return self.space.objects[slot]
        row = np.empty(self.dimension)
        copy_point(self.store, slot, row, 0)
        return row.astype(self._point_type, copy=False)

    def points_at(self, slots: Ints) -> Any:
        """A fresh array of coordinates, or a tuple of a user's objects."""
        if self.holds_objects:
            return tuple(self.space.objects.take(slots))
        rows = np.empty((len(slots), self.store.dimension))
        read_points(self.store, slots, len(slots), rows)
        return rows.astype(self._point_type, copy=False)
