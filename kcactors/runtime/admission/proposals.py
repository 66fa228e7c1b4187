"""Proposals: calls that are yet to be accepted. Each holds the caller's own, unchecked input."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from kcactors.inputs import checks
from kcactors.inputs.times import seconds
from kcactors.runtime.admission.plan import INSERT, UPSERT, Plan
from kcactors.runtime.admission.planner import BatchPlanner
from kcactors.runtime.admission.reader import BatchReader
from kcactors.runtime.messages import Operation


class Proposal(Protocol):
    def plan(self, planner: BatchPlanner, reader: BatchReader) -> Operation[Plan]:
        """Check the input, and list its updates. It raises if the call must be refused."""


class Updates(NamedTuple):
    """`apply`."""

    updates: Any
    by_wall_clock: bool = False  # Whether a server supplied the times.

    def plan(self, planner: BatchPlanner, reader: BatchReader) -> Operation[Plan]:
        return planner.plan_updates(reader.updates(self.updates), self.by_wall_clock)


class Insertions(NamedTuple):
    """`insert_many` or, with `replace`, `upsert_many`."""

    ids: Any
    points: Any
    times: Any = None
    by_wall_clock: bool = False
    replace: bool = False

    def plan(self, planner: BatchPlanner, reader: BatchReader) -> Operation[Plan]:
        pieces = reader.insertions(
            self.ids, self.points, self.times, UPSERT if self.replace else INSERT
        )
        return planner.plan_updates(pieces, self.by_wall_clock)


class Deletions(NamedTuple):
    """`delete_many`."""

    ids: Any
    missing_ok: bool = False

    def plan(self, planner: BatchPlanner, reader: BatchReader) -> Operation[Plan]:
        return planner.plan_updates(reader.deletions(self.ids, self.missing_ok), False)


class Expiry(NamedTuple):
    """`expire`."""

    now: Any
    limit: int | None = None

    def plan(self, planner: BatchPlanner, reader: BatchReader) -> Operation[Plan]:
        planner.require_clock("expire")
        limit = None if self.limit is None else checks.whole("limit", self.limit, 0)
        return planner.plan_expiry(seconds(self.now), limit)


class Rewind(NamedTuple):
    """`rewind`."""

    now: Any

    def plan(self, planner: BatchPlanner, reader: BatchReader) -> Operation[Plan]:
        planner.require_clock("rewind")
        return planner.plan_rewind(seconds(self.now))


class Reconfiguration(NamedTuple):
    """`reconfigure`."""

    changes: Mapping[str, Any]

    def plan(self, planner: BatchPlanner, reader: BatchReader) -> Operation[Plan]:
        return planner.plan_options(self.changes, reader)


class Optimization(NamedTuple):
    """`optimize`."""

    effort: Any = None

    def plan(self, planner: BatchPlanner, reader: BatchReader) -> Operation[Plan]:
        effort = None if self.effort is None else checks.whole("effort", self.effort, 0)
        return planner.plan_search(effort)
