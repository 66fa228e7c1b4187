"""The inner interface: what the server and Dask may use besides the public methods.

The first two must store an update, or agree on it, before it is applied. So a call has two phases:

    plans = inner.prepare(proposals)    # A plan or a refusal for each. Nothing has changed.
    saving.record(log, plans)           # If this raises, the plans are simply dropped.
    receipts = inner.commit(plans)      # This cannot be refused.

No other update may come between the two. None of this is public, and any release may change it.
"""

from collections.abc import Iterable
from typing import Any, Self, TypeVar

from kcactors.errors import EngineBroken, TimeJump
from kcactors.inputs.columns import Names
from kcactors.inputs.pending_warnings import PendingWarnings
from kcactors.options import Options
from kcactors.records import Assignment, Delete, Receipt, Solution, Stats, Update, Upsert
from kcactors.runtime import queries
from kcactors.runtime.admission.plan import Plan
from kcactors.runtime.admission.proposals import Proposal
from kcactors.runtime.centers import CenterSet
from kcactors.runtime.engine import Engine
from kcactors.runtime.kcenter import KCenter
from kcactors.runtime.messages import GetCover, Operation
from kcactors.runtime.scheduler import Scheduler
from kcactors.runtime.series import carry_out_series
from kcactors.space.live_points import LivePoints
from kcactors.storage import SavedState
from kcactors.summary.cover import Cover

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
    def centers(self) -> CenterSet:
        """The same object is returned until the centers change."""
        return self._scheduler.centers.current

    @property
    def updates(self) -> int:
        return self._scheduler.committed.updates

    @property
    def live(self) -> LivePoints:
        """The live points, to be read only, and only between calls."""
        return self._scheduler.live

    def _prepare(self, group: Iterable[Proposal]) -> Operation[list[Plan | Exception]]:
        return (yield from self._scheduler.admission.plan_group(self._scheduler.live, group))


class InnerKCenter(_Inner):
    """For Dask's actors. Its calls issue no warnings, but leave them in `warnings`."""

    def __init__(self, model: KCenter) -> None:
        super().__init__(model._scheduler)
        self.public, self._run = model, model._driver.run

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
        self._scheduler.adopt_axes(dimension, columns)

    def prepare(self, group: Iterable[Proposal]) -> list[Plan | Exception]:
        """Plan or refuse each proposal. If the list is shorter, prepare the rest again."""
        return self._run(self._prepare(group))

    def commit(self, plans: Iterable[Plan]) -> list[Receipt]:
        def carry_out() -> Operation[list[Receipt]]:
            receipts = []
            for plan in plans:
                receipts.append((yield from self._scheduler.carry_out(plan)))
            return receipts

        return self._run(carry_out())

    def submit(self, proposal: Proposal) -> Receipt:
        """Both phases at once."""
        return self._run(self._scheduler.submit(proposal))

    def bootstrap(self, ids: Any, points: Any, centers: Any = None) -> Receipt:
        return self._run(self._scheduler.bootstrap(ids, points, centers, None))

    def assign(self, points: Any) -> Assignment:
        return self._run(queries.assign(self._scheduler, points))

    def solution(self) -> Solution:
        return self._run(queries.solution(self._scheduler))

    def cover(self) -> Cover:
        """The summary's entries, with the distance within which each one's points lie."""

        def ask() -> Operation[Cover]:
            cover: Cover = yield GetCover()
            return cover

        return self._run(ask())


class InnerEngine(_Inner):
    """For the server."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine._scheduler)
        self.public = engine

    async def prepare(self, group: Iterable[Proposal]) -> list[Plan | Exception]:
        """Plan or refuse each proposal. If the list is shorter, prepare the rest again."""
        return await self.public._call(self._prepare(group))

    async def commit(self, plans: Iterable[Plan]) -> list[list[Receipt | Exception]]:
        """For each plan, the outcomes of its calls. Only a series has several, or a refusal."""

        def carry_out() -> Operation[list[list[Receipt | Exception]]]:
            outcomes: list[list[Receipt | Exception]] = []
            for plan in plans:
                if plan.calls is None:
                    outcomes.append([(yield from self._scheduler.carry_out(plan))])
                else:
                    outcomes.append((yield from carry_out_series(self._scheduler, plan)))
            return outcomes

        return await self.public._call(carry_out(), changes_state=True)

    def expires_few(self, update: Update) -> bool:
        """Whether a single update is sure to be a short call."""
        scheduler = self._scheduler
        if scheduler.options.max_age is None or isinstance(update, Delete):
            return True
        if type(update.time) is not float:
            return False
        try:
            return scheduler.admission.quick_expiry(self.live, update.id, update.time) is not None
        except TimeJump:
            return False

    async def apply_one(self, update: Update) -> Receipt:
        """Both phases at once, by the short path of a single call."""
        scheduler = self._scheduler
        if isinstance(update, Delete):
            operation = scheduler.delete(update.id, update.missing_ok)
        else:
            operation = scheduler.insert(
                update.id, update.point, update.time, isinstance(update, Upsert)
            )
        return await self.public._call(operation, changes_state=True, is_single=True)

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
        self._scheduler.time_call(started)
