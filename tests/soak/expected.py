"""Which points should be live after some calls, worked out without any of the engine's code."""

import heapq
import itertools
import math
from collections import OrderedDict

from kcactors import Delete
from tests.soak.calls import Expire, Rewind


class ExpectedPoints:
    def __init__(self, points, window=None, max_age=None):
        self.live = OrderedDict(enumerate(points))
        self.clock, self.evicted = 0.0, []
        self._window, self._max_age = window or math.inf, max_age
        # Each live point's (time, arrival, id). The heap also keeps entries that are out of date.
        self._entries, self._heap, self._arrivals = {}, [], itertools.count()

    def apply(self, call):
        if isinstance(call, Delete):
            self._remove(call.id)
        elif isinstance(call, Expire):
            self._expire(call.now, call.limit)
        elif isinstance(call, Rewind):
            self.clock = call.now
            for time, _, point_id in list(self._entries.values()):
                if time > call.now:
                    self._evict(point_id)
        else:
            self._insert(call.id, call.point, call.time)

    def has_overdue(self):
        while self._heap and self._entries.get(self._heap[0][2]) is not self._heap[0]:
            heapq.heappop(self._heap)
        return bool(self._heap) and self._heap[0][0] <= self.clock - self._max_age

    def _insert(self, point_id, point, time):
        if self._max_age is not None:
            if point_id in self._entries and time < self._entries[point_id][0]:
                return
            if time <= self.clock - self._max_age:
                self.evicted.append(point_id)
                return
            self._expire(time)
        if point_id in self.live:
            self._remove(point_id)
        if len(self.live) == self._window:
            self._evict(next(iter(self.live)))
        self.live[point_id] = point
        if self._max_age is not None:
            self._entries[point_id] = time, next(self._arrivals), point_id
            heapq.heappush(self._heap, self._entries[point_id])

    def _expire(self, now, limit=None):
        self.clock, count = max(self.clock, now), 0
        while count != limit and self.has_overdue():
            self._evict(self._heap[0][2])
            count += 1

    def _evict(self, point_id):
        self._remove(point_id)
        self.evicted.append(point_id)

    def _remove(self, point_id):
        del self.live[point_id]
        self._entries.pop(point_id, None)
