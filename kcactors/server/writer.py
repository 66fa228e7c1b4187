"""The one task that updates the engine. It plans, commits and applies a group at a time."""

import functools
from collections import deque
from collections.abc import Sequence

import attrs
import trio

from kcactors.errors import DuplicateId, InvalidPoint, KCActorsError, UnknownId
from kcactors.inputs.proposals import Proposal, Single
from kcactors.protocol.codes import out_of_memory
from kcactors.protocol.requests import Write, update_count
from kcactors.runtime.inner import Durability, InnerEngine, Outcome, Plan
from kcactors.server.logs import logger
from kcactors.server.policy import ServerPolicy
from kcactors.server.quota import PointQuota
from kcactors.server.readings import Readings
from kcactors.storage import StateLog

_SHARED_REQUESTS, LEAST_SHARE = 256, 4  # The waiting clients share the first number.
_GROUP_UPDATES = 1024  # A group takes no further submission once it has this many updates.
_SHORT_WRITE_UPDATES = 32  # Reads wait for no more than this.
_SECONDS_BETWEEN_PROBES = 1.0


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

    Each `ConnectionHandler` calls `submit`, and its `Collection` runs `run`. The invariants are:

    - An update is on disk before it is applied, and is applied before its outcome is given.
      Queries go on even during a commit, and see only what is committed.
    - An outcome that is an exception means that nothing changed, in memory or on disk.
    - A client has at most one submission waiting, which bounds the queue and keeps it fair.
    """

    def __init__(self, engine: InnerEngine, log: StateLog | None, quota: PointQuota) -> None:
        self._engine, self.readings = engine, Readings(engine)
        self.disk = None if log is None else Durability(log, engine.centers, logger)
        self._quota = quota
        self._settle_quota()
        self._waiting: deque[_Submission] = deque()
        self._wakeup, self._is_closing = trio.Event(), False
        self._open_submissions = 0  # Those that wait, and those in the group under way.
        self._is_applying_one = False  # Whether a handler is taking the short path.

    @property
    def share(self) -> int:
        """How many updates a client may put in its next submission. A batch is never split."""
        return max(LEAST_SHARE, _SHARED_REQUESTS // (self._open_submissions + 1))

    async def submit(self, writes: Sequence[Write]) -> list[Outcome]:
        """Queue the requests in order, and return a receipt or a refusal for each."""
        if len(writes) == 1 and (outcome := await self._try_short_call(writes[0])) is not None:
            return [outcome]
        submission = _Submission(writes)
        self._waiting.append(submission)
        self._open_submissions += 1
        self._wakeup.set()
        await submission.done.wait()
        return submission.outcomes

    async def submit_own(self, proposals: list[Proposal]) -> list[Outcome]:
        """`submit`, for the server's own tasks."""
        return await self.submit([Write("", proposal) for proposal in proposals])

    async def _try_short_call(self, write: Write) -> Outcome | None:
        """If nothing waits and nothing is stored, a single update needs no turn of this task.

        A lone client would otherwise wait for two task switches and a plan.
        """
        if self._open_submissions or self._is_applying_one or self.disk:
            return None
        if type(write.proposal) is not Single or self._quota.room < 1:
            return None
        self._quota.claim(self, len(self._engine.public) + 1)
        self._is_applying_one = True
        try:
            with self.readings.during_write(is_long=False):
                return await self._engine.try_short_call(write.proposal)
        except (InvalidPoint, DuplicateId, UnknownId) as refusal:
            return refusal.with_traceback(None)
        except MemoryError:
            if self._engine.is_broken:
                raise
            return out_of_memory()
        finally:
            self._is_applying_one = False
            self._settle_quota()
            if self._waiting or self._is_closing:
                self._wakeup.set()

    def _settle_quota(self) -> None:
        self._quota.settle(self, len(self._engine.public))

    def close(self) -> None:
        """Have `run` return once nothing waits."""
        self._is_closing = True
        self._wakeup.set()

    async def run(self) -> None:
        """Serve submissions until `close`.

        Raises `OutcomeUnknown` if a failed commit may have reached the disk. Neither a receipt nor
        a refusal would then be true, so the callers of `submit` get nothing, and must be cancelled.
        """
        while self._waiting or self._is_applying_one or not self._is_closing:
            if self._waiting and not self._is_applying_one:
                await self._serve_group()
                continue
            self._wakeup = trio.Event()
            if self.disk is None or not self.disk.is_failing:
                await self._wakeup.wait()
                continue
            with trio.move_on_after(_SECONDS_BETWEEN_PROBES) as idle:
                await self._wakeup.wait()
            if idle.cancelled_caught:
                await trio.to_thread.run_sync(self.disk.probe)

    async def _serve_group(self) -> None:
        group: list[_Submission] = []
        updates = 0
        while self._waiting and updates < _GROUP_UPDATES:
            group.append(self._waiting.popleft())
            updates += sum(map(update_count, group[-1].remaining))
        outcomes = await self._execute([write for member in group for write in member.remaining])
        self._settle_quota()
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
        """Return the outcomes of as many of the writes as go into one plan."""
        try:
            plan = await self._plan(writes)
        except MemoryError:  # Planning changes nothing.
            return [out_of_memory()]
        if plan.is_refused:
            return [_for_client(call) for call in plan.calls if isinstance(call, Exception)]
        disk = self.disk
        if disk and (failure := await trio.to_thread.run_sync(disk.commit, plan)) is not None:
            # The refusals are replaced too, as they may rest on updates that did not happen.
            return [_for_client(failure)] * len(plan.calls)
        is_unbudgeted = plan.new_options is not None or plan.effort is not None
        with self.readings.during_write(is_unbudgeted or plan.end.updates > _SHORT_WRITE_UPDATES):
            outcomes = await self._engine.commit(plan)
        if disk and self._engine.centers is not disk.stored_centers:
            await trio.to_thread.run_sync(disk.store_centers, self._engine.centers)
        return [_for_client(one) if isinstance(one, Exception) else one for one in outcomes]

    async def _plan(self, writes: list[Write]) -> Plan:
        has_max_age = self._engine.options.max_age is not None
        policy = ServerPolicy(functools.partial(self._quota.claim, self), has_max_age)
        return await self._engine.prepare((write.proposal for write in writes), policy)


def _for_client(refusal: Exception) -> Exception:
    """Any other error than these is a fault of the server's own."""
    if isinstance(refusal, MemoryError):
        return out_of_memory()
    if not isinstance(refusal, KCActorsError | TypeError | ValueError):
        raise refusal
    return refusal.with_traceback(None)
