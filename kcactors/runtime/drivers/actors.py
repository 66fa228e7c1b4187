"""The actors as tasks: the scheduler, the transition controller, the core, and one per level.

Each owns one state machine, and only receives, calls and sends. They are written against `Host`,
so that any event loop can run them. They are never cancelled: closing the scheduler's inbox ends
it after the call in hand, and it then closes the others' inboxes.
"""

import threading
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar

import attrs

from kcactors.errors import EngineClosed
from kcactors.inputs.proposals import Single
from kcactors.runtime.drivers.stepping import Machines, run_directly, run_operation
from kcactors.runtime.messages import (
    InThread,
    Message,
    Operation,
    Request,
    SpawnActor,
    StopActor,
    actor_name,
)

if TYPE_CHECKING:
    from kcactors.runtime.scheduler import Scheduler

T = TypeVar("T")

QUEUED_CALLS = 256
MOST_REPLIES = 1 << 16  # One message is under way at a time, but each task that dies adds a reply.
_MOST_CALLS_TOGETHER = 128


class Sender(Protocol):
    """The sending end of a channel."""

    def send_nowait(self, value: Any, /) -> None: ...
    def close(self) -> None: ...


class Receiver(Protocol):
    """The receiving end of a channel."""

    async def receive(self) -> Any:
        """Other tasks get a turn, even if a value is waiting."""


class Signal(Protocol):
    """An event, which is set once."""

    def set(self) -> None: ...
    async def wait(self) -> object: ...


@attrs.define(eq=False)
class Call:
    """One caller's operation, from when it is queued until its outcome is known."""

    operation: Operation[Any]
    changes_state: bool
    even_if_broken: bool = False
    is_single: bool = False  # An insertion, an upsert or a deletion that waits for no disk.
    single: Single | None = None  # If it may go into one plan with the calls behind it.
    is_admitted: bool = False  # Its turn has come.
    is_withdrawn: bool = False  # Its caller was cancelled, and is no longer waiting.
    is_cancelled: bool = False  # Its caller was cancelled, and may have to go on waiting.
    is_done: bool = False
    result: Any = None
    error: BaseException | None = None
    warnings: Sequence[Warning] = ()
    wake: Callable[[], object] | None = None  # Resumes the caller.


class _Abandoned(Exception):
    """Ends a query whose caller was cancelled."""


class _Reply(NamedTuple):
    """What an actor gives back to the scheduler."""

    value: Any
    error: BaseException | None


class Host(Protocol):
    """What the actors need of an event loop."""

    end_of_channel: type[Exception]  # Raised by `receive` once a closed channel is empty.

    def channel(self, size: int) -> tuple[Sender, Receiver]: ...
    def take_waiting(self, receiver: Receiver) -> Any:
        """The next value of a channel, or None if that would need a wait."""

    def reply_channel(self) -> tuple[Sender, Receiver]: ...
    def signal(self) -> Signal: ...
    def spawn(self, name: str, task: Callable[[], Awaitable[None]]) -> None: ...
    async def pause(self) -> None: ...

    async def pause_in_call(self) -> None:
        """`pause`, in the middle of an operation, which nothing may cut short."""

    async def block_in_call(self, work: Callable[[], T]) -> T:
        """Run work in a thread that the host's own cannot hold up. Nothing may cut it short."""

    async def submit(self, driver: "TaskDriver", call: Call) -> None:
        """Queue the call, waiting for room, and wait until it is done or withdrawn."""


def closed() -> EngineClosed:
    return EngineClosed("the engine is closed; call it inside its `async with` block")


