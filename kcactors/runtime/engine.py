"""`Engine`: the handle by which an async application calls the actors."""

from __future__ import annotations

import contextlib
import inspect
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Hashable, Iterable
from time import perf_counter
from typing import Any, Protocol, TypeVar

from kcactors.annotations import Ids, Point, PointRows, Points, Time, Times
from kcactors.errors import EngineBroken, EngineClosed
from kcactors.inputs.pending_warnings import issue
from kcactors.inputs.progress import ProgressOption, ProgressReport
from kcactors.inputs.proposals import (
    DELETE,
    DELETE_IF_LIVE,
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
    of_updates,
)
from kcactors.inputs.skipping import OnError
from kcactors.inputs.times import Duration
from kcactors.kernel_modules import OUTLIER_KERNELS
from kcactors.names import CERTIFY_SECONDS
from kcactors.options import FixedOptions
from kcactors.records import (
    Assignment,
    Certificate,
    Change,
    Clusters,
    Coreset,
    Receipt,
    Solution,
    Stats,
    Update,
    Work,
)
from kcactors.runtime import passes, queries, saving
from kcactors.runtime.admission.planner import Policy
from kcactors.runtime.assignment import Centers
from kcactors.runtime.certifying import Certifier
from kcactors.runtime.changes import ChangeStream
from kcactors.runtime.drivers.actors import Call, Host, TaskDriver, closed
from kcactors.runtime.durability import Durability
from kcactors.runtime.kcenter import KCenter
from kcactors.runtime.loading import has_loaded, load_kernels
from kcactors.runtime.messages import Operation
from kcactors.runtime.scheduler import Outcome, Scheduler
from kcactors.runtime.wall_clock import ClockKeeper
from kcactors.storage import SavedState, StateLog
from kcactors.storage.files import PathLike, write_file

T = TypeVar("T")

_logger = logging.getLogger("kcactors.engine")


class EngineHost(Host, Protocol):
    """What an `Engine` needs of an event loop."""

    async def in_thread(self, function: Callable[..., T], *arguments: Any) -> T:
        """Run blocking work off the event loop."""

    async def in_own_thread(self, work: Callable[[], T], must_finish: bool = False) -> T:
        """For work that may wait long. Cancellation abandons it, unless it `must_finish`."""


def _with_kcenter_details(cls: type[T]) -> type[T]:
    """Follow each method's own summary with the arguments, result and errors of `KCenter`'s."""
    for name, method in vars(cls).items():
        if not name.startswith("_") and hasattr(KCenter, name) and method.__doc__:
            paragraphs = (inspect.getdoc(getattr(KCenter, name)) or "").split("\n\n")[1:]
            details = [paragraph for paragraph in paragraphs if not paragraph.startswith(">>>")]
            method.__doc__ = "\n\n".join([method.__doc__, *details])
    return cls


