"""Plays batches against the live points without changing them, to accept or refuse each whole."""

import heapq
import math
from collections import deque
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from kcactors.errors import DuplicateId, UnknownId, brief
from kcactors.options import Options, change_options
from kcactors.runtime.admission.clock import check_jump
from kcactors.runtime.admission.plan import MOVING, REMOVING, NewOptions, Plan, Segment
from kcactors.runtime.admission.reader import (
    DELETE,
    DELETE_IF_LIVE,
    INSERT,
    BatchPiece,
    BatchReader,
)
from kcactors.runtime.messages import Operation
from kcactors.space.id_map import IdMap
from kcactors.space.journal import JOURNAL_SIZE
from kcactors.space.live_points import NO_POINTS, LivePoints
from kcactors.space.store import NONE, arrival_of, list_by_age

_REMOVED = -1  # In place of an arrival number.
_SEGMENT_LENGTH = JOURNAL_SIZE - 8  # The length is checked between items, which add a few updates.
_SCAN_PIECE = 4096
_OLDEST_PIECE = 32
# A server's own clock expires points in the background. More than one keeps a backlog shrinking.
_WALL_CLOCK_EVICTIONS = 4


def duplicate_id(point_id: Hashable) -> DuplicateId:
    return DuplicateId(f"id {brief(point_id)} is already live; upsert it, or delete it first")


def fixed_id(point_id: Hashable) -> DuplicateId:
    return DuplicateId(
        f"id {brief(point_id)} is a fixed center's; give the point another id, or change `fixed`"
    )


def unknown_id(point_id: Hashable) -> UnknownId:
    return UnknownId(f"id {brief(point_id)} is not live; pass missing_ok=True to ignore that")


class _Expiring(NamedTuple):
    """A point that may be the next to expire. The first two fields give the order."""

    time: float
    arrival: int
    heap_position: int  # In the live points' time heap, or NONE for a planned insertion.
    id: Hashable


