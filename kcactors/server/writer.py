"""The one task that updates the engine. It plans, commits and applies a group at a time."""

from collections import deque
from collections.abc import Collection, Sequence

import attrs
import trio

from kcactors.errors import StorageError
from kcactors.protocol.requests import Expiry, Reconfiguration, Write, update_count
from kcactors.records import Receipt
from kcactors.runtime import saving
from kcactors.runtime.admission.plan import Plan
from kcactors.runtime.inner import InnerEngine
from kcactors.server.logs import logger
from kcactors.server.planning import GroupPlanner
from kcactors.storage import OutcomeUnknown, StateLog

# The waiting clients share this many requests. With a state folder the number is greater, which
# spreads the cost of a commit.
_SHARED_REQUESTS, _SHARED_DURABLE_REQUESTS = 128, 256
_LEAST_SHARE = 4
_GROUP_UPDATES = 1024  # A group takes no further submission once it has this many updates.
_EVICTIONS_PER_STEP = 1024

Outcome = Receipt | Exception


@attrs.define(eq=False)
class _Submission:
    """Consecutive requests of one client, with the outcomes that they have had so far."""

    writes: Sequence[Write]
    outcomes: list[Outcome] = attrs.Factory(list)
    done: trio.Event = attrs.Factory(trio.Event)

    @property
    def remaining(self) -> Sequence[Write]:
        return self.writes[len(self.outcomes) :]


class Writer:
    """Holds the queue of write requests, and is the only one to change the engine or its folder.

    Each `ConnectionHandler` calls `submit`, and the service runs `run`. The invariants are:

    - An update is on disk before it is applied, and is applied before its outcome is given.
      Queries go straight to the engine, even during a commit, and see only what is committed.
    - An outcome that is an exception means that nothing changed, in memory or on disk.
    - A client has at most one submission waiting, which bounds the queue and keeps it fair.
    """

    def __init__(
        self, engine: InnerEngine, log: StateLog | None, max_points: int, has_wall_clock: bool
    ) -> None:
        self._engine, self._log = engine, log
        self._max_points, self._has_wall_clock = max_points, has_wall_clock
        self._waiting: deque[_Submission] = deque()
        self._wakeup, self._is_closing = trio.Event(), False
        self._open_submissions = 0  # Those that wait, and those in the group under way.
        self._stored_centers = engine.centers
        self._is_disk_failing = False

    @property
    def share(self) -> int:
        """How many updates a client may put in its next submission. A batch is never split."""
        requests = _SHARED_REQUESTS if self._log is None else _SHARED_DURABLE_REQUESTS
        return max(_LEAST_SHARE, requests // (self._open_submissions + 1))

    async def submit(self, writes: Sequence[Write]) -> list[Outcome]:
        """Queue the requests in order, and return a receipt or a refusal for each."""
        submission = _Submission(writes)
        self._waiting.append(submission)
        self._open_submissions += 1
        self._wakeup.set()
        await submission.done.wait()
        return submission.outcomes

    def close(self) -> None:
        """Have `run` return once nothing waits."""
        self._is_closing = True
        self._wakeup.set()

    async def run(self) -> None:
        """Serve submissions until `close`.

        Raises `OutcomeUnknown` if a failed commit may have reached the disk. Neither a receipt nor
        a refusal would then be true, so the callers of `submit` get nothing, and must be cancelled.
        """
        while self._waiting or not self._is_closing:
            if self._waiting:
                await self._serve_group()
            else:
                self._wakeup = trio.Event()
                await self._wakeup.wait()

    async def expire_by_wall_clock(self) -> None:
        """Evict all that is too old, in steps between which other requests are served."""
        # Planning one eviction first keeps an idle server from writing its clock to the disk.
        while await self._would_update(Expiry("expire", None, 1, False)):
            (outcome,) = await self.submit([Expiry("expire", None, _EVICTIONS_PER_STEP, False)])
            if not isinstance(outcome, Receipt) or outcome.updates < _EVICTIONS_PER_STEP:
                return

    async def _would_update(self, write: Write) -> bool:
        (plan,) = await self._plan([write])
        return isinstance(plan, Plan) and bool(plan.segments)

    async def _serve_group(self) -> None:
        group: list[_Submission] = []
        updates = 0
        while self._waiting and updates < _GROUP_UPDATES:
            group.append(self._waiting.popleft())
            updates += sum(map(update_count, group[-1].remaining))
        outcomes = await self._execute([write for member in group for write in member.remaining])
        unreached = []
        for submission in group:
            count = len(submission.remaining)
            own, outcomes = outcomes[:count], outcomes[count:]
            submission.outcomes += own
            if len(own) == count:
                self._open_submissions -= 1
                submission.done.set()
            elif own:
                # It cut the group short, so the rest of it waits behind the others.
                self._waiting.append(submission)
            else:
                unreached.append(submission)
        self._waiting.extendleft(reversed(unreached))

    async def _execute(self, writes: list[Write]) -> list[Outcome]:
        """Return the writes' outcomes, up to new options or a refusal part of the way through."""
        verdicts = await self._plan(writes)
        plans = [verdict for verdict in verdicts if isinstance(verdict, Plan)]
        receipts: list[Receipt] = []
        if plans:
            last = writes[len(verdicts) - 1]
            named = last.changes.keys() if isinstance(last, Reconfiguration) else ()
            if (failure := await self._commit(plans, named)) is not None:
                # The refusals are replaced too, as they may rest on updates that did not happen.
                return [failure] * len(verdicts)
            receipts = await self._engine.commit(plans)
            await self._store_centers()
        applied = iter(receipts)
        return [next(applied) if isinstance(verdict, Plan) else verdict for verdict in verdicts]

    async def _plan(self, writes: list[Write]) -> list[Plan | Exception]:
        engine = self._engine
        size, has_max_age = len(engine.public), engine.options.max_age is not None
        planner = GroupPlanner(
            size, engine.clock, self._max_points, self._has_wall_clock, has_max_age
        )
        return await engine.prepare(planner.proposals(writes))

    async def _commit(self, plans: list[Plan], named: Collection[str]) -> StorageError | None:
        """Write the plans to the state folder, if there is one, or return why nothing was."""
        if self._log is None:
            return None
        try:
            await trio.to_thread.run_sync(saving.record, self._log, plans, named)
        except OutcomeUnknown:
            raise
        except StorageError as error:
            if not self._is_disk_failing:
                logger.error("refusing updates: %s", error)
            self._is_disk_failing = True
            # The original's traceback would keep the whole group in memory.
            return StorageError(str(error))
        if self._is_disk_failing and any(plan.segments for plan in plans):
            logger.info("the disk takes updates again")
            self._is_disk_failing = False
        return None

    async def _store_centers(self) -> None:
        centers = self._engine.centers
        if self._log is not None and centers is not self._stored_centers:
            try:
                await trio.to_thread.run_sync(self._log.store_centers, centers.chosen_ids)
                self._stored_centers = centers
            except OutcomeUnknown:
                raise
            except StorageError as error:
                logger.warning("the centers will be stored after the next update: %s", error)
