"""The live points under their ids: the store, with everything that is kept beside it."""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kcactors.inputs.hashing import id_hashes
from kcactors.native import Floats, Ints, Object, Objects, Struct, kernel, routine, struct
from kcactors.options import Options
from kcactors.space.id_table import IdTable
from kcactors.space.metric_space import MetricSpace
from kcactors.space.object_column import object_array
from kcactors.space.store import NONE, PointStore
from kcactors.space.time_heap import TimeHeap

# In place of a row to insert: the id is removed. After MOVING, the next update inserts it again.
REMOVING, MOVING = -1, -2

_PIECE_POINTS = 512
_PIECE_COORDINATES = 1 << 15


class NewPoints(NamedTuple):
    """Checked copies of points that are to be inserted, in order."""

    rows: NDArray[Any]  # Doubles, or bytes of 0 and 1, since a whole batch is held at once.
    objects: list[Any] | None  # Under a user's metric, for which `rows` is a column of zeros.
    times: Sequence[float] | None  # Under max_age.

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


class Segment(NamedTuple):
    """Consecutive updates. Unless they are preloaded, they fit in the store's journal together."""

    ids: Objects
    keys: Ints  # By which an `IdTable` finds them.
    rows: Ints  # For each id: the row of `points` to insert, or REMOVING, or MOVING.
    points: NewPoints


@struct
class LivePoints(Struct):
    """Keeps the store, the id table and the time heap in step. Only the scheduler writes it.

    Each segment is written within one kernel. So even if an exception cuts a call short, the points
    are whole, and `items()` can still recover them.
    """

    store: PointStore
    id_table: IdTable
    has_times: bool
    time_heap: TimeHeap  # Only if it `has_times`.

    def __init__(self, options: Options, dimension: int, sample: Any = None) -> None:
        self.space = MetricSpace(options.metric, dimension, options.dtype, sample)
        self.store = self.space.store
        self.id_table = IdTable()
        self.holds_objects = self.space.holds_objects
        self.has_times = options.max_age is not None
        if self.has_times:
            self.time_heap = TimeHeap(self.store)

    @property
    def size(self) -> int:
        return self.id_table.size

    @property
    def piece(self) -> int:
        """How many points to read before the host's tasks need a turn."""
        return min(_PIECE_POINTS, max(1, _PIECE_COORDINATES // self.store.dimension))

    def make_room(self, count: int) -> None:
        """Provide for `count` more arrivals."""
        while self.store.extend_towards(count):
            pass
        self.store.reserve_points(count)
        self.id_table.reserve(self.store.slots_used + count)

    def all_pages(self) -> list[NDArray[Any]]:
        table = self.id_table
        arrays = [*self.store.paged_arrays, table.heads, table.entries, table.ids]
        return [page for array in arrays for page in array.all_pages()]

    def write_segment(self, segment: Segment) -> None:
        ids, keys, rows, points = segment
        objects = object_array(points.objects or ())
        self.write(ids, keys, rows, len(ids), points.row_array(), points.time_array(), objects)

    @kernel
    def write(
        self,
        ids: Objects,
        keys: Ints,
        rows: Ints,
        count: int,
        coordinates: Floats,
        times: Floats,
        objects: Objects,
    ) -> None:
        """`write_segment`, with the segment taken apart."""
        store = self.store
        for index in range(count):
            key, point_id, row = keys[index], ids[index], rows[index]
            if row in (REMOVING, MOVING):
                self._remove(self.id_table.find(key, point_id))
                continue
            slot = store.append(coordinates, row, objects[row] if store.holds_objects else point_id)
            self.id_table.add(key, point_id, slot)
            if self.has_times:
                self.time_heap.add(slot, times[row])
            if index > 0 and rows[index - 1] == MOVING:  # So that a center can follow its id.
                store.journal.mark_move(store.arrivals + store.deletions)

    @routine
    def _remove(self, slot: int) -> None:
        assert slot != NONE, "an id has changed its hash or its equality"
        self.id_table.remove(slot)
        if self.has_times:
            self.time_heap.remove(slot)
        self.store.mark_deleted(slot)

    def preload(self, segment: Segment) -> None:
        """Write insertions that the actors will take up all at once."""
        self.make_room(len(segment.ids))
        self.write_segment(segment)

    def copy_from(self, other: "LivePoints") -> Iterator[None]:
        """Take all of another's points, in their order, a piece at a time. This must be new."""
        for slots in other.by_age(other.piece):
            ids = other.ids_at(slots)
            keys = self.id_table.keys_of(id_hashes(ids))
            points = other.copy_at(slots, with_times=self.has_times)
            self.preload(Segment(object_array(ids), keys, np.arange(len(ids)), points))
            yield

    def by_age(self, piece: int) -> Iterator[Ints]:
        """The live slots, oldest first, up to `piece` at a time."""
        slot = self.store.oldest
        size = self.size
        for start in range(0, size, piece):
            slots = np.empty(min(piece, size - start), np.int64)
            slot = self.store.list_by_age(slot, len(slots), slots)
            yield slots

    @kernel
    def id_at(self, slot: int) -> Object:
        return self.id_table.ids[slot]

    def ids_at(self, slots: Ints) -> list[Hashable]:
        return self.id_table.ids.take(slots)

    def oldest_id(self) -> Hashable:
        """It is None if there are no points."""
        return self.id_at(self.store.oldest) if self.size else None

    def as_held(self, point_id: Hashable) -> Hashable:
        """The live id that equals this one, which may be of another type, or else this one."""
        slot = self.id_table.get(point_id)
        return point_id if slot is None else self.id_at(slot)

    def times_at(self, slots: Ints) -> Floats:
        times = np.empty(len(slots))
        self.time_heap.read_times(slots, len(slots), times)
        return times

    def arrivals_at(self, slots: Ints) -> Ints:
        arrivals = np.empty(len(slots), np.int64)
        self.store.read_arrivals(slots, len(slots), arrivals)
        return arrivals

    def copy_at(self, slots: Ints, with_times: bool) -> NewPoints:
        """Live points, in the form in which they can be written to another store."""
        points = self.points_at(slots)
        times = self.times_at(slots).tolist() if with_times else None
        if self.holds_objects:
            return NewPoints(np.zeros((len(slots), 1)), list(points), times)
        return NewPoints(points.astype(np.float64, copy=False), None, times)

    def newest_point(self) -> NewPoints:
        return self.copy_at(np.array([self.store.newest], np.int64), with_times=False)

    def newest_object(self) -> Any:
        return self.store.objects[self.store.newest]

    def earliest_time(self) -> float:
        """The time of the next point to expire, or infinity if none will."""
        if not (self.has_times and self.size):
            return math.inf
        return self.time_heap.times[self.time_heap.slots[0]]

    def point_at(self, slot: int) -> Any:
        """A fresh copy of one point's coordinates, or a user's object."""
        if self.holds_objects:
            return self.space.objects[slot]
        row = np.empty(self.store.dimension)
        self.store.read_point(slot, row, 0)
        return row.astype(self.store.point_type, copy=False)

    def points_at(self, slots: Ints) -> Any:
        """A fresh array of coordinates, or a tuple of a user's objects."""
        if self.holds_objects:
            return tuple(self.space.objects.take(slots))
        rows = np.empty((len(slots), self.store.dimension))
        self.store.read_points(slots, len(slots), rows)
        return rows.astype(self.store.point_type, copy=False)