class BatchPlanner:
    """Holds the state that the plans made so far would lead to, as differences from the live one.

    It costs time and memory in proportion to the plans, not to the live points. Those must not
    change while it is in use. Once `is_spoiled` after a refusal, it can plan no more.
    """

    def __init__(
        self, options: Options, live: LivePoints, clock: float, fixed_ids: IdMap | None
    ) -> None:
        self._fixed_ids = fixed_ids
        self._options, self._live, self._clock = options, live, clock
        self._window, self._max_age = options.window, options.max_age
        self._changed = IdMap()  # For each id that a plan touched: its arrival number, or _REMOVED.
        self._size, self._arrivals = live.size, live.store.arrivals
        self._update = live.store.arrivals + live.store.deletions
        # For `window`: the live points by age, and after them the planned insertions.
        self._next_oldest, self._listed, self._oldest_slots = live.store.oldest, 0, list[int]()
        self._planned_ids: deque[Hashable] = deque()
        # For `max_age`: a heap of the planned insertions, and of the top of the live time heap.
        self._expiring: list[_Expiring] = []
        self._consider_heap_entry(0)
        self.is_spoiled = False

    def require_clock(self, call: str) -> None:
        if self._max_age is None:
            raise ValueError(f"{call}() needs a time window; make the engine with max_age=SECONDS")

    def plan_updates(self, pieces: Iterable[BatchPiece], by_wall_clock: bool) -> Operation[Plan]:
        """Plan a batch. Times that are `by_wall_clock` may jump, and expire few points each."""
        plan, limit = self._begin_plan(), self._options.max_evictions
        if by_wall_clock:
            limit = min(limit or _WALL_CLOCK_EVICTIONS, _WALL_CLOCK_EVICTIONS)
        for number, (ids, kinds, points, columns) in enumerate(pieces):
            plan.columns = columns
            if number:
                yield None
            self._segment, row = Segment([], [], points), -1
            for point_id, kind in zip(ids, kinds, strict=True):
                if len(self._segment.ids) >= _SEGMENT_LENGTH:
                    self._end_segment()
                if kind in (DELETE, DELETE_IF_LIVE):
                    if self._is_live(point_id):
                        self._remove(point_id)
                    elif kind == DELETE:
                        raise unknown_id(point_id)
                    continue
                row += 1
                if points.times is not None:
                    time = points.times[row]
                    if time > self._clock and not by_wall_clock:
                        check_jump(self._options, self._clock, time, point_id)
                    yield from self._expire(time, limit)
                    if by_wall_clock:
                        self._evict_if_overdue(point_id)
                self._insert(point_id, kind, row)
            self._end_segment()
        return self._end_plan()

    def plan_expiry(self, now: float, limit: int | None) -> Operation[Plan]:
        self._begin_plan()
        yield from self._expire(now, limit)
        return self._end_plan()

    def plan_rewind(self, now: float) -> Operation[Plan]:
        """Plan to set the clock back to `now`, and to evict later points in order of arrival."""
        self._begin_plan()
        if now >= self._clock:
            return self._end_plan()
        live, self._clock, self.is_spoiled = self._live, now, True
        for slots in live.by_age(_SCAN_PIECE):
            for point_id in live.ids_at(slots[live.times_at(slots) > now]):
                if self._changed.get(point_id) is None:
                    yield from self._evict_and_yield(point_id)
            yield None
        later = [one for one in self._expiring if one.time > now and one.heap_position == NONE]
        for planned in sorted(later, key=lambda one: one.arrival):
            if self._changed.get(planned.id) == planned.arrival:
                yield from self._evict_and_yield(planned.id)
        return self._end_plan()

    def withdraw_last_plan(self) -> None:
        """Note that the last plan will not be carried out, so that no other is built on it."""
        self.is_spoiled = True

    def plan_options(self, changes: Mapping[str, Any], reader: BatchReader) -> Operation[Plan]:
        """Plan `reconfigure`, with the evictions that narrower windows need. No plan may follow."""
        plan, old = self._begin_plan(), self._options
        dimension, plan.columns = reader.dimension, reader.columns
        if callable(old.metric):
            dimension = None
        elif self._size == 0 and "dimension" in changes and changes["dimension"] != dimension:
            dimension = plan.columns = None
        new = change_options(old, changes, dimension, plan.columns)
        self._check_points_allow(new, dimension)
        if "fixed" in changes:
            reader.try_metric_on(new.fixed)
        plan.new_options = NewOptions(new, new.dimension or dimension)
        if new.max_age is None:
            self._clock = -math.inf
        elif old.max_age is not None and new.max_age < old.max_age:
            self._max_age = new.max_age
            yield from self._expire(self._clock, None)
        while self._size > (new.window or self._size):
            yield from self._evict_and_yield(self._oldest_id())
        return self._end_plan()

    def _check_points_allow(self, new: Options, dimension: int | None) -> None:
        for point_id in new.fixed.ids if new.fixed else ():
            if self._is_live(point_id):
                raise DuplicateId(
                    f"the fixed center {brief(point_id)} has a live point's id; delete that first"
                )
        if not self._size:
            return
        remedy = f"the engine has {self._size:,} points; delete them first, or make a new engine"
        if new.dimension not in (None, dimension):
            raise ValueError(f"dimension={new.dimension} cannot replace {dimension} while {remedy}")
        if new.max_age is not None and self._max_age is None:
            raise ValueError(f"max_age={new.max_age:g} needs each point's time, but {remedy}")

    def free_gradually(self) -> Iterator[None]:
        """Free a large batch's records a few thousand at a time, so that the host gets turns."""
        yield from self._changed.free_gradually()
        while len(self._planned_ids) > _SCAN_PIECE:
            for _ in range(_SCAN_PIECE):
                self._planned_ids.pop()
            yield
        while len(self._expiring) > _SCAN_PIECE:
            del self._expiring[-_SCAN_PIECE:]
            yield

    def _begin_plan(self) -> Plan:
        assert not self.is_spoiled
        self._plan, self._segment = Plan(self._update), Segment([], [], NO_POINTS)
        return self._plan

    def _end_plan(self) -> Plan:
        self._end_segment()
        self._plan.clock, self.is_spoiled = self._clock, False
        return self._plan

    def _end_segment(self) -> None:
        if self._segment.ids:
            self._update += len(self._segment.ids)
            self._plan.segments.append(self._segment)
            self._segment = Segment([], [], self._segment.points)

    def _is_live(self, point_id: Hashable) -> bool:
        arrival = self._changed.get(point_id)
        if arrival is None:
            return self._live.id_table.get(point_id) is not None
        return arrival != _REMOVED

    def _insert(self, point_id: Hashable, kind: int, row: int) -> None:
        is_live, times = self._is_live(point_id), self._segment.points.times
        if is_live and kind == INSERT:
            raise duplicate_id(point_id)
        if self._fixed_ids is not None and self._fixed_ids.get(point_id) is not None:
            raise fixed_id(point_id)
        if times is not None:
            if self._is_too_old(times[row]):
                # A late upsert is dropped whole, or it would cost the id its newer position.
                self._plan.late += 1
                if not is_live:
                    self._plan.evicted.append(point_id)
                return
            heapq.heappush(self._expiring, _Expiring(times[row], self._arrivals, NONE, point_id))
        if is_live:
            self._remove(point_id, MOVING)
        elif self._size == self._window:
            self._evict(self._oldest_id())
        self._planned_ids.append(point_id)
        self._changed.put(point_id, self._arrivals)
        self._arrivals += 1
        self._size += 1
        self._segment.ids.append(point_id)
        self._segment.rows.append(row)
        self.is_spoiled = True

    def _remove(self, point_id: Hashable, marker: int = REMOVING) -> None:
        self._changed.put(point_id, _REMOVED)
        self._size -= 1
        self._segment.ids.append(point_id)
        self._segment.rows.append(marker)
        self.is_spoiled = True

    def _evict(self, point_id: Hashable) -> None:
        self._remove(point_id)
        self._plan.evicted.append(point_id)

    def _evict_and_yield(self, point_id: Hashable) -> Operation[None]:
        """One of a run of evictions, which may be long."""
        self._evict(point_id)
        if len(self._segment.ids) >= _SEGMENT_LENGTH:
            self._end_segment()
            yield None

    def _oldest_id(self) -> Hashable:
        """The next id that `window` evicts. Those that a plan removed or moved are passed over."""
        while self._oldest_slots or self._list_oldest():
            point_id = self._live.id_at(self._oldest_slots.pop())
            if self._changed.get(point_id) is None:
                return point_id
        while True:
            arrival = self._arrivals - len(self._planned_ids)
            point_id = self._planned_ids.popleft()
            if self._changed.get(point_id) == arrival:
                return point_id

    def _list_oldest(self) -> bool:
        """List the next few live slots, the oldest last. Say whether any were left."""
        slots = np.empty(min(_OLDEST_PIECE, self._live.size - self._listed), np.int64)
        self._next_oldest = list_by_age(self._live.store, self._next_oldest, len(slots), slots)
        self._listed += len(slots)
        self._oldest_slots = slots[::-1].tolist()
        return bool(self._oldest_slots)

    def _is_too_old(self, time: float) -> bool:
        assert self._max_age is not None
        return self._clock - time >= self._max_age

    def _expire(self, now: float, limit: int | None) -> Operation[None]:
        """Move the clock on to `now`, and evict up to `limit` points, earliest first."""
        if now > self._clock:
            self._clock, self.is_spoiled = now, True
        while self._expiring and self._is_too_old(self._expiring[0].time) and limit != 0:
            _, arrival, position, point_id = heapq.heappop(self._expiring)
            if position != NONE:
                self._consider_heap_entry(2 * position + 1)
                self._consider_heap_entry(2 * position + 2)
            is_current = self._changed.get(point_id) == (arrival if position == NONE else None)
            if is_current:
                limit = None if limit is None else limit - 1
                yield from self._evict_and_yield(point_id)

    def _evict_if_overdue(self, point_id: Hashable) -> None:
        """An id may be inserted again once it is too old, however far behind the expiry is."""
        slot, heap = self._live.id_table.get(point_id), self._live.time_heap
        if slot is None or heap is None or self._changed.get(point_id) is not None:
            return
        if self._is_too_old(heap.times[slot]):
            self._evict(point_id)

    def _consider_heap_entry(self, position: int) -> None:
        """Copy an entry of the live time heap, once its parent has been passed."""
        live, heap = self._live, self._live.time_heap
        if heap is not None and position < heap.size:
            slot = heap.slots[position]
            arrival, point_id = arrival_of(live.store, slot), live.id_at(slot)
            heapq.heappush(self._expiring, _Expiring(heap.times[slot], arrival, position, point_id))
