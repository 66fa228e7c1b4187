"""Plays batches against the live points without changing them, to accept or refuse each whole."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from kcactors.errors import DuplicateId, UnknownId, brief
from kcactors.options import Options, change_options
from kcactors.runtime.admission import draft as kernels
from kcactors.runtime.admission.clock import check_jumps
from kcactors.runtime.admission.draft import DONE, IS_DUPLICATE, PAUSED, REMOVED, Draft
from kcactors.runtime.admission.plan import INSERT, UPSERT, NewOptions, Plan, Segment
from kcactors.runtime.admission.reader import BatchPiece, BatchReader
from kcactors.runtime.messages import Operation
from kcactors.space.hashing import id_hashes
from kcactors.space.id_table import IdTable
from kcactors.space.live_points import NO_POINTS, LivePoints, NewPoints
from kcactors.space.object_column import object_array
from kcactors.space.store import NEVER, NONE

_SCAN_PIECE = 4096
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


class BatchPlanner:
    """Makes one plan after another, each as if those before it had been carried out.

    It costs time and memory in proportion to the plans, not to the live points. Those must not
    change while it is in use. Once `is_spoiled` after a refusal, it can plan no more.
    """

    def __init__(
        self, options: Options, live: LivePoints, clock: float, fixed: IdTable | None, draft: Draft
    ) -> None:
        self._options, self._live, self._fixed_ids, self._draft = options, live, fixed, draft
        self._update = live.store.arrivals + live.store.deletions
        draft.begin_segment()
        window = min(options.window or NEVER, NEVER)
        kernels.begin(draft, live.tables, window, options.max_age or math.inf, clock)

    @property
    def is_spoiled(self) -> bool:
        return self._draft.is_spoiled

    def require_clock(self, call: str) -> None:
        if self._options.max_age is None:
            raise ValueError(f"{call}() needs a time window; make the engine with max_age=SECONDS")

    def plan_updates(self, pieces: Iterable[BatchPiece], by_wall_clock: bool) -> Operation[Plan]:
        """Plan a batch. Times that are `by_wall_clock` may jump, and expire few points each."""
        plan, draft = self._begin_plan(), self._draft
        limit = min(self._options.max_evictions or NEVER, NEVER)
        draft.eviction_limit = min(limit, _WALL_CLOCK_EVICTIONS) if by_wall_clock else limit
        draft.by_wall_clock = by_wall_clock
        for number, (ids, kinds, points, columns) in enumerate(pieces):
            plan.columns = columns
            if number:
                yield None
            times, id_array, kind_array = points.time_array(), object_array(ids), np.array(kinds)
            if self._fixed_ids is not None or (len(times) and not by_wall_clock):
                arriving = id_array[(kind_array == INSERT) | (kind_array == UPSERT)]
                self._check_not_fixed(arriving)
                if len(times) and not by_wall_clock:
                    check_jumps(self._options, draft.clock, times, arriving.tolist())
            draft.row, draft.evictions_left = 0, draft.eviction_limit
            piece = id_array, id_hashes(ids), kind_array, times, len(ids)
            outcome = yield from self._play(kernels.play_piece, *piece, points=points)
            if outcome != DONE:
                raise (duplicate_id if outcome == IS_DUPLICATE else unknown_id)(ids[draft.item])
        return self._end_plan()

    def _check_not_fixed(self, ids: Any) -> None:
        if self._fixed_ids is not None:
            for point_id in ids[self._fixed_ids.slots_of(ids) != NONE]:
                raise fixed_id(point_id)

    def plan_expiry(self, now: float, limit: int | None) -> Operation[Plan]:
        self._begin_plan()
        self._draft.evictions_left = NEVER if limit is None else min(limit, NEVER)
        yield from self._play(kernels.expire, now)
        return self._end_plan()

    def plan_rewind(self, now: float) -> Operation[Plan]:
        """Plan to set the clock back to `now`, and to evict later points in order of arrival."""
        self._begin_plan()
        draft = self._draft
        if now >= draft.clock:
            return self._end_plan()
        draft.clock, draft.is_spoiled = now, True
        for slots in self._live.by_age(_SCAN_PIECE):
            yield from self._play(kernels.evict_later, slots, len(slots))
            yield None
        queued = (draft.expiring.items[index] for index in range(draft.expiring.size))
        later = [one.arrival for one in queued if one.time > now and one.heap_position == NONE]
        yield from self._play(kernels.evict_planned, np.array(sorted(later), np.int64), len(later))
        return self._end_plan()

    def withdraw_last_plan(self) -> None:
        """Note that the last plan will not be carried out, so that no other is built on it."""
        self._draft.is_spoiled = True

    def plan_options(self, changes: Mapping[str, Any], reader: BatchReader) -> Operation[Plan]:
        """Plan `reconfigure`, with the evictions that narrower windows need. No plan may follow."""
        plan, old, draft = self._begin_plan(), self._options, self._draft
        dimension, plan.columns = reader.dimension, reader.columns
        if callable(old.metric):
            dimension = None
        elif draft.size == 0 and "dimension" in changes and changes["dimension"] != dimension:
            dimension = plan.columns = None
        new = change_options(old, changes, dimension, plan.columns)
        self._check_points_allow(new, dimension)
        if "fixed" in changes:
            reader.try_metric_on(new.fixed)
        plan.new_options = NewOptions(new, new.dimension or dimension)
        if new.max_age is None:
            draft.clock = -math.inf
        elif old.max_age is not None and new.max_age < old.max_age:
            draft.max_age, draft.evictions_left = new.max_age, NEVER
            yield from self._play(kernels.expire, draft.clock)
        yield from self._play(kernels.shrink_to, min(new.window or NEVER, NEVER))
        return self._end_plan()

    def _check_points_allow(self, new: Options, dimension: int | None) -> None:
        for point_id in new.fixed.ids if new.fixed else ():
            if self._is_live(point_id):
                raise DuplicateId(
                    f"the fixed center {brief(point_id)} has a live point's id; delete that first"
                )
        if not (size := self._draft.size):
            return
        remedy = f"the engine has {size:,} points; delete them first, or make a new engine"
        if new.dimension not in (None, dimension):
            raise ValueError(f"dimension={new.dimension} cannot replace {dimension} while {remedy}")
        if new.max_age is not None and self._options.max_age is None:
            raise ValueError(f"max_age={new.max_age:g} needs each point's time, but {remedy}")

    def _is_live(self, point_id: Hashable) -> bool:
        entry = self._draft.changed.get(point_id)
        if entry is None:
            return self._live.id_table.get(point_id) is not None
        return self._draft.arrival_by_entry[entry] != REMOVED

    def _begin_plan(self) -> Plan:
        assert not self.is_spoiled
        self._plan = Plan(self._update)
        return self._plan

    def _end_plan(self) -> Plan:
        self._plan.clock, self._draft.is_spoiled = self._draft.clock, False
        return self._plan

    def _play(
        self, kernel: Callable[..., int], *arguments: Any, points: NewPoints = NO_POINTS
    ) -> Operation[int]:
        """Run one of the draft's kernels to its end, and add its segments to the plan."""
        draft, plan = self._draft, self._plan
        draft.item = 0
        while True:
            draft.begin_segment()
            outcome = kernel(draft, self._live.tables, *arguments)
            if count := draft.count:
                ids, keys, rows = draft.ids[:count], draft.keys[:count], draft.rows[:count]
                plan.segments.append(Segment(ids.copy(), keys.copy(), rows.copy(), points))
                self._update += count
            if draft.evicted_count:
                plan.evicted += draft.evicted[: draft.evicted_count].tolist()
            plan.late += draft.late
            if outcome != PAUSED:
                return outcome
            yield None
