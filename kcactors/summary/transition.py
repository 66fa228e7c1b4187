"""The transition controller (LazySync, section 4.1): moves the summary to the newest layers.

A transition adds the new snapshot's entries, switches the *covering* snapshot, and drops the old
one's. Only the difference moves. The core may put off an addition that would exceed its cap on
swaps, so the switch waits until the core has taken them all.
"""

from typing import NamedTuple

import numpy as np

from kcactors.native import Floats, Ints
from kcactors.space.changes import Changes
from kcactors.space.prices import Prices
from kcactors.space.store import Moment
from kcactors.summary import sync as kernels
from kcactors.summary.roster import Roster, Snapshot
from kcactors.summary.sizing import Sizing
from kcactors.summary.sync import ADDED, ADDING, DROPPED, DROPPING, RESTING, Sync, View

_OWN_CHANGES = 4  # Two stand-ins, the deletion and the end mark.


class Course(NamedTuple):
    """The scheduler's standing orders. They change only between runs of updates."""

    latest: Snapshot
    alarm: Moment
    sizing: Sizing
    steps: int  # The most per update.
    enough: int  # Changes after which a run ends, so that the host gets a turn.


class Cover(NamedTuple):
    slots: Ints
    reaches: Floats
    weights: Ints


def step_price(prices: Prices) -> int:
    return 2 * prices.chase


def update_price(prices: Prices, levels: int) -> int:
    """A point has a node in each running build, and in up to three snapshots."""
    return 4 * prices.chase + 4 * prices.scan * (levels + 3)


class Controller:
    def __init__(self, roster: Roster, empty: Snapshot, handshake: bool) -> None:
        self.sync = Sync(roster)
        self.sync.handshake = handshake
        self.sync.arrivals, self.sync.departures = empty[0].arrivals, empty[0].departures
        self._roster = roster
        self.old: Snapshot = ()
        self.new = self._latest = empty
        roster.hold(empty)
        self._course: Course | None = None
        self._steps_needed: int | None = None

    def follow(self, stop: int, course: Course, core_is_behind: bool) -> Changes:
        """Take the next updates, up to `stop` at most, and say how the summary changed."""
        sync = self.sync
        if course is not self._course:
            self._steer(course)
        if sync.phase == RESTING:
            if course.latest is not self.new:
                self._begin(course)
        elif sync.phase == ADDED and not core_is_behind:
            sync.phase = DROPPING
            clusters = sum(layer.clusters for layer in self.old[sync.shared :])
            self._set_speed(course, clusters + sync.raw_count - sync.confirmed)
        kernels.follow(sync, stop, *course.alarm, course.enough)
        if sync.phase == DROPPED:
            self._rest()
        return sync.changes

    def load(self, course: Course, now: Moment) -> Changes | None:
        """Take up a bootstrap's layers in slices, with no updates; None means that it is done."""
        sync = self.sync
        self._steer(course)
        sync.arrivals, sync.departures = now
        if sync.phase == DROPPED:
            self._rest()
        if sync.phase == RESTING:
            if course.latest is self.new:
                return None
            self._begin(course)
        if sync.phase == ADDED:
            sync.phase = DROPPING
        sync.changes.count, sync.steps = 0, course.enough
        kernels.lazy_sync(sync)
        return sync.changes

    def _steer(self, course: Course) -> None:
        sync, prices = self.sync, course.sizing.prices
        self._course = course
        if course.latest is not self._latest:
            self._latest = course.latest
            sync.latest = View([layer.serial for layer in course.latest[:-1]])
        sync.step_price = step_price(prices)
        sync.update_price = update_price(prices, len(course.latest))
        sync.steps = min(course.steps, self._steps_needed or course.steps)
        room = course.enough + course.steps + _OWN_CHANGES
        if room > sync.changes.room:
            sync.changes.reserve(2 * room)

    def _begin(self, course: Course) -> None:
        sync = self.sync
        self.old, self.new = self.new, course.latest
        self._roster.hold(self.new)
        sync.old, sync.new, sync.tail = sync.new, sync.latest, self.new[-1]
        shared = 0
        while self.old[shared] is self.new[shared]:
            shared += 1
        sync.phase, sync.shared, sync.depth, sync.cursor = ADDING, shared, shared, 0
        sync.candidates = sync.tail.size + sync.arrivals - sync.tail.arrivals
        sync.confirmed = 0
        self._set_speed(course, sync.candidates + sum(new.clusters for new in self.new[shared:]))

    def _set_speed(self, course: Course, entries: int) -> None:
        self._steps_needed = course.sizing.steps_for(entries + 1)
        self.sync.steps = min(course.steps, self._steps_needed or course.steps)

    def _rest(self) -> None:
        self._roster.release(self.old)
        self.old, self.sync.phase = (), RESTING

    @property
    def covering(self) -> Snapshot:
        return self.old if self.sync.phase in (ADDING, ADDED) else self.new

    def cover(self) -> Cover:
        size = self.sync.size
        slots, reaches, weights = np.empty(size, np.int64), np.empty(size), np.empty(size, np.int64)
        count = kernels.list_cover(self.sync, slots, reaches, weights)
        return Cover(slots[:count], reaches[:count], weights[:count])

    def gauges(self) -> tuple[int, float, float]:
        """The summary's size, its staleness, and the most staleness so far."""
        lost = (layer.lost(self.sync.departures) / layer.size for layer in self.covering[:-1])
        staleness = max(lost, default=0.0)
        return self.sync.size, staleness, max(staleness, self.sync.max_staleness)