@_with_kcenter_details
class Engine(FixedOptions):
    """What `open_engine` gives. Its methods are those of `KCenter`, awaited.

    Any number of tasks may call it; their calls take turns. A call that is cancelled before its
    turn changes nothing, and one whose turn has come is completed. After the `async with` block,
    every awaited call raises `EngineClosed`.
    """

    def __init__(self, host: EngineHost, scheduler: Scheduler) -> None:
        """Use `open_engine` to make one."""
        self._host = host
        self._scheduler = scheduler
        self._driver = TaskDriver(host, scheduler)

    def __len__(self) -> int:
        """The number of live points, as of the last completed call."""
        return self._scheduler.committed.size

    def __contains__(self, id: object) -> bool:
        """Whether an id is live, as of the last completed call."""
        return self._scheduler.committed.contains(self._scheduler.live, id)

    def __repr__(self) -> str:
        solved = self._driver.peek(queries.solution(self._scheduler))
        return queries.describe(type(self).__name__, self._scheduler, solved)

    async def insert(self, id: Hashable, point: Point, time: Time | None = None) -> Receipt:
        """Add a point."""
        return await self._update(Single(INSERT, id, point, time))

    async def upsert(self, id: Hashable, point: Point, time: Time | None = None) -> Receipt:
        """Add a point, or move it if its id is live."""
        return await self._update(Single(UPSERT, id, point, time))

    async def delete(self, id: Hashable, missing_ok: bool = False) -> Receipt:
        """Remove the point that has this id, and return a `Receipt`."""
        return await self._update(Single(DELETE_IF_LIVE if missing_ok else DELETE, id))

    async def insert_many(
        self, ids: Ids, points: Points, times: Times | None = None, *, errors: OnError = "raise"
    ) -> Receipt:
        """Insert all the points in order, or none."""
        return await self._update(Insertions(ids, points, times, False, errors))

    async def upsert_many(
        self, ids: Ids, points: Points, times: Times | None = None, *, errors: OnError = "raise"
    ) -> Receipt:
        """Upsert all the points in order, or none."""
        return await self._update(Insertions(ids, points, times, True, errors))

    async def delete_many(self, ids: Ids, missing_ok: bool = False) -> Receipt:
        """Delete all the ids in order, or none, and return one `Receipt`."""
        return await self._update(Deletions(ids, missing_ok))

    async def apply(self, updates: Iterable[Update]) -> Receipt:
        """Apply `Insert`, `Upsert` and `Delete` records in order, all or none."""
        return await self._update(of_updates(updates))

    async def expire(self, now: Time, limit: int | None = None) -> Receipt:
        """Move the clock of `max_age` forward, and evict the points that are then too old."""
        return await self._update(Expiry(now, limit))

    async def rewind(self, now: Time) -> Receipt:
        """Set the clock of `max_age` back to `now`, as after a wrong time."""
        return await self._update(Rewind(now))

    async def bootstrap(
        self,
        ids: Ids,
        points: Points,
        centers: Ids | None = None,
        times: Times | None = None,
        *,
        progress: ProgressOption = None,
    ) -> Receipt:
        """Fill an empty engine at once, outside the budget, and search for good centers."""
        proposal = Bootstrap(ids, points, centers, times)
        return await self._submit_long(proposal, progress, "bootstrap")

    async def optimize(
        self, effort: int | None = None, *, progress: ProgressOption = None
    ) -> Receipt:
        """Search for centers with a smaller radius, outside the budget. All of them may change."""
        return await self._submit_long(Optimization(effort), progress, "optimize")

    async def reconfigure(self, **options: Any) -> Receipt:
        """Change options, keeping the points and, as far as possible, the centers."""
        if options.get("outliers") is not None and not has_loaded(OUTLIER_KERNELS):
            await self._host.in_thread(load_kernels, [OUTLIER_KERNELS])
        operation = self._scheduler.submit(Reconfiguration(options))
        return await self._call(operation, changes_state=True)

    def centers(self) -> Centers:
        """Return the centers as of the last completed call. It is not awaited, in any thread."""
        return queries.centers(self._scheduler)

    async def solution(self) -> Solution:
        """Return the centers, with bounds on the radius. It makes no pass over the data."""
        return await self._call(queries.solution(self._scheduler))

    async def assign(self, points: Points) -> Assignment:
        """Find the nearest center of each of the points, which need not be live."""
        return await self._call(queries.assign(self._scheduler, points))

    async def assign_ids(self, ids: Ids) -> Assignment:
        """Find the nearest center of each of the live points that have these ids."""
        return await self._call(passes.assign_ids(self._scheduler, ids))

    async def points_of(self, ids: Ids) -> PointRows:
        """Return the live points that have these ids, in the form that `items` gives them."""
        return await self._call(passes.points_of(self._scheduler, ids))

    async def clusters(self) -> Clusters:
        """Return every live point's center, and every center's members, by a pass over the data."""
        return await self._call(passes.clusters(self._scheduler))

    async def items(self) -> tuple[tuple[Hashable, ...], PointRows]:
        """Return the live ids and their points, oldest first. It works even on a broken engine."""
        return await self._call(passes.items(self._scheduler), even_if_broken=True)

    async def audit(self) -> float:
        """Return the exact radius, leaving out any outliers, by a pass over the data."""
        return await self._call(passes.audit(self._scheduler))

    async def certify(
        self, seconds: Duration = CERTIFY_SECONDS, *, progress: ProgressOption = None
    ) -> Certificate:
        """Prove how near the radius is to the best possible. Updates go on while a thread does."""
        certifier = Certifier(seconds)
        with ProgressReport(progress, "certify") as shown:
            await self._call(certifier.read(self._scheduler))
            while certifier.report_to(shown) and await self._host.in_thread(certifier.go_on):
                pass
        return certifier.result()

    async def coreset(self) -> Coreset:
        """Return a small weighted sample near which every live point lies."""
        return await self._call(queries.coreset(self._scheduler))

    async def stats(self) -> Stats:
        """Return counters, gauges and latency quantiles."""
        return await self._call(queries.stats(self._scheduler))

    def work_done(self) -> Work:
        """Return each actor's work so far. It is cheap enough to read after every update."""
        return self._scheduler.ledger.totals()

    def changes(self) -> AsyncIterator[Change]:
        """Return an async iterator of `Change` records, which ends when the engine closes.

        The first lists all present centers. A slow reader never holds the engine up: the changes
        that it missed are merged.

        Raises:
            EngineClosed: The engine is closed already.
        """
        if self._driver.is_closing:
            raise closed()
        return ChangeStream(self._host, self._driver, self._scheduler)

    async def save(self, path: PathLike) -> None:
        """Write the state as of this call to one file, atomically. Updates go on meanwhile."""
        saved_state = await self._call(saving.read_state(self._scheduler))
        await self._host.in_thread(write_file, path, saved_state)

    async def _restore(self, saved_state: SavedState, log: StateLog | None) -> None:
        scheduler = self._scheduler
        await self._call(saving.restore(scheduler, saved_state), changes_state=True)
        if saved_state.has_wall_clock:
            scheduler.admission.follow_wall_clock()
        if log is not None:
            scheduler.disk = Durability(log, scheduler.centers.current, _logger)

    def _clock_keeper(self) -> ClockKeeper:
        return ClockKeeper(self._scheduler, self._submit_all, _logger)

    async def _keep_clock(self, sleep: Callable[[float], Awaitable[object]]) -> None:
        keeper = self._clock_keeper()
        with contextlib.suppress(EngineClosed, EngineBroken):  # The callers are told of these.
            while True:
                await sleep(keeper.tick)
                await keeper.catch_up()

    async def _submit_all(
        self, proposals: list[Proposal], policy: Policy | None = None
    ) -> list[Outcome]:
        """For the engine's own tasks. They have no caller to warn, so warnings are logged."""
        outcomes: list[Outcome] = []
        while len(outcomes) < len(proposals):
            call = Call(self._scheduler.submit_some(proposals[len(outcomes) :], policy), True)
            await self._host.submit(self._driver, call)
            for warning in call.warnings:
                _logger.warning("%s", warning)
            call.warnings = ()
            outcomes += _outcome(call)
        return outcomes

    async def _submit_long(
        self, proposal: Proposal, progress: ProgressOption, name: str
    ) -> Receipt:
        with ProgressReport(progress, name) as shown:
            operation = self._scheduler.submit_watched(proposal, shown)
            return await self._call(operation, changes_state=True)

    async def _update(self, proposal: Proposal) -> Receipt:
        """`_call`, timed for `stats().call_latency`."""
        started = perf_counter()
        scheduler = self._scheduler
        if type(proposal) is Single:
            call = Call(scheduler.update(*proposal), True, False, not scheduler.disk, proposal)
        else:
            call = Call(scheduler.submit(proposal), changes_state=True)
        await self._host.submit(self._driver, call)
        if call.error is None:
            scheduler.call_latency.add(perf_counter() - started)
        receipt: Receipt = _outcome(call)
        return receipt

    async def _call(
        self,
        operation: Operation[T],
        changes_state: bool = False,
        even_if_broken: bool = False,
        is_single: bool = False,
    ) -> T:
        call = Call(operation, changes_state, even_if_broken, is_single)
        await self._host.submit(self._driver, call)
        result: T = _outcome(call)
        return result


def _outcome(call: Call) -> Any:
    if call.error is not None:
        raise call.error
    if call.warnings:
        issue(call.warnings)
    return call.result
