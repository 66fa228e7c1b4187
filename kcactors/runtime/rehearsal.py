"""Plays a batch against the live points without changing them, to accept or refuse it whole.

The result is a plan that lists every update, evictions included, and cannot fail.
"""

import heapq
import math
from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

import attrs
import numpy as np

from kcactors.columns import Names
from kcactors.errors import DuplicateId, UnknownId, brief
from kcactors.options import Options
from kcactors.runtime.batches import DELETE, INSERT, NO_PAYLOAD, UPSERT, Payload, Piece
from kcactors.runtime.clock import check_jump
from kcactors.runtime.messages import Operation
from kcactors.space.ids import IdIndex
from kcactors.space.population import Population
from kcactors.space.store import JOURNAL, NONE, born, walk

DELETION, EVICTION = -1, -2
_GONE = -1
_MOST_STEPS = JOURNAL - 8
_SCAN_PIECE = 4096
# A server's own clock expires points in the background. More than one keeps a backlog shrinking.
_WALL_CLOCK_EVICTIONS = 4


def duplicate(point_id: Hashable) -> DuplicateId:
    return DuplicateId(f"id {brief(point_id)} is already live; upsert it, or delete it first")


def unknown(point_id: Hashable) -> UnknownId:
    return UnknownId(f"id {brief(point_id)} is not live; pass missing_ok=True to ignore that")


class Steps(NamedTuple):
    """Updates that fit in the store's journal together."""

    ids: list[Hashable]
    rows: list[int]  # For each, a row of the payload to insert, or DELETION, or EVICTION.
    payload: Payload


@attrs.define(eq=False)
class Plan:
    after: int  # The update that it must follow.
    steps: deque[Steps] = attrs.Factory(deque)
    evicted: list[Hashable] = attrs.Factory(list)
    late: int = 0
    clock: float = -math.inf  # After the plan; a rewind lowers it.
    columns: Names | None = None


