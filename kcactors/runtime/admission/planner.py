"""Makes a plan of some proposals: it reads each, and plays its items by the rules."""

import math
import time as system
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, Protocol

import numpy as np

from kcactors.errors import DuplicateId, brief
from kcactors.inputs import checks
from kcactors.inputs.proposals import (
    INSERT,
    UPSERT,
    Bootstrap,
    Deletions,
    Expiry,
    Insertions,
    Optimization,
    Proposal,
    Reconfiguration,
    Rewind,
    Single,
    Updates,
)
from kcactors.inputs.skipping import RowFaults
from kcactors.inputs.times import seconds
from kcactors.options import Options, change_options
from kcactors.runtime.admission.bootstrap import plan_bootstrap
from kcactors.runtime.admission.plan import CallEnd, NewOptions, Plan
from kcactors.runtime.admission.reader import BatchPiece, BatchReader
from kcactors.runtime.admission.rules import DONE, PAUSED, WALL_CLOCK, Rules, limit_of
from kcactors.runtime.messages import Operation
from kcactors.space.journal import JOURNAL_SIZE
from kcactors.space.live_points import NO_POINTS, NewPoints
from kcactors.space.store import NEVER
from kcactors.tuning import DEFAULT_EFFORT

_CALLS_PER_YIELD = 128
_SKIPS_PER_YIELD = 8
_SCANS_PER_YIELD = 16  # Of a segment's worth of points each.
_UNDER_WALL_CLOCK = "the engine has the wall clock (clock='wall', or --clock wall)"
_PLANNED_ALONE = {Rewind, Reconfiguration, Optimization, Bootstrap}


class Policy(Protocol):
    """A server's say in each call of a plan."""

    def check_call(self, proposal: Proposal) -> None:
        """Raise to refuse a call before it is planned."""

    def check_growth(self, before: int, after: int) -> None:
        """Raise to refuse a call that leads to so many live points."""


