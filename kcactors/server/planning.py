"""Turns write requests into plans, under the server's clock and its limit on live points."""

import functools
import time
from collections.abc import Iterable

import attrs

from kcactors.errors import InvalidPoint, ServerError
from kcactors.protocol.requests import Batch, Expiry, Insertions, Rewind, Write
from kcactors.records import Delete, Update
from kcactors.runtime.batches import Reader
from kcactors.runtime.messages import Operation
from kcactors.runtime.rehearsal import Plan, Rehearsal
from kcactors.runtime.staging import Proposal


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

    def proposals(self, writes: Iterable[Write]) -> Iterable[Proposal]:
        """Return the requests in the form that `StagedEngine.plan` takes."""
        return (functools.partial(self._plan, write) for write in writes)

    def _plan(self, write: Write, rehearsal: Rehearsal, reader: Reader) -> Operation[Plan]:
        plan = yield from self._rehearse(write, rehearsal, reader)
        growth = sum(1 if row >= 0 else -1 for steps in plan.steps for row in steps.rows)
        if growth > 0 and self.size + growth > self.max_points:
            rehearsal.is_spoiled = True  # It now includes a plan that will not be applied.
            raise ServerError(
                f"that would make {self.size + growth:,} live points, over the limit of "
                f"{self.max_points:,}; delete some, or raise the server's --max-points",
                "too_many_points",
            )
        self.size, self.clock = self.size + growth, plan.clock
        return plan

    def _rehearse(self, write: Write, rehearsal: Rehearsal, reader: Reader) -> Operation[Plan]:
        by_wall_clock = self.has_wall_clock
        if isinstance(write, Batch):
            updates = _stamped(write.updates, self._wall_time()) if by_wall_clock else write.updates
            return rehearsal.plan(reader.updates(updates), by_wall_clock=by_wall_clock)
        if isinstance(write, Insertions):
            times = write.times
            if by_wall_clock:
                times = [self._wall_time()] * len(write.ids if times is None else times)
            pieces = reader.insertions(write.ids, write.points, times)
            return rehearsal.plan(pieces, by_wall_clock=by_wall_clock)
        if isinstance(write, Expiry):
            now = self._wall_time() if write.now is None else write.now
            return rehearsal.expiry(now, write.limit)
        assert isinstance(write, Rewind)
        # The wall clock would at once return to the present, so going further only loses points.
        return rehearsal.rewind(max(write.now, time.time()) if by_wall_clock else write.now)

    def _wall_time(self) -> float:
        """The system's time, held still if it steps back, so that no new point counts as late."""
        return max(time.time(), self.clock)


def _stamped(updates: list[Update], now: float) -> list[Update]:
    return [
        update if isinstance(update, Delete) else type(update)(update.id, update.point, now)
        for update in updates
    ]


def is_refused_jump(error: Exception) -> bool:
    """Return whether the engine refused an insertion for a time too far ahead of its clock."""
    # That refusal has no class of its own, and is the only one that gives this remedy.
    return isinstance(error, InvalidPoint) and str(error).endswith("the clock there with expire")
