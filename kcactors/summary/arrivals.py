"""Which arrivals belong to which layer, and the paper's Lazy(U).

A layer's population is its fixed set and the later arrivals that *reached* its depth, that is, did
not join a shallower layer. Each depth has a log of those, so that a small layer is gathered without
a pass over all arrivals. Depth 0's is the store's own. Without joins, every layer uses that one.
"""

from collections.abc import Callable
from typing import NamedTuple

from kcactors.native import Int32, Paged, Struct, StructList, kernel, routine, struct
from kcactors.space.journal import JOURNAL_SIZE, Moment
from kcactors.space.store import NONE, PointStore

ROOM = 4 * JOURNAL_SIZE  # The arrivals for which room is made at a time.


class Span(NamedTuple):
    """A stretch of one depth's log. With no `stop`, it goes on to the log's end."""

    depth: int
    start: int
    stop: int | None = None


@struct
class ArrivalLog(Struct):
    """The arrivals that have reached one depth above 0, in order."""

    slots: Paged[Int32]
    arrivals: Paged[int]  # Each point's arrival number, which shows whether its slot was reused.
    count: int

    def __init__(self) -> None:
        self.slots = Paged(Int32)
        self.arrivals = Paged(int)

    def make_room(self) -> None:
        if (needed := self.count + ROOM) > self.arrivals.capacity:
            self.slots.reserve(needed)
            self.arrivals.reserve(needed)

    @kernel
    def recent_position(self, arrivals: int) -> int:
        low = max(0, self.count - JOURNAL_SIZE)
        high = self.count
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if self.arrivals[middle] < arrivals else (low, middle)
        return low

    def trim(self, needed: int) -> None:
        needed = min(needed, self.count - JOURNAL_SIZE)  # `recent_position` may look this far back.
        self.slots.forget_before(needed)
        self.arrivals.forget_before(needed)

    @routine
    def append(self, slot: int, arrival: int) -> None:
        self.slots[self.count], self.arrivals[self.count] = slot, arrival
        self.count += 1


@struct
class ArrivalLogs(Struct):
    """The logs by depth, which the controller owns. One that it has yet to add counts as empty."""

    store: PointStore
    logs: StructList[ArrivalLog]
    depths: int

    def __init__(self, store: PointStore) -> None:
        self.store = store
        self.logs = StructList()
        self.logs[0] = None
        self.depths = 1
        self._trimmed = 0  # The depth whose log was trimmed last.

    def add_depths(self, count: int) -> None:
        """Have a log for each depth below `count`."""
        while self.depths < count:
            self.logs[self.depths] = log = ArrivalLog()
            log.make_room()
            self.depths += 1

    def make_room(self, first_needed: Callable[[int], int]) -> None:
        """Provide for ROOM more arrivals. The logs take turns to free what nobody will read."""
        for log in self.logs:
            log.make_room()
        if self.depths > 1:
            self._trimmed = self._trimmed % (self.depths - 1) + 1
            self.logs[self._trimmed].trim(first_needed(self._trimmed))

    def position(self, depth: int, now: Moment) -> int:
        """How long a log was at a moment that is still in the store's journal."""
        if depth >= self.depths:
            return 0
        return self.logs[depth].recent_position(now.arrivals) if depth else now.arrivals

    def length(self, span: Span, now: Moment) -> int:
        return (self.position(span.depth, now) if span.stop is None else span.stop) - span.start

    @routine
    def count_at(self, depth: int, arrivals: int) -> int:
        """How long a log is, when the controller has seen so many `arrivals`."""
        if depth >= self.depths:
            return 0
        return self.logs[depth].count if depth else arrivals


@struct
class LazySet(Struct):
    """Lists Lazy(U): the slots of a fixed set U, and then up to two spans of later arrivals."""

    logs: ArrivalLogs
    listed: Paged[Int32]
    listed_count: int
    listed_arrivals: int  # How many points had arrived when U was fixed.
    first_depth: int
    first_start: int
    first_count: int
    second_depth: int
    second_start: int
    size: int

    def __init__(self, logs: ArrivalLogs) -> None:
        self.logs = logs

    def define(
        self, listed: Paged[Int32], count: int, arrivals: int, spans: tuple[Span, ...], now: Moment
    ) -> None:
        """Make this the set as of `now`."""
        self.listed = listed
        self.listed_count = count
        self.listed_arrivals = arrivals
        self.first_depth, self.first_start, _ = spans[0]
        self.first_count = self.logs.length(spans[0], now)
        self.size = count + self.first_count
        if len(spans) > 1:
            self.second_depth, self.second_start, _ = spans[1]
            self.size += self.logs.length(spans[1], now)

    @routine
    def member(self, index: int, update: int) -> int:
        """The slot of item `index`, or NONE if that point was deleted by `update`."""
        store = self.logs.store
        if index < self.listed_count:
            slot = self.listed[index]
            arrived_before = self.listed_arrivals
        else:
            depth = self.first_depth
            position = self.first_start + index - self.listed_count
            if index >= self.listed_count + self.first_count:
                depth = self.second_depth
                position = self.second_start + index - self.listed_count - self.first_count
            if depth == 0:
                slot = store.arrival_log[position]
                arrived_before = position + 1
            else:
                log = self.logs.logs[depth]
                slot = log.slots[position]
                arrived_before = log.arrivals[position] + 1
        point = store.points[slot]
        is_same_point = point.arrival < arrived_before
        return slot if is_same_point and point.deleted_at > update else NONE
