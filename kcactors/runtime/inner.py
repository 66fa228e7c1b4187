"""The inner interface: all that the server and Dask may use besides the public methods.

They must store an update, or agree on it, before it is applied. So a call has two phases:

    plan = inner.prepare(proposals)    # Each is accepted or refused. Nothing has changed.
    record(log, plan)                  # If this raises, the plan is simply dropped.
    outcomes = inner.commit(plan)      # This cannot be refused.

No other update may come between the two. None of this is public, and any release may change it.
"""

import contextlib
import logging
from collections.abc import AsyncIterator, Iterable
from time import perf_counter
from typing import Any, Self, TypeVar

from kcactors.errors import EngineBroken
from kcactors.inputs.columns import Names
from kcactors.inputs.pending_warnings import PendingWarnings
from kcactors.inputs.proposals import Proposal, Single
from kcactors.native import Objects
from kcactors.options import Options
from kcactors.records import Assignment, Receipt, Solution, Stats
from kcactors.runtime import passes, queries
from kcactors.runtime.accounting.latency import LatencyHistogram
from kcactors.runtime.admission.plan import Plan
from kcactors.runtime.admission.planner import Policy
from kcactors.runtime.admission.reader import BatchReader
from kcactors.runtime.assignment import Centers, NearestCenters, assign_in_steps
from kcactors.runtime.centers import Center, CenterSet
from kcactors.runtime.certifying import has_solver
from kcactors.runtime.drivers.opening import acquire_folder
from kcactors.runtime.drivers.stepping import run_operation
from kcactors.runtime.durability import Durability, record
from kcactors.runtime.engine import Engine
from kcactors.runtime.kcenter import KCenter
from kcactors.runtime.messages import GetCover, Operation
from kcactors.runtime.scheduler import Outcome, Scheduler
from kcactors.runtime.wall_clock import ClockKeeper, Submit, with_clock
from kcactors.space.live_points import LivePoints
from kcactors.space.object_column import object_array
from kcactors.space.store import NONE
from kcactors.space.validation import PointValidator
from kcactors.storage import SavedState
from kcactors.summary.cover import Cover

__all__ = [
    "NONE",
    "Center",
    "CenterSet",
    "Centers",
    "ClockKeeper",
    "Durability",
    "InnerEngine",
    "InnerKCenter",
    "KCenter",
    "LatencyHistogram",
    "NearestCenters",
    "Outcome",
    "Plan",
    "Policy",
    "Submit",
    "acquire_folder",
    "has_solver",
    "object_array",
    "record",
    "scheduler_of",
    "with_clock",
]

T = TypeVar("T")


def scheduler_of(engine: KCenter | Engine) -> Scheduler:
    """All of an engine's state, for the adversaries to read."""
    return engine._scheduler


class _Inner:
    """What an engine holds, as of its last completed call."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler

    @property
    def options(self) -> Options:
        return self._scheduler.options

    @property
    def dimension(self) -> int | None:
        return self._scheduler.admission.dimension

    @property
    def columns(self) -> Names | None:
        return self._scheduler.admission.columns

    @property
    def clock(self) -> float:
        """The clock of `max_age`, which is minus infinity until the first time comes."""
        return self._scheduler.admission.clock

    @property
    def has_wall_clock(self) -> bool:
        return self._scheduler.admission.has_wall_clock

    @property
    def centers(self) -> CenterSet:
        """The same object is returned until the centers change."""
        return self._scheduler.centers.current

    @property
    def updates(self) -> int:
        return self._scheduler.committed.updates

    @property
    def debt(self) -> int:
        return self._scheduler.pipeline.debt

    @property
    def update_times(self) -> LatencyHistogram:
        return self._scheduler.ledger.latency

    @property
    def hold_times(self) -> LatencyHistogram:
        return self._scheduler.ledger.holds.latency

    @property
    def live(self) -> LivePoints:
        """The live points, to be read only, and only between calls."""
        return self._scheduler.live


class InnerKCenter(_Inner):
    """For Dask's actors. Its calls issue no warnings, but leave them in `warnings`."""

    def __init__(self, model: KCenter) -> None:
        super().__init__(model._scheduler)
        self.public = model
        self._run = model._driver.run

    @classmethod
    def create(cls, **options: Any) -> Self:
        return cls(KCenter(**options))

    @classmethod
    def restore(cls, saved: SavedState) -> Self:
        return cls(KCenter._from_saved(saved))

    @property
    def warnings(self) -> PendingWarnings:
        return self._scheduler.warnings

    def breakage(self) -> EngineBroken | None:
        """What a call would raise, if the engine is broken."""
        health = self._scheduler.health
        return None if health.failure is None else health.error()

    def adopt_axes(self, dimension: int | None, columns: Names | None) -> None:
        """Take the dimension and the columns' names from another engine, where they are unknown."""
        for _ in self._scheduler.adopt_axes(dimension, columns):
            pass

    def new_reader(self) -> BatchReader:
        """It checks points as the engine would, but has warnings of its own."""
        return BatchReader(PointValidator(self.options), [], self.dimension, self.columns)

    def prepare(self, proposal: Proposal) -> Plan:
        """Plan one call, or raise its refusal."""
        plan = self._run(self._scheduler.admission.plan([proposal]))
        plan.raise_refusal()
        return plan

    def commit(self, plan: Plan) -> Receipt:
        (receipt,) = self._run(self._scheduler.carry_out(plan))
        assert isinstance(receipt, Receipt)
        return receipt

    def submit(self, proposal: Proposal) -> Receipt:
        """Both phases at once."""
        return self._run(self._scheduler.submit(proposal))

    def assign(self, points: Any) -> Assignment:
        return self._run(queries.assign(self._scheduler, points))

    def solution(self) -> Solution:
        return self._run(queries.solution(self._scheduler))

    def ids(self) -> Objects:
        return self._run(passes.ids_by_age(self.live))

    def cover(self) -> Cover:
        """The summary's entries, with the distance within which each one's points lie."""

        def ask() -> Operation[Cover]:
            cover: Cover = yield GetCover()
            return cover

        return self._run(ask())


