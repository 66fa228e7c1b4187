"""Which arrivals belong to which layer, and the paper's Lazy(U).

A layer's population is its fixed set and the later arrivals that *reached* its depth, that is, did
not join a shallower layer. Each depth has a log of those, so that a small layer is gathered without
a pass over all arrivals. Depth 0's is the store's own. Without joins, every layer uses that one.
"""

from typing import NamedTuple

from kcactors.native import Int32, Paged, Struct, Table, kernel, routine, struct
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
    slots: Paged[Int32]
    arrivals: Paged[int]  # Each point's arrival number, which shows whether its slot was reused.
    count: int

    def __init__(self) -> None:
        self.slots, self.arrivals = Paged(Int32), Paged(int)

    def make_room(self) -> None:
        if (needed := self.count + ROOM) > self.arrivals.capacity:
            self.slots.reserve(needed)
            self.arrivals.reserve(needed)


@struct
class ArrivalLogs(Struct):
    """The logs by depth. The controller appends to them, and the scheduler adds and trims them."""

    store: PointStore
    logs: Table[ArrivalLog]

    def __init__(self, store: PointStore) -> None:
        self.store, self.logs = store, Table()
        self.logs[0] = None

    def __len__(self) -> int:
        return len(self.logs)

    def add_depths(self, count: int) -> None:
        """Have a log for each depth below `count`."""
        for depth in range(len(self.logs), count):
            self.logs[depth] = log = ArrivalLog()
            log.make_room()

    def make_room(self) -> None:
        for depth in range(1, len(self.logs)):
            self.logs[depth].make_room()

    def position(self, depth: int, now: Moment) -> int:
        """How long a log was at a moment that is still in the store's journal."""
        return _recent_position(self.logs[depth], now.arrivals) if depth else now.arrivals

    def length(self, span: Span, now: Moment) -> int:
        return (self.position(span.depth, now) if span.stop is None else span.stop) - span.start

    def trim(self, depth: int, needed: int) -> None:
        """Free some of what lies before the position `needed` in one log."""
        if depth == 0:
            self.store.arrival_log.forget_before(min(needed, self.store.arrivals))
        else:
            log = self.logs[depth]
            needed = min(needed, log.count - JOURNAL_SIZE)  # `position` may look this far back.
            log.slots.forget_before(needed)
            log.arrivals.forget_before(needed)


@kernel
def _recent_position(log: ArrivalLog, arrivals: int) -> int:
    low, high = max(0, log.count - JOURNAL_SIZE), log.count
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if log.arrivals[middle] < arrivals else (low, middle)
    return low


@routine
def log_arrival(logs: ArrivalLogs, depth: int, slot: int, arrival: int) -> int:
    """Note that an arrival reached a depth above 0, and return that log's length."""
    log = logs.logs[depth]
    log.slots[log.count], log.arrivals[log.count] = slot, arrival
    log.count += 1
    return log.count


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
        self.listed, self.listed_count, self.listed_arrivals = listed, count, arrivals
        self.first_depth, self.first_start, _ = spans[0]
        self.first_count = self.logs.length(spans[0], now)
        self.size = count + self.first_count
        if len(spans) > 1:
            self.second_depth, self.second_start, _ = spans[1]
            self.size += self.logs.length(spans[1], now)


@routine
def lazy_member(lazy: LazySet, index: int, update: int) -> int:
    """The slot of item `index`, or NONE if that point was deleted by `update`."""
    store = lazy.logs.store
    if index < lazy.listed_count:
        slot, arrived_before = lazy.listed[index], lazy.listed_arrivals
    else:
        depth, position = lazy.first_depth, lazy.first_start + index - lazy.listed_count
        if index >= lazy.listed_count + lazy.first_count:
            depth = lazy.second_depth
            position = lazy.second_start + index - lazy.listed_count - lazy.first_count
        if depth == 0:
            slot, arrived_before = store.arrival_log[position], position + 1
        else:
            log = lazy.logs.logs[depth]
            slot, arrived_before = log.slots[position], log.arrivals[position] + 1
    point = store.points[slot]
    is_same_point = point.arrival < arrived_before
    return slot if is_same_point and point.deleted_at > update else NONE
