"""The one task that updates the engine. It plans, commits and applies a group at a time."""

import contextlib
from collections import deque
from collections.abc import Sequence

import attrs
import trio

from kcactors.errors import DuplicateId, InvalidPoint, UnknownId
from kcactors.protocol.codes import out_of_memory
from kcactors.protocol.requests import Expiry, Reconfiguration, Write, update_count
from kcactors.records import Receipt, Update
from kcactors.runtime.admission.plan import Plan
from kcactors.runtime.inner import InnerEngine
from kcactors.server.durability import Durability
from kcactors.server.planning import GroupPlanner, single_update
from kcactors.server.readings import Readings
from kcactors.storage import StateLog

_SHARED_REQUESTS, _LEAST_SHARE = 256, 4  # The waiting clients share the first number.
_GROUP_UPDATES = 1024  # A group takes no further submission once it has this many updates.
_SHORT_WRITE_UPDATES = 32  # Reads wait for no more than this.
_EVICTIONS_PER_STEP = 1024
_SECONDS_BETWEEN_PROBES = 1.0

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
      Queries go on even during a commit, and see only what is committed.
    - An outcome that is an exception means that nothing changed, in memory or on disk.
    - A client has at most one submission waiting, which bounds the queue and keeps it fair.
    """

    def __init__(
        self, engine: InnerEngine, log: StateLog | None, max_points: int, has_wall_clock: bool
    ) -> None:
        self._engine, self.readings = engine, Readings(engine)
        self.disk = None if log is None else Durability(log, engine.centers)
        self._max_points, self._has_wall_clock = max_points, has_wall_clock
        self._waiting: deque[_Submission] = deque()
        self._wakeup, self._is_closing = trio.Event(), False
        self._open_submissions = 0  # Those that wait, and those in the group under way.
        self._is_applying_one = False  # Whether a handler is taking the short path.

    @property
    def share(self) -> int:
        """How many updates a client may put in its next submission. A batch is never split."""
        return max(_LEAST_SHARE, _SHARED_REQUESTS // (self._open_submissions + 1))

    async def submit(self, writes: Sequence[Write]) -> list[Outcome]:
        """Queue the requests in order, and return a receipt or a refusal for each."""
        if len(writes) == 1 and (update := self._lone_update(writes[0])) is not None:
            return [await self._apply_one(update)]
        submission = _Submission(writes)
        self._waiting.append(submission)
        self._open_submissions += 1
        self._wakeup.set()
        await submission.done.wait()
        return submission.outcomes

    def _lone_update(self, write: Write) -> Update | None:
        """A request's update, if it needs no plan: nothing waits, and nothing is stored."""
        if self._open_submissions or self._is_applying_one or self.disk or self._has_wall_clock:
            return None
        update, engine = single_update(write), self._engine
        has_room = len(engine.public) < self._max_points
        return update if update is not None and has_room and engine.expires_few(update) else None

    async def _apply_one(self, update: Update) -> Outcome:
        self._is_applying_one = True
        try:
            with self.readings.during_write(is_long=False):
                return await self._engine.apply_one(update)
        except (InvalidPoint, DuplicateId, UnknownId) as refusal:
            return refusal.with_traceback(None)
        except MemoryError:
            if self._engine.is_broken:
                raise
            return out_of_memory()
        finally:
            self._is_applying_one = False
            if self._waiting or self._is_closing:
                self._wakeup.set()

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
                await self.disk.probe()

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
        count = len(verdicts) + sum(len(plan.calls) - 1 for plan in plans if plan.calls is not None)
        results: list[list[Outcome]] = []
        if plans:
            last = writes[count - 1]
            named = last.changes.keys() if isinstance(last, Reconfiguration) else ()
            if self.disk and (failure := await self.disk.commit(plans, named)) is not None:
                # The refusals are replaced too, as they may rest on updates that did not happen.
                return [failure] * count
            with self.readings.during_write(_is_long(plans)):
                results = await self._engine.commit(plans)
            if self.disk:
                await self.disk.store_centers(self._engine.centers)
        applied = iter(results)
        outcomes: list[Outcome] = []
        for verdict in verdicts:
            outcomes += next(applied) if isinstance(verdict, Plan) else [verdict]
        return outcomes

    async def _plan(self, writes: list[Write]) -> list[Plan | Exception]:
        engine = self._engine
        planner = GroupPlanner(
            size=len(engine.public),
            clock=engine.clock,
            max_points=self._max_points,
            has_wall_clock=self._has_wall_clock,
            has_max_age=engine.options.max_age is not None,
            has_dimension=engine.dimension is not None,
        )
        with contextlib.suppress(MemoryError):
            return await engine.prepare(planner.proposals(writes))
        # Planning changes nothing. Of several requests, any may be the one that is too large.
        return await self._plan(writes[:1]) if len(writes) > 1 else [out_of_memory()]


def _is_long(plans: list[Plan]) -> bool:
    if any(plan.new_options is not None or plan.effort is not None for plan in plans):
        return True
    return sum(plan.updates for plan in plans) > _SHORT_WRITE_UPDATES