class Planner:
    """Makes one plan, in which each call is played as if those before it had been carried out."""

    def __init__(self, options: Options, rules: Rules, reader: BatchReader) -> None:
        self._options = options
        self._rules = rules
        self._draft = rules.draft
        self._reader = reader
        self._holds_objects = reader.validator.metric.holds_objects
        self._has_wall_clock = rules.times == WALL_CLOCK
        start = self._progress()
        self._plan = Plan(rules.draft.live.store.now.update, start, start, reader.columns)
        # The points of single calls, which share the segment in hand.
        self._rows: list[Any] = []
        self._times: list[float] = []

    def plan(self, proposals: Iterable[Proposal], policy: Policy | None) -> Operation[Plan]:
        """Accept or refuse at least the first proposal. Any that are left must be planned again.

        The plan ends after a call that is refused part of the way through, or that has a warning.
        """
        plan = self._plan
        reader = self._reader
        warnings = reader.validator.warnings
        for proposal in proposals:
            is_alone = type(proposal) in _PLANNED_ALONE
            if is_alone and plan.calls:
                break
            axes = reader.dimension, reader.columns
            try:
                if policy is not None:
                    policy.check_call(proposal)
                end = self._try_single(proposal) or (yield from self._play(proposal))
                if policy is not None:
                    policy.check_growth(plan.end.size, end.size)
                plan.accept(end, reader.columns)
            except Exception as refusal:
                plan.calls.append(refusal)
                warnings.discard()
                if self._progress() != plan.end or (reader.dimension, reader.columns) != axes:
                    self._take_singles()
                    plan.drop_unfinished_call()
                    return plan
            if is_alone or warnings.pending:
                break
            if len(plan.calls) % _CALLS_PER_YIELD == 0:
                yield None
        self._take_singles()
        return plan

    def _progress(self) -> CallEnd:
        return CallEnd._make(self._draft.progress())

    def _try_single(self, proposal: Proposal) -> CallEnd | None:
        """Play a single call into the segment in hand, unless it needs all that `_play` does."""
        if type(proposal) is not Single or self._holds_objects:
            return None
        kind, point_id, point, time = proposal
        time = self._reader.default_time if time is None else time
        item = self._reader.validator.simple_item(
            kind, point_id, point, time, self._reader.dimension
        )
        if item is None:
            return None
        hashed, point_id, row, time = item
        outcome = self._rules.play(kind, hashed, point_id, len(self._rows), time)
        if outcome == PAUSED:
            return None
        if outcome != DONE:
            raise self._rules.refusal(outcome, point_id, time)
        if len(row):
            self._rows.append(row)
            self._times.append(time)
        return self._progress()

    def _take_singles(self) -> None:
        points = NO_POINTS
        if self._rows:
            times = None if self._options.max_age is None else self._times
            points = NewPoints(np.array(self._rows), None, times)
            self._rows, self._times = [], []
        self._take_segment(points)

    def _take_segment(self, points: NewPoints) -> None:
        """Move the listed updates into the plan, and begin another segment."""
        listed = self._draft.listed
        if listed.steps or listed.count:
            if listed.count:
                self._plan.segments.append(listed.segment(points))
            self._plan.add_evicted(listed.evicted_ids())
            listed.begin_segment()
            self._draft.make_room()

    def _play(self, proposal: Proposal) -> Operation[CallEnd]:
        self._take_singles()
        reader = self._reader
        match proposal:
            case Insertions(ids, points, times, replace, errors):
                kind, faults = UPSERT if replace else INSERT, RowFaults(errors)
                pieces = reader.insertions(ids, points, times, kind, faults)
                yield from self._play_pieces(pieces, faults)
                if faults.skipped:
                    self._plan.skipped[len(self._plan.calls)] = tuple(faults.skipped)
            case Deletions(ids, missing_ok):
                yield from self._play_pieces(reader.deletions(ids, missing_ok), RowFaults())
            case Updates(updates):
                yield from self._play_pieces(reader.updates(updates), RowFaults())
            case Expiry(now, limit):
                yield from self._expire(now, limit)
            case Rewind(now):
                yield from self._rewind(now)
            case Reconfiguration(changes):
                yield from self._reconfigure(changes)
            case Optimization(effort):
                default = self._options.tuning.effort or DEFAULT_EFFORT
                self._plan.effort = default if effort is None else checks.whole("effort", effort, 0)
            case Bootstrap():
                options = self._options
                rules = self._rules
                return (yield from plan_bootstrap(proposal, options, rules, reader, self._plan))
            case Single():
                yield from self._play_pieces([reader.piece_of([proposal])], None)
        return self._progress()

    def _play_pieces(
        self, pieces: Iterable[BatchPiece], faults: RowFaults | None
    ) -> Operation[None]:
        """A single call has no `faults`, as it has no rows."""
        for number, piece in enumerate(pieces):
            if number:
                yield None
            item = row = 0
            while item < len(piece.ids):
                outcome, item, row = self._rules.play_piece(item, row, *piece.arguments)
                self._take_segment(piece.points)
                if outcome == PAUSED:
                    yield None
                elif outcome != DONE:
                    error = self._rules.refusal(outcome, piece.ids[item], piece.time_of(row))
                    if faults is None:
                        raise error
                    faults.report(piece.first + item, piece.ids[item], error)
                    item, row = item + 1, row + 1  # Only insertions are ever skipped.
                    if len(faults.skipped) % _SKIPS_PER_YIELD == 0:
                        yield None

    def _evict(self, kernel: Callable[..., int], *arguments: float) -> Operation[None]:
        while kernel(*arguments) == PAUSED:
            self._take_segment(NO_POINTS)
            yield None
        self._take_segment(NO_POINTS)

    def _max_age(self, call: str) -> float:
        if self._options.max_age is None:
            raise ValueError(f"{call}() needs a time window; make the engine with max_age=SECONDS")
        return self._options.max_age

    def _expire(self, now: Any, limit: Any) -> Operation[None]:
        max_age = self._max_age("expire")
        limit = None if limit is None else checks.whole("limit", limit, 0)
        if not self._has_wall_clock:
            self._draft.set_clock(max(self._draft.clock, seconds(now)))
        elif now is not None:
            raise ValueError(f"{_UNDER_WALL_CLOCK}, which expires points itself; let it")
        yield from self._evict(self._rules.expire, max_age, limit_of(limit))
        self._rules.end_expiry()

    def _rewind(self, now: Any) -> Operation[None]:
        """Set the clock back, and evict the later points in their order of arrival."""
        self._max_age("rewind")
        # The wall clock would at once return to the present, so going further only loses points.
        now = max(seconds(now), system.time() if self._has_wall_clock else -math.inf)
        if now < self._draft.clock:
            self._draft.set_clock(now)
            for number, slots in enumerate(self._draft.live.by_age(JOURNAL_SIZE), 1):
                self._rules.evict_later(slots, len(slots))
                self._take_segment(NO_POINTS)
                if number % _SCANS_PER_YIELD == 0:
                    yield None

    def _reconfigure(self, changes: Mapping[str, Any]) -> Operation[None]:
        """Check the new options, and make the evictions that narrower windows need."""
        old = self._options
        reader = self._reader
        dimension, columns = reader.dimension, reader.columns
        if callable(old.metric):
            dimension = None
        elif self._draft.size == 0 and changes.get("dimension", dimension) != dimension:
            dimension = columns = None
        new = change_options(old, changes, dimension, columns)
        if self._has_wall_clock and new.max_age is None:
            raise ValueError(
                f"{_UNDER_WALL_CLOCK}, which needs max_age; reopen it with the clock 'client'"
            )
        self._check_points_allow(new, dimension)
        if "fixed" in changes:
            reader.try_metric_on(new.fixed)
        reader.set_columns(columns)
        self._plan.new_options = NewOptions(new, new.dimension or dimension, frozenset(changes))
        if new.max_age is None:
            self._draft.set_clock(-math.inf)
        elif old.max_age is not None and new.max_age < old.max_age:
            yield from self._evict(self._rules.expire, new.max_age, NEVER)
        yield from self._evict(self._rules.shrink_to, limit_of(new.window))

    def _check_points_allow(self, new: Options, dimension: int | None) -> None:
        point_id: Hashable
        for point_id in new.fixed.ids if new.fixed else ():
            if self._draft.live.id_table.get(point_id) is not None:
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
