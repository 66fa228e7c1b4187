"""Which arrivals belong to which layer, and the paper's Lazy(U).

A layer's population is its fixed set and the later arrivals that *reached* its depth, that is, did
not join a shallower layer. Each depth has a log of those, so that a small layer is gathered without
a pass over all arrivals. Depth 0's is the store's own. Without joins, every layer uses that one.
"""

from kcactors.native import Int32, Paged, Struct, StructList, lanes, routine, struct
from kcactors.space.journal import JOURNAL_SIZE
from kcactors.space.store import NONE, ROOM, PointStore
from kcactors.summary.layers import Layer, LayerPool


@struct
class ArrivalLog(Struct):
    """The arrivals that have reached one depth above 0, in order."""

    slots: Paged[Int32]
    arrivals: Paged[int]  # Each point's arrival number, which shows whether its slot was reused.
    count: int

    def __init__(self) -> None:
        self.slots = Paged(Int32)
        self.arrivals = Paged(int)

    def extend(self) -> bool:
        """Take a page, if that is needed for ROOM more arrivals. Say whether it was."""
        needed = self.count + ROOM
        return self.slots.extend_towards(needed) or self.arrivals.extend_towards(needed)

    @routine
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
    """The logs by depth, which the controller writes."""

    store: PointStore
    logs: StructList[ArrivalLog]

    def __init__(self, store: PointStore) -> None:
        self.store = store
        self.logs = StructList()
        self.logs[0] = None
        self._trimmed = 0  # The depth whose log was trimmed last.

    def add_depth(self) -> None:
        self.logs[len(self.logs)] = log = ArrivalLog()
        while log.extend():
            pass

    def extend_one(self) -> bool:
        """Go one step towards room for ROOM more arrivals, and say whether any step was left."""
        return any(log.extend() for log in self.logs)

    def trim_next(self, pool: LayerPool) -> None:
        """The logs take turns to free what nobody will read."""
        if len(self.logs) > 1:
            self._trimmed = self._trimmed % (len(self.logs) - 1) + 1
            self.logs[self._trimmed].trim(pool.first_needed(self._trimmed))

    @routine
    def position(self, depth: int, arrivals: int) -> int:
        """How long a log was after so many arrivals, the last of which is still in the journal."""
        return self.logs[depth].recent_position(arrivals) if depth else arrivals

    @routine
    def count_at(self, depth: int, arrivals: int) -> int:
        """The same, more quickly, if the controller has seen no later arrival."""
        return self.logs[depth].count if depth else arrivals


@struct
class LazySet(Struct):
    """Lists Lazy(U): the slots of a fixed set U, and then the arrivals that reached its layer."""

    logs: ArrivalLogs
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

    @routine
    def define(self, count: int, layer: Layer, arrivals: int) -> None:
        """Make this `count` slots of a layer's set, and its arrivals up to number `arrivals`."""
        self.listed_count = count
        self.listed_arrivals = layer.arrivals
        self.first_depth = layer.earlier_depth
        self.first_start = layer.earlier_start
        self.first_count = layer.earlier_stop - layer.earlier_start
        self.second_depth = layer.log_depth
        self.second_start = layer.log_start
        second_count = self.logs.position(layer.log_depth, arrivals) - layer.log_start
        self.size = count + self.first_count + second_count

    @routine
    def _item(self, listed: Paged[Int32], index: int) -> tuple[int, int]:
        """Item `index`: a slot, and a count of arrivals that included the point that was in it."""
        if index < self.listed_count:
            return listed[index], self.listed_arrivals
        depth = self.first_depth
        position = self.first_start + index - self.listed_count
        if index >= self.listed_count + self.first_count:
            depth = self.second_depth
            position = self.second_start + index - self.listed_count - self.first_count
        if depth == 0:
            return self.logs.store.arrival_log[position], position + 1
        log = self.logs.logs[depth]
        return log.slots[position], log.arrivals[position] + 1

    @routine
    def prefetch(self, listed: Paged[Int32], index: int) -> None:
        lanes.prefetch(self.logs.store.points, self._item(listed, index)[0])

    @routine
    def member(self, listed: Paged[Int32], index: int, update: int) -> int:
        """The slot of item `index`, or NONE if that point was deleted by `update`."""
        slot, arrived_before = self._item(listed, index)
        point = self.logs.store.points[slot]
        is_same_point = point.arrival < arrived_before
        return slot if is_same_point and point.deleted_at > update else NONE