class Rehearsal:
    """The state that the plans made so far would lead to."""

    def __init__(self, options: Options, population: Population, clock: float) -> None:
        self._window, self._max_age, self._population = options.window, options.max_age, population
        self._options, self._clock = options, clock
        self._changed = IdIndex()  # An id's arrival number, or _GONE.
        self._live, self._size, store = population.index, population.index.size, population.store
        self._arrivals, self._update = store.arrivals, store.arrivals + store.departures
        self._cursor, self._scratch = store.oldest, np.empty(1, np.int64)
        self._newcomers: deque[Hashable] = deque()
        # The next to expire: each has a time, an arrival number, a place in the real heap, an id.
        self._frontier: list[tuple[float, int, int, Hashable]] = []
        self._reveal(0)
        self.is_spoiled = False  # A batch was refused part of the way through.

    def plan(self, pieces: Iterable[Piece], by_wall_clock: bool = False) -> Operation[Plan]:
        """Plan a batch. Times that are `by_wall_clock` may jump, and expire few points each."""
        plan, limit = self._begin(), self._options.max_evictions
        if by_wall_clock:
            limit = min(limit or _WALL_CLOCK_EVICTIONS, _WALL_CLOCK_EVICTIONS)
        for number, (ids, kinds, payload, columns) in enumerate(pieces):
            plan.columns = columns
            if number:
                yield None
            self._steps, row = Steps([], [], payload), -1
            for point_id, kind in zip(ids, kinds, strict=True):
                if len(self._steps.ids) >= _MOST_STEPS:
                    self._flush()
                if kind > UPSERT:
                    if self._is_live(point_id):
                        self._remove(point_id, DELETION)
                    elif kind == DELETE:
                        raise unknown(point_id)
                    continue
                row += 1
                if payload.times is not None:
                    time = payload.times[row]
                    if time > self._clock and not by_wall_clock:
                        check_jump(self._options, self._clock, time, point_id)
                    yield from self._expire(time, limit)
                    if by_wall_clock:
                        self._evict_if_overdue(point_id)
                self._insert(point_id, kind, row)
            self._flush()
        return self._end(plan)

    def expiry(self, now: float, limit: int | None) -> Operation[Plan]:
        plan = self._begin()
        yield from self._expire(now, limit)
        self._flush()
        return self._end(plan)

    def rewind(self, now: float) -> Operation[Plan]:
        """Plan to set the clock back to `now`, and to evict later points in order of arrival."""
        plan, population = self._begin(), self._population
        if now >= self._clock:
            return self._end(plan)
        self._clock, self.is_spoiled = now, True
        for slots in population.by_age(_SCAN_PIECE):
            for point_id in population.ids_at(slots[population.times_at(slots) > now]):
                if self._changed.get(point_id) is None:
                    yield from self._evict(point_id)
            yield None
        planned = [entry for entry in self._frontier if entry[0] > now and entry[2] == NONE]
        for _, arrival, _, point_id in sorted(planned, key=lambda entry: entry[1]):
            if self._changed.get(point_id) == arrival:
                yield from self._evict(point_id)
        self._flush()
        return self._end(plan)

    def dissolve(self) -> Iterator[None]:
        yield from self._changed.dissolve()
        while len(self._frontier) > 4096:
            del self._frontier[-4096:]
            yield

    def _begin(self) -> Plan:
        self._plan, self._steps = Plan(self._update), Steps([], [], NO_PAYLOAD)
        return self._plan

    def _end(self, plan: Plan) -> Plan:
        plan.clock, self.is_spoiled = self._clock, False
        return plan

    def _flush(self) -> None:
        if self._steps.ids:
            self._update += len(self._steps.ids)
            self._plan.steps.append(self._steps)
            self._steps = Steps([], [], self._steps.payload)

    def _is_live(self, point_id: Hashable) -> bool:
        arrival = self._changed.get(point_id)
        return self._live.get(point_id) is not None if arrival is None else arrival != _GONE

    def _insert(self, point_id: Hashable, kind: int, row: int) -> None:
        is_live, times = self._is_live(point_id), self._steps.payload.times
        if is_live and kind == INSERT:
            raise duplicate(point_id)
        if times is not None:
            if self._is_too_old(times[row]):
                # Dropped whole: a stale move must not cost the id its newer place.
                self._plan.late += 1
                if not is_live:
                    self._plan.evicted.append(point_id)
                return
            heapq.heappush(self._frontier, (times[row], self._arrivals, NONE, point_id))
        if is_live:
            self._remove(point_id, DELETION)
        elif self._size == self._window:
            self._remove(self._oldest(), EVICTION)
        if self._window is not None:
            self._newcomers.append(point_id)
        self._changed.put(point_id, self._arrivals)
        self._arrivals += 1
        self._size += 1
        self._steps.ids.append(point_id)
        self._steps.rows.append(row)
        self.is_spoiled = True

    def _remove(self, point_id: Hashable, why: int) -> None:
        self._changed.put(point_id, _GONE)
        self._size -= 1
        self._steps.ids.append(point_id)
        self._steps.rows.append(why)
        if why == EVICTION:
            self._plan.evicted.append(point_id)
        self.is_spoiled = True

    def _oldest(self) -> Hashable:
        while self._cursor != NONE:
            point_id: Hashable = self._population.ids[self._cursor]
            self._cursor = walk(self._population.store, self._cursor, 1, self._scratch)
            if self._changed.get(point_id) is None:
                return point_id
        while True:
            arrival = self._arrivals - len(self._newcomers)
            point_id = self._newcomers.popleft()
            if self._changed.get(point_id) == arrival:
                return point_id

    def _is_too_old(self, time: float) -> bool:
        assert self._max_age is not None
        return self._clock - time >= self._max_age

    def _expire(self, now: float, limit: int | None) -> Operation[None]:
        if now > self._clock:
            self._clock, self.is_spoiled = now, True
        while self._frontier and self._is_too_old(self._frontier[0][0]) and limit != 0:
            _, arrival, place, point_id = heapq.heappop(self._frontier)
            if place != NONE:
                self._reveal(2 * place + 1)
                self._reveal(2 * place + 2)
            if self._changed.get(point_id) == (arrival if place == NONE else None):
                limit = limit and limit - 1
                yield from self._evict(point_id)

    def _evict(self, point_id: Hashable) -> Operation[None]:
        self._remove(point_id, EVICTION)
        if len(self._steps.ids) >= _MOST_STEPS:
            self._flush()
            yield None

    def _evict_if_overdue(self, point_id: Hashable) -> None:
        """An id may be inserted again once it is too old, however far behind the expiry is."""
        slot, ages = self._live.get(point_id), self._population.ages
        if slot is None or ages is None or self._changed.get(point_id) is not None:
            return
        if self._is_too_old(ages.times[slot]):
            self._remove(point_id, EVICTION)

    def _reveal(self, place: int) -> None:
        population = self._population
        if population.ages is not None and place < population.ages.size:
            slot = population.ages.heap[place]
            time, arrival = population.ages.times[slot], born(population.store, slot)
            heapq.heappush(self._frontier, (time, arrival, place, population.ids[slot]))
