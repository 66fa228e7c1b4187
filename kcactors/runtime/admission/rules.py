"""The rules of admission: ids, windows, lateness and the clock. Every call is held to these.

Of two reports of an id with equal times, the later arrival wins. A late upsert leaves its id at the
old place. A deleted id leaves no time behind, so any report that is young enough brings it back.
"""

import math
from collections.abc import Hashable

from kcactors.errors import DuplicateId, UnknownId, brief
from kcactors.inputs import clock as clocks
from kcactors.inputs.clock import BY_UNITS, NO_JUMP, jump_error
from kcactors.inputs.proposals import DELETE, INSERT, UPSERT
from kcactors.native import Floats, Ints, Object, Objects, Struct, kernel, routine, struct
from kcactors.options import Options
from kcactors.runtime.admission.draft import Draft
from kcactors.space.id_table import IdTable
from kcactors.space.live_points import MOVING, REMOVING, LivePoints
from kcactors.space.store import NEVER, NONE

# How playing an item ends. After PAUSED, the segment is full, and the item must be played again.
DONE, PAUSED, IS_LIVE, IS_UNKNOWN, IS_FIXED, IS_REPEATED, IS_JUMP = range(7)
# What moves the clock: the points' own times, the system's time, or nothing while a state loads.
OWN_TIMES, WALL_CLOCK, SAVED_TIMES = range(3)

# The wall clock expires points in the background. More than one keeps a backlog shrinking.
_WALL_CLOCK_EVICTIONS = 4
_REFUSALS: dict[int, tuple[type[Exception], str]] = {
    IS_LIVE: (DuplicateId, "is already live; upsert it, or delete it first"),
    IS_UNKNOWN: (UnknownId, "is not live; pass missing_ok=True to ignore that"),
    IS_FIXED: (DuplicateId, "is a fixed center's; give the point another id, or change `fixed`"),
    IS_REPEATED: (DuplicateId, "is given twice; give each point an id of its own"),
}
_WALL_CLOCK_JUMP = 60.0  # Seconds, unless `max_jump` is given.
_WALL_WAY_ROUND = (
    "The clock follows the system's time, so set the device's clock, or raise max_jump"
)
_WAY_ROUND = "If it is right, first move the clock there with expire"
_find_jump = routine(clocks.find_jump)


def limit_of(count: int | None) -> int:
    """A limit in the form that kernels take."""
    return NEVER if count is None else min(count, NEVER)


