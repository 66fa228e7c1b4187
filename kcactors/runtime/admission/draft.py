"""The planner's kernels, which play updates against the live points without changing those."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from kcactors.native import (
    Floats,
    Int32,
    Ints,
    Object,
    Objects,
    Paged,
    Struct,
    export,
    kernel,
    routine,
    struct,
)
from kcactors.runtime.admission.expiry_queue import ExpiryQueue, pop, push, push_live
from kcactors.runtime.admission.plan import DELETE, DELETE_IF_LIVE, INSERT, MOVING, REMOVING
from kcactors.space.id_table import KEPT_ITEMS, IdTable, add_id, find_id, key_for
from kcactors.space.journal import JOURNAL_SIZE
from kcactors.space.live_points import LiveTables
from kcactors.space.store import NONE

DONE, PAUSED, IS_DUPLICATE, IS_UNKNOWN = range(4)  # How a kernel here ends.
REMOVED = -1  # In place of an arrival number.

# These are checked between items, each of which adds a few updates.
_SEGMENT_LENGTH = JOURNAL_SIZE - 8
_MOST_STEPS = 2 * JOURNAL_SIZE
_ROOM = _MOST_STEPS + 8  # By how much any list can grow in one segment.


@struct
class ChangedId(Struct):
    """The last insertion that is planned for an id."""

    arrival: int  # Or REMOVED.
    time: float  # Under `max_age`.


@struct
class Draft(Struct):
    """The state that the plans made so far would lead to, as differences from the live one.

    Its kernels list the updates of one segment, and pause when that is full. `BatchPlanner` then
    takes the segment, and calls again. One draft serves call after call, as making one is slow.
    """

    window: int  # NEVER if there is none.
    max_age: float  # Infinite if there is none.
    clock: float
    size: int
    changed: IdTable  # Each id that a plan has touched. Its slot here is called its *entry*.
    by_entry: Paged[ChangedId]
    # The planned insertions, in order.
    planned_entries: Paged[Int32]
    planned: int
    first_arrival: int
    # For `window`: the oldest live point, and then planned insertion, that may still be there.
    oldest_slot: int
    oldest_planned: int
    expiring: ExpiryQueue
    # The piece in hand.
    item: int
    row: int  # Of the next insertion's point.
    by_wall_clock: bool
    eviction_limit: int  # For each insertion.
    evictions_left: int
    # The segment in hand; see `Segment`.
    ids: Objects
    keys: Ints
    rows: Ints
    count: int
    evicted: Objects
    evicted_count: int
    late: int
    steps: int
    is_spoiled: bool  # Whether it holds part of an unfinished plan.
    # In a series, each item is a call. These count from its start.
    is_series: bool
    series_updates: int
    series_evicted: int
    series_late: int
    ends: Ints  # Those three after each item of the piece, which has fewer items than the journal.
    clock_after_call: float

    def __init__(self) -> None:
        self.changed, self.expiring = IdTable(), ExpiryQueue()
        self.by_entry, self.planned_entries = Paged(ChangedId), Paged(Int32)
        self.ids, self.evicted = np.empty(JOURNAL_SIZE, object), np.empty(_ROOM, object)
        self.keys, self.rows = np.zeros(JOURNAL_SIZE, np.int64), np.zeros(JOURNAL_SIZE, np.int64)
        self.ends = np.zeros(3 * JOURNAL_SIZE, np.int64)
        self._lists = self.by_entry, self.planned_entries, self.expiring.items
        self._room = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Draft, ()  # Its buffers may hold ids that were refused, or are long deleted.

    def begin_segment(self) -> None:
        self.count = self.evicted_count = self.late = self.steps = 0
        needed = max(self.changed.size, self.planned, self.expiring.size) + _ROOM
        self.changed.reserve(needed)
        if needed > self._room:
            self._room = needed + _ROOM  # So that not every segment has to ask for more.
            for pages in self._lists:
                pages.reserve(self._room)

    def begin_series(self) -> None:
        self.series_updates = self.series_evicted = self.series_late = 0
        self.is_series, self.clock_after_call = True, self.clock

    def call_ends(self, first: int, stop: int) -> list[list[int]]:
        ends: list[list[int]] = self.ends[3 * first : 3 * stop].reshape(-1, 3).tolist()
        return ends

    def clear_gradually(self) -> Iterator[None]:
        """Free a large batch's records a few pages at a time, so that the host gets turns."""
        self.planned = self.expiring.size = 0
        yield from self.changed.clear_gradually()
        if self._room > KEPT_ITEMS:
            self._room = 0
            for pages in self._lists:
                yield from pages.shrink_gradually(KEPT_ITEMS)


