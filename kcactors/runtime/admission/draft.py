"""The live points as they would be after the updates planned so far. It changes none of them."""

import math
from collections.abc import Iterator
from typing import Any

from kcactors.native import Int32, Ints, Object, Paged, Struct, kernel, routine, struct
from kcactors.native.paged import Pages
from kcactors.runtime.admission.expiry_queue import ExpiryQueue
from kcactors.runtime.admission.update_list import MOST_GROWTH, UpdateList
from kcactors.space.id_table import KEPT_ITEMS, IdTable
from kcactors.space.live_points import REMOVING, LivePoints
from kcactors.space.store import NONE

_ABSENT = -1  # In place of an arrival number.


@struct
class ChangedId(Struct):
    """The last insertion that is planned for an id."""

    arrival: int  # Or _ABSENT.
    time: float  # Under `max_age`.


@struct
class Draft(Struct):
    """Holds only the differences from the live points, which must not change meanwhile.

    So it costs time and memory in proportion to the plan. One draft serves call after call, as
    making one is slow. It knows no rule: `Rules` says what to insert and to evict.
    """

    live: LivePoints
    listed: UpdateList
    clock: float
    size: int
    changed: IdTable  # Each id that the plan has touched. Its slot here is called its *entry*.
    by_entry: Paged[ChangedId]
    # The planned insertions, in order.
    planned_entries: Paged[Int32]
    planned: int
    # For `window`: the oldest live point, and then planned insertion, that may still be there.
    oldest_slot: int
    oldest_planned: int
    expiring: ExpiryQueue

    def __init__(self, live: LivePoints) -> None:
        self.live = live
        self.listed = UpdateList()
        self.changed = IdTable()
        self.by_entry = Paged(ChangedId)
        self.planned_entries = Paged(Int32)
        self.expiring = ExpiryQueue()
        self._lists: list[Pages] = [self.by_entry, self.planned_entries]
        self._lists += [self.expiring.items] if live.has_times else []
        self._room = 0
        self.make_room()

    def __reduce__(self) -> tuple[Any, ...]:
        return Draft, (self.live,)  # Its buffers may hold ids that were refused, or are deleted.

    def make_room(self, count: int = MOST_GROWTH) -> None:
        """Provide for so many more ids, or by default for one more segment."""
        needed = max(self.changed.size, self.planned, self.expiring.size) + count
        if needed > self._room:
            self._room = needed + MOST_GROWTH  # So that not every segment has to ask for more.
            self.changed.reserve(self._room)
            for pages in self._lists:
                pages.reserve(self._room)

    def clear_gradually(self) -> Iterator[None]:
        """Free a large plan's records a few pages at a time, so that the host gets turns."""
        self.changed.clear()
        if self._room > KEPT_ITEMS // 2:
            self._room = KEPT_ITEMS // 4
            yield from self.changed.shrink_gradually()
            for pages in self._lists:
                yield from pages.shrink_gradually(KEPT_ITEMS)

    @routine
    def begin(self, clock: float) -> None:
        self.listed.begin_plan()
        self.changed.clear()
        self.clock = clock
        self.size = self.live.id_table.size
        self.planned = self.oldest_planned = 0
        self.oldest_slot = self.live.store.oldest
        self.expiring.clear()
        if self.live.has_times:
            self.expiring.push_live(self.live.time_heap, 0)

    @kernel
    def progress(self) -> tuple[int, int, int, int, float]:
        """The fields of a `CallEnd`."""
        listed = self.listed
        return listed.all_updates, listed.all_evicted, listed.all_late, self.size, self.clock

    @kernel
    def set_clock(self, clock: float) -> None:
        self.clock = clock

    @routine
    def look_up(self, key: int, point_id: Object) -> tuple[bool, float]:
        """Whether an id is there and, if so and under `max_age`, its time."""
        entry = self.changed.find(key, point_id)
        if entry != NONE:
            return self.by_entry[entry].arrival != _ABSENT, self.by_entry[entry].time
        slot = self.live.id_table.find(key, point_id)
        has_time = slot != NONE and self.live.has_times
        return slot != NONE, self.live.time_heap.times[slot] if has_time else math.nan

    @routine
    def touch(self, key: int, point_id: Object) -> int:
        """Return an id's entry. It is absent from now on, unless it is inserted."""
        entry = self.changed.find(key, point_id)
        if entry == NONE:
            entry = self.changed.size
            self.changed.add(key, point_id, entry)
        self.by_entry[entry].arrival = _ABSENT
        return entry

    @routine
    def insert(self, key: int, point_id: Object, row: int, time: float) -> None:
        entry = self.touch(key, point_id)
        arrival = self.live.store.arrivals + self.planned
        self.by_entry[entry].arrival = arrival
        self.by_entry[entry].time = time
        self.planned_entries[self.planned] = entry
        self.planned += 1
        self.size += 1
        if self.live.has_times:
            self.expiring.push(time, arrival, NONE)
        self.listed.append(key, point_id, row)

    @routine
    def remove(self, key: int, point_id: Object, how: int) -> None:
        """`how` is REMOVING or MOVING."""
        assert self.size > 0
        self.touch(key, point_id)
        self.size -= 1
        self.listed.append(key, point_id, how)

    @routine
    def _evict(self, table: IdTable, slot: int) -> None:
        self.remove(table.entries[slot].key, table.ids[slot], REMOVING)
        self.listed.report_eviction(table.ids[slot])

    @routine
    def evict_live(self, slot: int) -> bool:
        """Evict a live point, unless the plan has removed or moved it already."""
        table = self.live.id_table
        is_there = self.changed.find(table.entries[slot].key, table.ids[slot]) == NONE
        if is_there:
            self._evict(table, slot)
        return is_there

    @routine
    def _evict_planned(self, number: int) -> bool:
        """The same for one of the planned insertions."""
        entry = self.planned_entries[number]
        is_there = self.by_entry[entry].arrival == self.live.store.arrivals + number
        if is_there:
            self._evict(self.changed, entry)
        return is_there

    @routine
    def evict_oldest(self) -> None:
        """By arrival."""
        while self.oldest_slot != NONE:
            slot = self.oldest_slot
            self.oldest_slot = self.live.store.points[slot].newer
            if self.evict_live(slot):
                return
        self.oldest_planned += 1
        while not self._evict_planned(self.oldest_planned - 1):
            self.oldest_planned += 1

    @routine
    def earliest_time(self) -> float:
        """That of the next point that `evict_earliest` will try, or infinity."""
        return self.expiring.items[0].time if self.expiring.size else math.inf

    @routine
    def evict_earliest(self) -> bool:
        """By time. It is False if that point has gone already."""
        first = self.expiring.items[0]
        arrival, position = first.arrival, first.heap_position
        self.expiring.pop(self.live.time_heap)
        if position == NONE:
            return self._evict_planned(arrival - self.live.store.arrivals)
        return self.evict_live(self.live.time_heap.slots[position])

    @kernel
    def list_present(self, first_entry: int, count: int, indices: Ints) -> int:
        """Of some consecutive entries, list and count those whose ids are there."""
        present = 0
        for index in range(count):
            indices[present] = index
            present += self.by_entry[first_entry + index].arrival != _ABSENT
        return present
