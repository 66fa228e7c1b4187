"""The updates that admission has listed, and that have yet to be written or put in a plan."""

from collections.abc import Hashable

import numpy as np

from kcactors.native import Ints, Object, Objects, Struct, kernel, routine, struct
from kcactors.space.journal import JOURNAL_SIZE
from kcactors.space.live_points import NewPoints, Segment

# These are checked between steps, each of which adds a few updates.
_SEGMENT_LENGTH = JOURNAL_SIZE - 8
_MOST_STEPS = 2 * JOURNAL_SIZE
MOST_GROWTH = _MOST_STEPS + 8  # Of any list in admission, in one segment.


@struct
class UpdateList(Struct):
    """One segment's updates, in buffers that are used again for the next; see `Segment`."""

    ids: Objects
    keys: Ints
    rows: Ints
    count: int
    evicted: Objects
    evicted_count: int
    steps: int  # They limit the time, even where there are no updates.
    # Since the plan began.
    all_updates: int
    all_evicted: int
    all_late: int

    def __init__(self) -> None:
        self.ids = np.empty(JOURNAL_SIZE, object)
        self.keys, self.rows = np.zeros(JOURNAL_SIZE, np.int64), np.zeros(JOURNAL_SIZE, np.int64)
        self.evicted = np.empty(MOST_GROWTH, object)

    def segment(self, points: NewPoints) -> Segment:
        count = self.count
        columns = self.ids[:count].copy(), self.keys[:count].copy(), self.rows[:count].copy()
        return Segment(*columns, points)

    def evicted_ids(self) -> list[Hashable]:
        ids: list[Hashable] = self.evicted[: self.evicted_count].tolist()
        return ids

    @kernel
    def begin_segment(self) -> None:
        self.count = self.evicted_count = self.steps = 0

    @routine
    def begin_plan(self) -> None:
        self.begin_segment()
        self.all_updates = self.all_evicted = self.all_late = 0

    @routine
    def take_step(self) -> bool:
        """Say whether the segment has room for one more step."""
        self.steps += 1
        return self.count < _SEGMENT_LENGTH and self.steps <= _MOST_STEPS

    @routine
    def append(self, key: int, point_id: Object, row: int) -> None:
        index = self.count
        self.ids[index] = point_id
        self.keys[index] = key
        self.rows[index] = row
        self.count += 1
        self.all_updates += 1

    @routine
    def report_eviction(self, point_id: Object) -> None:
        self.evicted[self.evicted_count] = point_id
        self.evicted_count += 1
        self.all_evicted += 1

    @routine
    def report_late(self) -> None:
        self.all_late += 1
