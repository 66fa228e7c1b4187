"""Turns write requests into plans, under the server's clock and its limit on live points."""

import itertools
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import attrs

from kcactors.errors import ServerError
from kcactors.protocol.requests import (
    Batch,
    Expiry,
    Insertions,
    Optimization,
    Reconfiguration,
    Rewind,
    Write,
)
from kcactors.records import Delete, Update
from kcactors.runtime.admission import proposals
from kcactors.runtime.admission.plan import Plan
from kcactors.runtime.admission.planner import BatchPlanner
from kcactors.runtime.admission.proposals import Proposal
from kcactors.runtime.admission.reader import BatchReader
from kcactors.runtime.admission.series import plan_series
from kcactors.runtime.messages import Operation


@attrs.define(eq=False)
class GroupPlanner:
    """Plans one group of requests, each as if the accepted ones before it had been applied.

    `Writer` makes one for each group. `size` and `clock` start as the engine's, and follow the
    accepted plans. Under the wall clock, times are read here and not when a request is parsed, so
    that a request that waited behind a rewind cannot carry the clock forward again.
    """

    size: int
    clock: float
    max_points: int
    has_wall_clock: bool
    has_max_age: bool  # New options end a group, so this holds throughout.
    has_dimension: bool

    def proposals(self, writes: Iterable[Write]) -> Iterator[Proposal]:
        """Yield the requests as `InnerEngine.prepare` takes them, each once the last is planned.

        Consecutive single updates go as one series, if the limit on points is too far to matter.
        """
        pairs = ((write, single_update(write)) for write in writes)
        for are_single, stretch in itertools.groupby(pairs, lambda pair: pair[1] is not None):
            requests, updates = zip(*stretch, strict=True)
            has_room = self.size + len(requests) <= self.max_points
            if are_single and len(requests) > 1 and has_room and self.has_dimension:
                series = _QueuedSeries(self, list(updates))
                yield series
                if series.is_planned:
                    continue
            yield from (_QueuedWrite(self, write) for write in requests)

    def plan_series(
        self, updates: list[Update], planner: BatchPlanner, reader: BatchReader
    ) -> Operation[Plan]:
        updates = _stamped(updates, self._wall_time()) if self.has_wall_clock else updates
        plan = yield from plan_series(planner, reader, updates, self.has_wall_clock)
        self.size, self.clock = self.size + plan.growth, plan.clock
        return plan

    def plan(self, write: Write, planner: BatchPlanner, reader: BatchReader) -> Operation[Plan]:
        plan = yield from self._proposal(write).plan(planner, reader)
        growth = plan.growth
        if growth > 0 and self.size + growth > self.max_points:
            planner.withdraw_last_plan()
            raise ServerError(
                f"that would make {self.size + growth:,} live points, over the limit of "
                f"{self.max_points:,}; delete some, or raise the server's --max-points",
                "too_many_points",
            )
        self.size, self.clock = self.size + growth, plan.clock
        return plan

    def _proposal(self, write: Write) -> Proposal:
        by_wall_clock = self.has_wall_clock
        if isinstance(write, Batch):
            updates = _stamped(write.updates, self._wall_time()) if by_wall_clock else write.updates
            return proposals.Updates(updates, by_wall_clock)
        if isinstance(write, Insertions):
            times = write.times
            if by_wall_clock:
                times = [self._wall_time()] * len(write.ids if times is None else times)
            replace = write.op == "upsert_many"
            return proposals.Insertions(write.ids, write.points, times, by_wall_clock, replace)
        if isinstance(write, Reconfiguration):
            return proposals.Reconfiguration(write.changes)
        if isinstance(write, Optimization):
            return proposals.Optimization(write.effort)
        if not self.has_max_age:
            raise ServerError(f"{write.op} needs a time window; start the server with --max-age")
        if isinstance(write, Expiry):
            now = self._wall_time() if write.now is None else write.now
            return proposals.Expiry(now, write.limit)
        assert isinstance(write, Rewind)
        # The wall clock would at once return to the present, so going further only loses points.
        return proposals.Rewind(max(write.now, time.time()) if by_wall_clock else write.now)

    def _wall_time(self) -> float:
        """The system's time, held still if it steps back, so that no new point counts as late."""
        return max(time.time(), self.clock)


class _QueuedWrite(NamedTuple):
    """A request as a proposal."""

    group: GroupPlanner
    write: Write

    def plan(self, planner: BatchPlanner, reader: BatchReader) -> Operation[Plan]:
        return self.group.plan(self.write, planner, reader)


@attrs.define(eq=False)
class _QueuedSeries:
    """Single updates as one proposal."""

    group: GroupPlanner
    updates: list[Update]
    is_planned: bool = False  # If not, they must be proposed one by one.

    def plan(self, planner: BatchPlanner, reader: BatchReader) -> Operation[Plan]:
        plan = yield from self.group.plan_series(self.updates, planner, reader)
        self.is_planned = bool(plan.calls)
        return plan


def single_update(write: Write) -> Update | None:
    """The update of a request that has only one, unless that names its coordinates."""
    if type(write) is not Batch or len(write.updates) != 1:
        return None
    (update,) = write.updates
    return update if isinstance(update, Delete) or type(update.point) is list else None


def _stamped(updates: list[Update], now: float) -> list[Update]:
    return [
        update if isinstance(update, Delete) else type(update)(update.id, update.point, now)
        for update in updates
    ]