@kernel
def begin(draft: Draft, live: LiveTables, window: int, max_age: float, clock: float) -> None:
    """Start from the live points. The draft must be clear, and have room."""
    draft.window, draft.max_age, draft.clock = window, max_age, clock
    draft.size, draft.first_arrival = live.ids.size, live.store.arrivals
    draft.oldest_slot, draft.oldest_planned, draft.is_spoiled = live.store.oldest, 0, False
    if live.has_times:
        push_live(draft.expiring, live.heap, 0)


@routine
def _is_full(draft: Draft) -> bool:
    return draft.count >= _SEGMENT_LENGTH or draft.steps >= _MOST_STEPS


@routine
def _has_id(draft: Draft, live: LiveTables, key: int, point_id: Object) -> bool:
    entry = find_id(draft.changed, key, point_id)
    if entry == NONE:
        return find_id(live.ids, key, point_id) != NONE
    return draft.by_entry[entry].arrival != REMOVED


@routine
def _time_of(draft: Draft, live: LiveTables, key: int, point_id: Object) -> float:
    """The time of an id that the draft has."""
    entry = find_id(draft.changed, key, point_id)
    if entry == NONE:
        return live.heap.times[find_id(live.ids, key, point_id)]
    return draft.by_entry[entry].time


@routine
def _list_update(draft: Draft, key: int, point_id: Object, row: int) -> None:
    """Plan an insertion of `row`, or a removal."""
    entry = find_id(draft.changed, key, point_id)
    if entry == NONE:
        entry = draft.changed.size
        add_id(draft.changed, key, point_id, entry)
    if row in (REMOVING, MOVING):
        draft.by_entry[entry].arrival = REMOVED
        draft.size -= 1
    else:
        draft.by_entry[entry].arrival = draft.first_arrival + draft.planned
        draft.planned_entries[draft.planned] = entry
        draft.planned += 1
        draft.size += 1
    draft.ids[draft.count], draft.keys[draft.count], draft.rows[draft.count] = point_id, key, row
    draft.count += 1
    draft.series_updates += 1
    draft.is_spoiled = True


@routine
def _report_eviction(draft: Draft, point_id: Object) -> None:
    draft.evicted[draft.evicted_count] = point_id
    draft.evicted_count += 1
    draft.series_evicted += 1


@routine
def _evict(draft: Draft, table: IdTable, slot: int) -> None:
    _list_update(draft, table.entries[slot].key, table.ids[slot], REMOVING)
    _report_eviction(draft, table.ids[slot])


@routine
def _evict_live(draft: Draft, live: LiveTables, slot: int) -> bool:
    """Evict a live point, unless a plan has removed or moved it already."""
    is_there = find_id(draft.changed, live.ids.entries[slot].key, live.ids.ids[slot]) == NONE
    if is_there:
        _evict(draft, live.ids, slot)
    return is_there


@routine
def _evict_planned(draft: Draft, arrival: int) -> bool:
    """`_evict_live`, for a planned insertion."""
    entry = draft.planned_entries[arrival - draft.first_arrival]
    is_there = draft.by_entry[entry].arrival == arrival
    if is_there:
        _evict(draft, draft.changed, entry)
    return is_there


@routine
def _evict_oldest(draft: Draft, live: LiveTables) -> None:
    while draft.oldest_slot != NONE:
        slot, draft.oldest_slot = draft.oldest_slot, live.store.points[draft.oldest_slot].newer
        if _evict_live(draft, live, slot):
            return
    while True:
        draft.oldest_planned += 1
        if _evict_planned(draft, draft.first_arrival + draft.oldest_planned - 1):
            return


@routine
def _is_too_old(draft: Draft, time: float) -> bool:
    return draft.clock - time >= draft.max_age


