"""Admits calls, by the rules and by what earlier calls have settled."""

import math
import time as system
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from kcactors.inputs.columns import Names
from kcactors.inputs.ids import plain_id
from kcactors.inputs.pending_warnings import PendingWarnings
from kcactors.inputs.proposals import INSERT, UPSERT, Proposal
from kcactors.inputs.sequences import own_object
from kcactors.native import Floats, Object, Objects, Struct, kernel, struct
from kcactors.native.objects import no_object
from kcactors.options import Options
from kcactors.runtime.admission.plan import Plan
from kcactors.runtime.admission.planner import Planner, Policy
from kcactors.runtime.admission.reader import BatchReader
from kcactors.runtime.admission.rules import DONE, OWN_TIMES, PAUSED, WALL_CLOCK, Rules
from kcactors.runtime.committed import CommittedView
from kcactors.runtime.messages import Operation
from kcactors.space.live_points import LivePoints
from kcactors.space.validation import PointValidator

_NO_COORDINATES = (0.0,)  # Those of a point of a user's metric.


@struct
class Admission(Struct):
    """Turns proposals into plans. The scheduler owns it, and tells it what was carried out."""

    rules: Rules
    committed: CommittedView
    clock: float  # Of max_age.
    # The time and the user's object of a single call, in the form of a segment's.
    times: Floats
    objects: Objects

    def __init__(
        self,
        options: Options,
        live: LivePoints,
        committed: CommittedView,
        warnings: PendingWarnings,
    ) -> None:
        self._options = options
        self.committed = committed
        self.validator = PointValidator(options, warnings)
        self.dimension = options.required_dimension  # None until a point settles it.
        # The axes' names, once a frame or a fixed center has given them.
        self.columns: Names | None = options.fixed.columns if options.fixed else None
        self.clock = -math.inf
        self.has_wall_clock = False
        self.times = np.zeros(1)
        self.objects = np.empty(1, object)
        self._holds_objects = self.validator.metric.holds_objects
        self.attach(live)
        if options.fixed is not None and not self._holds_objects:
            self.validator.note_doubts(options.fixed.ids, options.fixed.points)

    def attach(self, live: LivePoints) -> None:
        """Admit calls to these live points from now on."""
        self._live = live
        self.rules = Rules(self._options, live)

    def settle_dimension(self, dimension: int) -> None:
        self.dimension = dimension

    def advance(self, clock: float, columns: Names | None) -> None:
        """Take over the clock, and any names, of a plan that is carried out."""
        self.clock = clock
        self.columns = columns or self.columns

    def follow_wall_clock(self) -> None:
        """From now on the system's time moves the clock, and stands in for a missing time."""
        self.has_wall_clock = True

    def now(self) -> float:
        """The clock of a call that begins now. It stands still if the system's time steps back."""
        return max(system.time(), self.clock) if self.has_wall_clock else self.clock

    def reader(self) -> BatchReader:
        live = self._live
        known_point = []
        if self._holds_objects and live.size:
            known_point = [live.newest_object()]
        elif self._holds_objects and self._options.fixed is not None:
            known_point = [self._options.fixed.points[0]]
        return BatchReader(self.validator, known_point, self.dimension, self.columns, live)

    def plan(self, proposals: Iterable[Proposal], policy: Policy | None = None) -> Operation[Plan]:
        """See `Planner.plan`. Nothing changes."""
        reader, now = self.reader(), self.now()
        reader.default_time = now if self.has_wall_clock else None
        self.rules.begin(now, WALL_CLOCK if self.has_wall_clock else OWN_TIMES)
        plan = yield from Planner(self._options, self.rules, reader).plan(proposals, policy)
        yield from self.rules.draft.clear_gradually()
        return plan

    def write_single(
        self, kind: int, point_id: Any, point: Any, time: Any
    ) -> tuple[int, tuple[Hashable, ...], int] | None:
        """Plan a single call and write it, in one kernel, which spares it a plan's objects.

        Return its updates, its evictions and whether it was late. None means that it needs a plan
        after all: its point is unusual, or its evictions do not fit in one segment.
        """
        if self._holds_objects and kind in (INSERT, UPSERT):
            point = own_object(point)
            self.validator.distance(plain_id(point_id), point, self._live.newest_object())
            self.objects[0] = point
            point = _NO_COORDINATES
        clock, times = self.clock, OWN_TIMES
        if self.has_wall_clock:
            clock, times = self.now(), WALL_CLOCK
            time = clock if time is None else time
        item = self.validator.simple_item(kind, point_id, point, time, self.dimension)
        if item is None:
            return None
        hashed, point_id, row, time = item
        outcome, updates, evicted, late = self._write(
            kind, hashed, point_id, row, time, clock, times
        )
        if outcome == DONE:
            return updates, tuple(map(self._evicted_id, range(evicted))) if evicted else (), late
        if outcome != PAUSED:
            raise self.rules.refusal(outcome, point_id, time)
        return None

    @kernel
    def _evicted_id(self, index: int) -> Object:
        return self.rules.draft.listed.evicted[index]

    @kernel
    def _write(
        self,
        kind: int,
        hashed: int,
        point_id: Object,
        row: Floats,
        time: float,
        clock: float,
        times: int,
    ) -> tuple[int, int, int, int]:
        draft = self.rules.draft
        listed = draft.listed
        self.rules.begin(clock, times)
        outcome = self.rules.play(kind, hashed, point_id, 0, time)
        if outcome == DONE:
            self.clock = draft.clock
            self.times[0] = time
            ids, keys, rows, count = listed.ids, listed.keys, listed.rows, listed.count
            self.committed.note_removals(draft.live, ids, keys, rows, count)
            draft.live.write(ids, keys, rows, count, row, self.times, self.objects)
        self.objects[0] = no_object()
        return outcome, listed.count, listed.evicted_count, listed.all_late
