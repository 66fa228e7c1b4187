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
from kcactors.tuning import DEFAULT_EFFORT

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


def refusal_of(outcome: int, point_id: Hashable) -> Exception:
    """The error for an outcome of `play_piece`."""
    return (duplicate_id if outcome == IS_DUPLICATE else unknown_id)(point_id)


class BatchPlanner:
    """Makes one plan after another, each as if those before it had been carried out.

    It costs time and memory in proportion to the plans, not to the live points. Those must not
    change while it is in use. Once `is_spoiled` after a refusal, it can plan no more.
    """

    def __init__(
        self, options: Options, live: LivePoints, clock: float, fixed: IdTable | None, draft: Draft
    ) -> None:
        self._options, self._live, self._fixed_ids, self.draft = options, live, fixed, draft
        self._update = live.store.arrivals + live.store.deletions
        draft.begin_segment()
        window = min(options.window or NEVER, NEVER)
        kernels.begin(draft, live.tables, window, options.max_age or math.inf, clock)

    @property
    def is_spoiled(self) -> bool:
        return self.draft.is_spoiled

    def require_clock(self, call: str) -> None:
        if self._options.max_age is None:
            raise ValueError(f"{call}() needs a time window; make the engine with max_age=SECONDS")

    def plan_updates(self, pieces: Iterable[BatchPiece], by_wall_clock: bool) -> Operation[Plan]:
        """Plan a batch. Times that are `by_wall_clock` may jump, and expire few points each."""
        plan, draft = self.begin_updates(by_wall_clock), self.draft
        for number, piece in enumerate(pieces):
            ids, kinds, points, plan.columns = piece
            if number:
                yield None
            self.check_arrivals(piece, draft.clock)
            draft.row, draft.evictions_left = 0, draft.eviction_limit
            items = object_array(ids), id_hashes(ids), np.array(kinds), points.time_array()
            outcome = yield from self.play(kernels.play_piece, *items, len(ids), points=points)
            if outcome != DONE:
                raise refusal_of(outcome, ids[draft.item])
        return self.end_plan()

    def begin_updates(self, by_wall_clock: bool) -> Plan:
        plan, draft = self._begin_plan(), self.draft
        limit = min(self._options.max_evictions or NEVER, NEVER)
        draft.eviction_limit = min(limit, _WALL_CLOCK_EVICTIONS) if by_wall_clock else limit
        draft.by_wall_clock, draft.is_series = by_wall_clock, False
        return plan

    def check_arrivals(self, piece: BatchPiece, clock: float) -> float:
        """Refuse a fixed center's id, or a time too far ahead. Return the clock after the piece."""
        has_own_times = bool(piece.points.times) and not self.draft.by_wall_clock
        if self._fixed_ids is None and not has_own_times:
            return clock
        kinds = np.array(piece.kinds)
        arriving = object_array(piece.ids)[(kinds == INSERT) | (kinds == UPSERT)]
        self._check_not_fixed(arriving)
        if not has_own_times:
            return clock
        return check_jumps(self._options, clock, piece.points.time_array(), arriving.tolist())

    def _check_not_fixed(self, ids: Any) -> None:
        if self._fixed_ids is not None:
            for point_id in ids[self._fixed_ids.slots_of(ids) != NONE]:
                raise fixed_id(point_id)

    def plan_expiry(self, now: float, limit: int | None) -> Operation[Plan]:
        self._begin_plan()
        self.draft.evictions_left = NEVER if limit is None else min(limit, NEVER)
        yield from self.play(kernels.expire, now)
        return self.end_plan()

    def plan_rewind(self, now: float) -> Operation[Plan]:
        """Plan to set the clock back to `now`, and to evict later points in order of arrival."""
        self._begin_plan()
        draft = self.draft
        if now >= draft.clock:
            return self.end_plan()
        draft.clock, draft.is_spoiled = now, True
        for slots in self._live.by_age(_SCAN_PIECE):
            yield from self.play(kernels.evict_later, slots, len(slots))
            yield None
        queued = (draft.expiring.items[index] for index in range(draft.expiring.size))
        later = [one.arrival for one in queued if one.time > now and one.heap_position == NONE]
        yield from self.play(kernels.evict_planned, np.array(sorted(later), np.int64), len(later))
        return self.end_plan()

    def plan_search(self, effort: int | None) -> Operation[Plan]:
        """Plan `optimize`, which makes no update."""
        default = self._options.tuning.effort or DEFAULT_EFFORT
        self._begin_plan().effort = default if effort is None else effort
        yield None
        return self.end_plan()

    def withdraw_last_plan(self) -> None:
        """Note that the last plan will not be carried out, so that no other is built on it."""
        self.draft.is_spoiled = True

    def plan_options(self, changes: Mapping[str, Any], reader: BatchReader) -> Operation[Plan]:
        """Plan `reconfigure`, with the evictions that narrower windows need. No plan may follow."""
        plan, old, draft = self._begin_plan(), self._options, self.draft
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
            yield from self.play(kernels.expire, draft.clock)
        yield from self.play(kernels.shrink_to, min(new.window or NEVER, NEVER))
        return self.end_plan()

    def _check_points_allow(self, new: Options, dimension: int | None) -> None:
        for point_id in new.fixed.ids if new.fixed else ():
            if self._is_live(point_id):
                raise DuplicateId(
                    f"the fixed center {brief(point_id)} has a live point's id; delete that first"
                )
        if not (size := self.draft.size):
            return
        remedy = f"the engine has {size:,} points; delete them first, or make a new engine"
        if new.dimension not in (None, dimension):
            raise ValueError(f"dimension={new.dimension} cannot replace {dimension} while {remedy}")
        if new.max_age is not None and self._options.max_age is None:
            raise ValueError(f"max_age={new.max_age:g} needs each point's time, but {remedy}")

    def _is_live(self, point_id: Hashable) -> bool:
        entry = self.draft.changed.get(point_id)
        if entry is None:
            return self._live.id_table.get(point_id) is not None
        return self.draft.by_entry[entry].arrival != REMOVED

    def _begin_plan(self) -> Plan:
        assert not self.is_spoiled
        self._plan, self._size_before = Plan(self._update), self.draft.size
        return self._plan

    def end_plan(self) -> Plan:
        self._plan.clock, self.draft.is_spoiled = self.draft.clock, False
        self._plan.growth = self.draft.size - self._size_before
        return self._plan

    def play(
        self,
        kernel: Callable[..., int],
        *arguments: Any,
        points: NewPoints = NO_POINTS,
        first: int = 0,
    ) -> Operation[int]:
        """Run one of the draft's kernels to its end, and add its segments to the plan."""
        draft, plan = self.draft, self._plan
        draft.item = first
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
