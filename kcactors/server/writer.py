"""The one task that updates the engine: validate, commit, apply, reply, a group at a time."""

import logging
import time
from collections import deque
from collections.abc import Sequence

import attrs
import trio

from kcactors.errors import ServerError, StorageError
from kcactors.records import Receipt
from kcactors.runtime import saving, staging
from kcactors.runtime.batches import Reader
from kcactors.runtime.engine import Engine
from kcactors.runtime.messages import Operation
from kcactors.runtime.rehearsal import Plan, Rehearsal
from kcactors.server.requests import Batch, Expiry, Write
from kcactors.storage import StateLog

logger = logging.getLogger("kcactors.server")

# Requests in a round, shared among the clients. A longer round spreads the cost of a commit.
_ROUND, _DURABLE_ROUND, _LEAST_SHARE = 128, 256, 4
_GROUP_UPDATES = 1024
_EXPIRY_STEP = 1024

Outcome = Receipt | Exception


@attrs.define(eq=False)
class _Turn:
    """Some of one client's requests, with the outcomes of those that are settled."""

    writes: Sequence[Write]
    outcomes: list[Outcome] = attrs.Factory(list)
    done: trio.Event = attrs.Factory(trio.Event)

    @property
    def unsettled(self) -> Sequence[Write]:
        return self.writes[len(self.outcomes) :]


def updates_in(write: Write) -> int:
    return len(write.updates) if isinstance(write, Batch) else 1


def _proposal(write: Write) -> staging.Proposal:
    if isinstance(write, Batch):
        return lambda rehearsal, reader: rehearsal.plan(reader.updates(write.updates))
    return lambda rehearsal, _: rehearsal.expiry(write.now, write.limit)


@attrs.define(eq=False)
class _Quota:
    """Follows the number of live points through a group, and refuses what would pass the limit."""

    size: int
    most: int

    def guard(self, propose: staging.Proposal) -> staging.Proposal:
        def guarded(rehearsal: Rehearsal, reader: Reader) -> Operation[Plan]:
            plan = yield from propose(rehearsal, reader)
            growth = sum(1 if row >= 0 else -1 for steps in plan.steps for row in steps.rows)
            if growth > 0 and self.size + growth > self.most:
                rehearsal.is_spoiled = True
                raise ServerError(
                    f"that would make {self.size + growth:,} live points, over the limit of "
                    f"{self.most:,}; delete some, or raise the server's --max-points",
                    "too_many_points",
                )
            self.size += growth
            return plan

        return guarded


class Writer:
    """Each client has at most one turn waiting, which bounds the queue and keeps it fair.

    Queries go straight to the engine, even during a commit, and see only what is committed.
    """

    def __init__(self, engine: Engine, log: StateLog | None, max_points: int) -> None:
        self._engine, self._scheduler = engine, engine._scheduler
        self._log, self._max_points = log, max_points
        self._waiting: deque[_Turn] = deque()
        self._wakeup, self._is_closing = trio.Event(), False
        self._turns = 0  # Waiting, or in the group under way.
        self._stored_centers = self._scheduler.centers
        self._is_disk_failing = False

    @property
    def share(self) -> int:
        """How many requests a client may bring to its next turn."""
        requests = _ROUND if self._log is None else _DURABLE_ROUND
        return max(_LEAST_SHARE, requests // (self._turns + 1))

    async def submit(self, writes: Sequence[Write]) -> list[Outcome]:
        turn = _Turn(writes)
        self._waiting.append(turn)
        self._turns += 1
        self._wakeup.set()
        await turn.done.wait()
        return turn.outcomes

    def close(self) -> None:
        """Have `run` return once nothing waits."""
        self._is_closing = True
        self._wakeup.set()

    async def run(self) -> None:
        while self._waiting or not self._is_closing:
            if self._waiting:
                await self._serve_group()
            else:
                self._wakeup = trio.Event()
                await self._wakeup.wait()

    async def _serve_group(self) -> None:
        turns: list[_Turn] = []
        updates = 0
        while self._waiting and updates < _GROUP_UPDATES:
            turns.append(self._waiting.popleft())
            updates += sum(map(updates_in, turns[-1].unsettled))
        outcomes = await self._settle([write for turn in turns for write in turn.unsettled])
        unreached = []
        for turn in turns:
            count = len(turn.unsettled)
            settled, outcomes = outcomes[:count], outcomes[count:]
            turn.outcomes += settled
            if len(settled) == count:
                self._turns -= 1
                turn.done.set()
            elif settled:
                self._waiting.append(turn)  # Its refusal cut the group short, so it goes last.
            else:
                unreached.append(turn)
        self._waiting.extendleft(reversed(unreached))

    async def _settle(self, writes: list[Write]) -> list[Outcome]:
        """The outcomes of the first of the writes: all, unless one is refused part way through."""
        engine, scheduler = self._engine, self._scheduler
        quota = _Quota(scheduler.size, self._max_points)
        proposals = (quota.guard(_proposal(write)) for write in writes)
        verdicts = await engine._call(staging.prepare(scheduler, proposals))
        plans = [verdict for verdict in verdicts if isinstance(verdict, Plan)]
        receipts: list[Receipt] = []
        if plans:
            if (failure := await self._record(plans)) is not None:
                # Refusals too, as they may rest on updates that have now not happened.
                return [failure] * len(verdicts)
            receipts = await engine._call(staging.commit(scheduler, plans), changes_state=True)
            await self._store_centers()
        applied = iter(receipts)
        return [next(applied) if isinstance(verdict, Plan) else verdict for verdict in verdicts]

    async def _record(self, plans: list[Plan]) -> StorageError | None:
        if self._log is None:
            return None
        try:
            await trio.to_thread.run_sync(saving.record, self._log, plans)
        except StorageError as error:
            if not self._is_disk_failing:
                logger.error("refusing updates: %s", error)
            self._is_disk_failing = True
            return StorageError(str(error))  # Without the traceback, which holds the group.
        if self._is_disk_failing and any(plan.steps for plan in plans):
            logger.info("the disk takes updates again")
            self._is_disk_failing = False
        return None

    async def _store_centers(self) -> None:
        centers = self._scheduler.centers
        if self._log is not None and centers is not self._stored_centers:
            try:
                await trio.to_thread.run_sync(self._log.store_centers, centers.ids)
                self._stored_centers = centers
            except StorageError as error:
                logger.warning("the centers will be stored after the next update: %s", error)

    def wall_time(self) -> float:
        """The system's time, held still if it steps back, so that no new point counts as late."""
        return max(time.time(), self._scheduler.clock)

    async def expire_by_wall_clock(self) -> None:
        """Evict what is too old, in steps. If nothing is, the disk is left alone."""
        while True:
            now = self.wall_time()
            trial = staging.prepare(self._scheduler, [_proposal(Expiry("expire", now, 1, False))])
            (plan,) = await self._engine._call(trial)
            if not (isinstance(plan, Plan) and plan.steps):
                return
            (outcome,) = await self.submit([Expiry("expire", now, _EXPIRY_STEP, False)])
            if not isinstance(outcome, Receipt) or outcome.updates < _EXPIRY_STEP:
                return