class InnerEngine(_Inner):
    """For the server, feeds and `kcactors profile`."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine._scheduler)
        self.public = engine
        self.in_own_thread = engine._host.in_own_thread
        self.submit_all = engine._submit_all
        self.sources = engine._scheduler.sources

    @classmethod
    @contextlib.asynccontextmanager
    async def open(cls, start: SavedState) -> AsyncIterator[Self]:
        """Run an engine under trio."""
        # A feed under asyncio uses this module too, and should not have to import trio.
        from kcactors.runtime.drivers.trio_host import run_engine

        async with run_engine(start) as engine:
            del start  # Or a copy of the points would be kept for as long as the engine runs.
            yield cls(engine)

    async def prepare(self, proposals: Iterable[Proposal], policy: Policy) -> Plan:
        """Plan at least the first call. If the plan has fewer calls, prepare the rest again."""
        return await self.public._call(self._scheduler.admission.plan(proposals, policy))

    async def commit(self, plan: Plan) -> list[Outcome]:
        return await self.public._call(self._scheduler.carry_out(plan), changes_state=True)

    async def try_short_call(self, single: Single) -> Receipt | None:
        """Both phases at once. None means that it would not be short, and changed nothing."""
        operation = self._scheduler.update(*single, may_plan=False)
        receipt: Receipt | None = await self.public._call(operation, True, is_single=True)
        return receipt

    async def sample(self, most: int) -> tuple[Any, int, Centers]:
        """Up to so many of the live points, how many are live, and the centers, at one moment."""
        return await self.public._call(passes.sample(self._scheduler, most))

    async def assign_to(self, centers: Centers, points: Any) -> Assignment:
        """It needs no actor, and so runs in the caller's own task, with pauses."""
        results: list[Assignment] = []
        pause = self.public._host.pause
        await run_operation(assign_in_steps(centers, points), {}, lambda _: pause(), results)
        return results[0]

    def clock_keeper(self, submit: Submit, logger: logging.Logger) -> ClockKeeper:
        return ClockKeeper(self._scheduler, submit, logger)

    @property
    def is_closed(self) -> bool:
        return self.public._driver.is_closing

    @property
    def is_broken(self) -> bool:
        return self._scheduler.health.failure is not None

    @property
    def is_writing(self) -> bool:
        """Whether a call has begun to change the engine, and has not ended."""
        return self._scheduler.committed.is_writing

    def solution_now(self) -> Solution:
        """The solution, ahead of any calls that wait. No call may be writing."""
        return self._peek(queries.solution(self._scheduler))

    def stats_now(self) -> Stats:
        return self._peek(queries.stats(self._scheduler))

    def _peek(self, query: Operation[T]) -> T:
        assert not self.is_writing
        if (result := self.public._driver.peek(query)) is None:
            raise self._scheduler.health.error()
        return result

    def record_call_latency(self, started: float) -> None:
        """Add a call that began at `started`, by `perf_counter`, to `stats().call_latency`."""
        self._scheduler.call_latency.add(perf_counter() - started)