@struct
class Rules(Struct):
    """Plays items against the draft, which lists the updates that they come to."""

    draft: Draft
    fixed_ids: IdTable
    window: int
    max_age: float  # Infinite if there is none.
    max_jump: float
    max_evictions: int
    times: int  # Whose they are, in the plan in hand.
    evictions: int  # For the item in hand, so far.

    def __init__(self, options: Options, live: LivePoints) -> None:
        self.draft = Draft(live)
        self.fixed_ids = IdTable()
        self.fixed_ids.extend(options.fixed.ids if options.fixed else ())
        self.window = limit_of(options.window)
        self.max_age = options.max_age or math.inf
        self.max_jump = options.max_jump or BY_UNITS
        self.max_evictions = limit_of(options.max_evictions)

    def refusal(self, outcome: int, point_id: Hashable, time: float) -> Exception:
        """The error for an item that was not admitted."""
        if outcome == IS_JUMP:
            way_round = _WALL_WAY_ROUND if self.times == WALL_CLOCK else _WAY_ROUND
            most = self._most_ahead() or None
            return jump_error(most, self.draft.clock, time, point_id, way_round)
        error, fault = _REFUSALS[outcome]
        return error(f"id {brief(point_id)} {fault}")

    @kernel
    def begin(self, clock: float, times: int) -> None:
        """Start a plan from the live points."""
        self.draft.begin(clock)
        self.times = times
        self.evictions = 0

    @kernel
    def play(self, kind: int, hashed: int, point_id: Object, row: int, time: float) -> int:
        """Play one item. If it is an insertion, its point is in `row` of the segment's points."""
        draft = self.draft
        if not draft.listed.take_step():
            return PAUSED
        key = draft.changed.key_for(hashed)
        if kind in (INSERT, UPSERT):
            is_taken = kind == INSERT and self._has_clock() and self._stays(key, point_id, time)
            outcome = IS_LIVE if is_taken else self._check_arrival(key, point_id, time)
            if outcome == DONE:
                outcome = self._insert(kind, key, point_id, row, time)
        elif draft.look_up(key, point_id)[0]:
            draft.remove(key, point_id, REMOVING)
            outcome = DONE
        else:
            outcome = IS_UNKNOWN if kind == DELETE else DONE
        if outcome != PAUSED:
            self.evictions = 0
        return outcome

    @kernel
    def play_piece(
        self, item: int, row: int, end: int, kinds: Ints, hashes: Ints, ids: Objects, times: Floats
    ) -> tuple[int, int, int]:
        """Play items up to `end`. Return the outcome, and the item and the row that it came to."""
        while item < end:
            is_arrival = kinds[item] in (INSERT, UPSERT)
            time = times[row] if is_arrival and self.draft.live.has_times else 0.0
            outcome = self.play(kinds[item], hashes[item], ids[item], row, time)
            if outcome != DONE:
                return outcome, item, row
            item += 1
            row += is_arrival
        return DONE, item, row

    @routine
    def _has_clock(self) -> bool:
        return self.draft.live.has_times and self.times != SAVED_TIMES

    @routine
    def _is_too_old(self, time: float, max_age: float) -> bool:
        return self.draft.clock - time >= max_age

    @routine
    def _stays(self, key: int, point_id: Object, time: float) -> bool:
        """Whether an id is live even at that time. A row that is skipped must move no clock."""
        is_live, last_time = self.draft.look_up(key, point_id)
        clock = max(time, self.draft.clock) if self.times == OWN_TIMES else self.draft.clock
        return is_live and clock - last_time < self.max_age

    @kernel
    def _most_ahead(self) -> float:
        has_default = self.times == WALL_CLOCK and self.max_jump == BY_UNITS
        return _WALL_CLOCK_JUMP if has_default else self.max_jump

    @routine
    def _check_arrival(self, key: int, point_id: Object, time: float) -> int:
        """Refuse a fixed center's id, or a time too far ahead. Otherwise move the clock on."""
        if self.fixed_ids.size and self.fixed_ids.find(key, point_id) != NONE:
            return IS_FIXED
        clock = self.draft.clock
        if self._has_clock() and time > clock:
            if _find_jump(clock, time, self._most_ahead()) != NO_JUMP:
                return IS_JUMP
            if self.times == OWN_TIMES:  # No device, however far ahead, moves the wall clock.
                self.draft.set_clock(time)
        return DONE

    @routine
    def _insert(self, kind: int, key: int, point_id: Object, row: int, time: float) -> int:
        draft = self.draft
        if self._has_clock() and self._expire_before(key, point_id) == PAUSED:
            return PAUSED
        is_live, last_time = draft.look_up(key, point_id)
        if is_live and kind == INSERT:
            return IS_LIVE
        is_stale = is_live and time < last_time
        if self._has_clock() and (is_stale or self._is_too_old(time, self.max_age)):
            # A late upsert is dropped whole, or it would cost the id its newer position.
            draft.listed.report_late()
            if not is_live:
                draft.listed.report_eviction(point_id)
            return DONE
        if is_live:
            draft.remove(key, point_id, MOVING)
        elif draft.size == self.window:
            draft.evict_oldest()
        draft.insert(key, point_id, row, time)
        assert draft.size <= self.window
        return DONE

    @routine
    def _expire_before(self, key: int, point_id: Object) -> int:
        """Evict what one insertion may."""
        if self.times != WALL_CLOCK:
            return self.expire(self.max_age, self.max_evictions)
        if self.expire(self.max_age, min(self.max_evictions, _WALL_CLOCK_EVICTIONS)) == PAUSED:
            return PAUSED
        # An id may be inserted again once it is too old, however far behind the expiry is.
        live = self.draft.live
        slot = live.id_table.find(key, point_id)
        if slot != NONE and self._is_too_old(live.time_heap.times[slot], self.max_age):
            self.draft.evict_live(slot)
        return DONE

    @kernel
    def expire(self, max_age: float, limit: int) -> int:
        """Evict up to `limit` points that are too old, earliest first."""
        draft = self.draft
        while self.evictions < limit and self._is_too_old(draft.earliest_time(), max_age):
            if not draft.listed.take_step():
                return PAUSED
            self.evictions += draft.evict_earliest()
        return DONE

    def end_expiry(self) -> None:
        """`expire` was a call of its own, and not part of an insertion."""
        self.evictions = 0

    @kernel
    def shrink_to(self, size: int) -> int:
        """Evict the oldest points until `size` are left."""
        while self.draft.size > size:
            if not self.draft.listed.take_step():
                return PAUSED
            self.draft.evict_oldest()
        return DONE

    @kernel
    def evict_later(self, slots: Ints, count: int) -> None:
        """Evict those of a segment's worth of live points whose times are after the clock."""
        for index in range(count):
            if self.draft.live.time_heap.times[slots[index]] > self.draft.clock:
                self.draft.evict_live(slots[index])

    @kernel
    def enroll(self, count: int, hashes: Ints, ids: Objects, times: Floats) -> tuple[int, int]:
        """Give a bootstrap's items consecutive entries, and move the clock to the latest time.

        Return the outcome, and the item that it came to.
        """
        draft = self.draft
        for item in range(count):
            key = draft.changed.key_for(hashes[item])
            time = times[item] if draft.live.has_times else 0.0
            outcome = self._check_arrival(key, ids[item], time)
            if outcome != DONE:
                return outcome, item
            entries = draft.changed.size
            if draft.touch(key, ids[item]) < entries:
                return IS_REPEATED, item
        return DONE, count