class TaskDriver:
    """Runs an `Engine`'s operations, one at a time, with a task for each actor.

    Callers queue `Call`s at `inbox`. Each actor has an inbox for one message, and all reply to the
    scheduler on one channel. While the scheduler's task is idle, a host may have the caller's own
    task do its part of a single update, which saves two switches of task. Single updates that
    are waiting in a row go into one plan, and so share their messages.
    """

    def __init__(self, host: Host, scheduler: "Scheduler") -> None:
        self._host = host
        self._scheduler = scheduler
        self._holds = scheduler.ledger.holds
        self.inbox, self._calls = host.channel(QUEUED_CALLS)
        self._reply_to, self._replies = host.reply_channel()
        self._inboxes: dict[int, Sender] = {}
        self._machines: Machines = {}  # Only `peek` uses them directly.
        self._taken: deque[Call] = deque()  # From the inbox, and still to be run.
        self._in_hand: Call | None = None  # Or the first of several.
        self._is_sending = False  # Whether a request has yet to get its reply.
        self._thread = threading.get_ident()
        self.is_closing = self.has_ended = self.is_run_by_caller = False
        self._caller_is_done: Signal | None = None
        # This is set, and replaced, when the centers change or the engine ends.
        self.changed = host.signal()
        host.spawn("kcactors scheduler", self._run_scheduler)

    def close(self) -> None:
        self.is_closing = True
        self.inbox.close()

    def peek(self, query: Operation[T]) -> T | None:
        """Run a query at once, for `repr`, or return None if the actors may be in mid-update."""
        scheduler = self._scheduler
        is_whole = scheduler.health.failure is None and not scheduler.committed.is_writing
        if not is_whole or threading.get_ident() != self._thread:
            return None
        return run_directly(query, self._machines)

    def abort(self, cause: BaseException, unanswered: list[Call]) -> None:
        """Break the engine because a task died, as of a raw Ctrl-C, and leave nobody waiting."""
        for call in unanswered:
            call.operation.close()
        self._scheduler.fail(cause)
        for call in unanswered:
            if not call.is_done:
                call.error = self._scheduler.health.error()
                call.is_withdrawn = call.is_cancelled = True
            if call.wake is not None:
                call.wake()
        # The scheduler may be waiting for the reply of the actor that died.
        self._reply_to.send_nowait(_Reply(None, self._scheduler.health.error()))
        self._signal_change()

    async def _run_scheduler(self) -> None:
        try:
            while True:
                try:
                    if self._taken:
                        await self._host.pause_in_call()
                    else:
                        self._taken.append(await self._calls.receive())
                except self._host.end_of_channel:
                    await self._wait_for_caller()
                    break
                await self._wait_for_caller()
                if calls := self._next_calls():
                    await self._run_calls(calls)
                del calls  # Or a batch would be kept alive until the next one.
        except Exception:
            self._stop_actors()
            raise
        self._stop_actors()

    def _next_calls(self) -> list[Call]:
        """The next call or, if that is a single update, all those that wait in a row."""
        calls: list[Call] = []
        # A user's metric may fail in any update, and no later call may have been written by then.
        most = 1 if self._scheduler.live.holds_objects else _MOST_CALLS_TOGETHER
        while len(calls) < most:
            call = self._taken.popleft() if self._taken else self._host.take_waiting(self._calls)
            if call is None:
                break
            if call.is_withdrawn:
                continue
            if calls and call.single is None:
                self._taken.appendleft(call)
                break
            calls.append(call)
            if call.single is None:
                break
        return calls

    async def run_in_caller(self, call: Call) -> None:
        """Run a call in the present task. The scheduler's must be waiting at an empty inbox."""
        self.is_run_by_caller = True
        try:
            await self._run_calls([call])
        finally:
            self.is_run_by_caller = False
            if self._caller_is_done is not None:
                self._caller_is_done.set()

    async def _wait_for_caller(self) -> None:
        if self.is_run_by_caller:
            self._caller_is_done = self._host.signal()
            await self._caller_is_done.wait()
            self._caller_is_done = None

    def _stop_actors(self) -> None:
        for inbox in self._inboxes.values():
            inbox.close()
        self.is_closing = self.has_ended = True
        self.changed.set()

    def _signal_change(self) -> None:
        self.changed.set()
        self.changed = self._host.signal()

    async def _run_calls(self, calls: list[Call]) -> None:
        """Answer at least the first call. Those that do not fit in its plan are taken back."""
        self._holds.begin(perf_counter())
        scheduler = self._scheduler
        centers = scheduler.centers.current
        first = calls[0]
        if len(calls) > 1:
            first.operation = scheduler.submit_some([one.single for one in calls if one.single])
        for call in calls:
            call.is_admitted = True
        self._in_hand = first
        try:
            if self.is_closing:
                raise closed()
            if scheduler.health.failure is not None and not first.even_if_broken:
                raise scheduler.health.error()
            results: list[Any] = []
            await run_operation(first.operation, self._machines, self._send, results)
            (first.result,) = results
            if len(calls) > 1:
                calls = self._share_outcomes(calls, first.result)
        except _Abandoned:
            first.operation.close()
        except GeneratorExit:
            raise  # This task is being torn down, and `abort` answers its callers.
        except BaseException as error:
            self._fail_calls(calls, error)
        finally:
            self._in_hand = None
        if scheduler.warnings.pending:
            self._hand_over_warnings(calls)
        for call in calls:
            call.is_done = True
            if call.wake is not None and not call.is_withdrawn:
                call.wake()
        if scheduler.centers.current is not centers or scheduler.health.failure is not None:
            self._signal_change()
        self._holds.end(perf_counter())

    def _hand_over_warnings(self, calls: list[Call]) -> None:
        """A plan ends at a call that has a warning, so any that are pending are the last one's."""
        for call in reversed(calls):
            if call.error is None and not call.is_withdrawn:
                call.warnings = self._scheduler.warnings.take()

    def _share_outcomes(self, calls: list[Call], outcomes: list[Any]) -> list[Call]:
        """Return the calls that have one."""
        for call, outcome in zip(calls, outcomes, strict=False):
            if isinstance(outcome, Exception):
                call.result = None
                call.error = outcome
            else:
                call.result = outcome
        self._taken.extendleft(reversed(calls[len(outcomes) :]))
        return calls[: len(outcomes)]

    def _fail_calls(self, calls: list[Call], error: BaseException) -> None:
        scheduler = self._scheduler
        calls[0].operation.close()
        was_sending = self._is_sending
        self._is_sending = False
        calls[0].error = scheduler.explain(error)
        if not isinstance(error, Exception) and was_sending:
            # A reply may still be on its way, and the next call would take it for its own.
            scheduler.fail(error)
        if scheduler.health.failure is None:
            self._taken.extendleft(reversed(calls[1:]))  # Nothing has happened to them.
            del calls[1:]
        for call in calls[1:]:
            call.error = scheduler.health.error()
        if not isinstance(error, Exception) and calls[0].is_withdrawn:
            raise error  # No caller is left to pass a Ctrl-C on.

    async def _send(self, request: Request) -> Any:
        """Carry out one request of the operation in hand, and return the reply."""
        reply = None
        self._is_sending = request is not None
        if isinstance(request, Message):
            self._inboxes[request.to].send_nowait(request)
            self._holds.end(perf_counter())
            reply, error = await self._replies.receive()
            self._holds.begin(perf_counter())
            if error is not None:
                raise error
        elif isinstance(request, SpawnActor):
            self._spawn(*request)
        elif isinstance(request, StopActor):
            self._inboxes.pop(request.address).close()
        elif isinstance(request, InThread):
            self._holds.end(perf_counter())
            try:
                reply = await self._host.block_in_call(request.work)
            except Exception as error:
                reply = error
            self._holds.begin(perf_counter())
        else:
            self._holds.end(perf_counter())
            await self._host.pause_in_call()
            self._holds.begin(perf_counter())
        self._is_sending = False
        if (call := self._in_hand) and call.is_cancelled:
            if not call.changes_state:
                raise _Abandoned
            self._scheduler.cut_short()
        return reply

    def _spawn(self, address: int, machine: object) -> None:
        self._inboxes[address], inbox = self._host.channel(1)
        self._host.spawn(f"kcactors {actor_name(address)}", lambda: self._run_actor(machine, inbox))

    async def _run_actor(self, machine: object, inbox: Receiver) -> None:
        while True:
            try:
                message = await inbox.receive()
            except self._host.end_of_channel:
                return
            self._holds.begin(perf_counter())
            try:
                result = message.deliver(machine)
            except BaseException as error:
                self._reply_to.send_nowait(_Reply(None, error))
                continue
            finally:
                self._holds.end(perf_counter())
            if isinstance(result, Message):
                self._inboxes[result.to].send_nowait(result)
            else:
                self._reply_to.send_nowait(_Reply(result, None))