@routine
def _expire(draft: Draft, live: LiveTables, now: float) -> int:
    """Move the clock on to `now`, and evict up to `evictions_left` points, earliest first."""
    queue = draft.expiring
    if now > draft.clock:
        draft.clock, draft.is_spoiled = now, True
    while queue.size and _is_too_old(draft, queue.items[0].time) and draft.evictions_left:
        if _is_full(draft):
            return PAUSED
        arrival, position = queue.items[0].arrival, queue.items[0].heap_position
        pop(queue, live.heap)
        draft.steps += 1
        if position == NONE:
            draft.evictions_left -= _evict_planned(draft, arrival)
        else:
            draft.evictions_left -= _evict_live(draft, live, live.heap.slots[position])
    return DONE


expire = export(_expire)


@routine
def _insert(
    draft: Draft, live: LiveTables, key: int, point_id: Object, kind: int, time: float
) -> int:
    if live.has_times:
        if _expire(draft, live, time) == PAUSED:
            return PAUSED
        # An id may be inserted again once it is too old, however far behind the expiry is.
        slot = find_id(live.ids, key, point_id) if draft.by_wall_clock else NONE
        if slot != NONE and _is_too_old(draft, live.heap.times[slot]):
            _evict_live(draft, live, slot)
    is_live = _has_id(draft, live, key, point_id)
    if is_live and kind == INSERT:
        return IS_DUPLICATE
    if live.has_times:
        if _is_too_old(draft, time) or (is_live and time < _time_of(draft, live, key, point_id)):
            # A late upsert is dropped whole, or it would cost the id its newer position.
            draft.late, draft.series_late = draft.late + 1, draft.series_late + 1
            if not is_live:
                _report_eviction(draft, point_id)
            return DONE
        push(draft.expiring, time, draft.first_arrival + draft.planned, NONE)
    if is_live:
        _list_update(draft, key, point_id, MOVING)
    elif draft.size == draft.window:
        _evict_oldest(draft, live)
    _list_update(draft, key, point_id, draft.row)
    draft.by_entry[draft.planned_entries[draft.planned - 1]].time = time
    return DONE


@routine
def _end_call(draft: Draft) -> None:
    at = 3 * draft.item
    draft.ends[at], draft.ends[at + 1] = draft.series_updates, draft.series_evicted
    draft.ends[at + 2] = draft.series_late
    draft.clock_after_call, draft.is_spoiled = draft.clock, False


@kernel
def play_piece(
    draft: Draft, live: LiveTables, ids: Objects, hashes: Ints, kinds: Ints, times: Floats, end: int
) -> int:
    """Plan a piece's items, from `item` up to `end`. A refusal leaves `item` at the one refused."""
    while draft.item < end:
        if _is_full(draft):
            return PAUSED
        point_id, kind = ids[draft.item], kinds[draft.item]
        key = key_for(live.ids, hashes[draft.item])
        if kind not in (DELETE, DELETE_IF_LIVE):
            time = times[draft.row] if live.has_times else math.nan
            outcome = _insert(draft, live, key, point_id, kind, time)
            if outcome != DONE:
                return outcome
            draft.row, draft.evictions_left = draft.row + 1, draft.eviction_limit
        elif _has_id(draft, live, key, point_id):
            _list_update(draft, key, point_id, REMOVING)
        elif kind == DELETE:
            return IS_UNKNOWN
        if draft.is_series:
            _end_call(draft)
        draft.item, draft.steps = draft.item + 1, draft.steps + 1
    return DONE


@kernel
def shrink_to(draft: Draft, live: LiveTables, size: int) -> int:
    """Evict the oldest points until `size` are left."""
    while draft.size > size:
        if _is_full(draft):
            return PAUSED
        _evict_oldest(draft, live)
    return DONE


@kernel
def evict_later(draft: Draft, live: LiveTables, slots: Ints, count: int) -> int:
    """Evict those of some live points whose times are after the clock, from `item` on."""
    while draft.item < count and not _is_full(draft):
        if live.heap.times[slots[draft.item]] > draft.clock:
            _evict_live(draft, live, slots[draft.item])
        draft.item += 1
    return DONE if draft.item == count else PAUSED


@kernel
def evict_planned(draft: Draft, live: LiveTables, arrivals: Ints, count: int) -> int:
    """Evict some planned insertions, from `item` on."""
    while draft.item < count and not _is_full(draft):
        _evict_planned(draft, arrivals[draft.item])
        draft.item += 1
    return DONE if draft.item == count else PAUSED
