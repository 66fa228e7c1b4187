"""The actors as tasks: the scheduler, the transition controller, the core, and one per level.

Each owns one state machine, and only receives, calls and sends. They are written against `Host`,
so that any event loop can run them. They are never cancelled: closing the scheduler's inbox ends
it after the call in hand, and it then closes the others' inboxes.
"""

import threading
from collections.abc import Awaitable, Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar

import attrs

from kcactors.errors import EngineClosed
from kcactors.runtime.messages import Message, Operation, SpawnActor, StopActor, actor_name

if TYPE_CHECKING:
    from kcactors.runtime.scheduler import Scheduler

T = TypeVar("T")

QUEUED_CALLS = 256
MOST_REPLIES = 1 << 16  # An actor has one message in hand at a time, so this bounds the actors.


class Sender(Protocol):
    def send_nowait(self, value: Any, /) -> None: ...
    def close(self) -> None: ...


class Receiver(Protocol):
    async def receive(self) -> Any: ...


class Signal(Protocol):
    def set(self) -> None: ...
    async def wait(self) -> object: ...


@attrs.define(eq=False)
class Call:
    """One caller's operation, from when it is queued until its outcome is known."""

    operation: Operation[Any]
    changes_state: bool
    even_if_broken: bool = False
    is_single: bool = False  # An insertion, an upsert or a deletion.
    is_admitted: bool = False  # Its turn has come.
    is_withdrawn: bool = False  # Its caller was cancelled, and is no longer waiting.
    is_cancelled: bool = False  # Its caller was cancelled, and may have to go on waiting.
    is_done: bool = False
    result: Any = None
    error: BaseException | None = None
    warnings: Sequence[Warning] = ()
    wake: Callable[[], object] | None = None  # Resumes the caller.


class _Reply(NamedTuple):
    sender: int | None
    value: Any
    error: BaseException | None


class Host(Protocol):
    """What the actors need of an event loop."""

    end_of_channel: type[Exception]  # Raised by `receive` once a closed channel is empty.

    def channel(self, size: int) -> tuple[Sender, Receiver]: ...
    def reply_channel(self) -> tuple[Sender, Receiver]: ...
    def signal(self) -> Signal: ...
    def spawn(self, name: str, task: Callable[[], Awaitable[None]]) -> None: ...
    async def pause(self) -> None: ...

    async def pause_in_call(self) -> None:
        """`pause`, in the middle of an operation, which nothing may cut short."""

    async def submit(self, driver: "TaskDriver", call: Call) -> None:
        """Queue the call, waiting for room, and wait until it is done or withdrawn."""


def closed() -> EngineClosed:
    return EngineClosed("the engine is closed; call it inside its `async with` block")


class TaskDriver:
    """Runs an `Engine`'s operations, one at a time, with a task for each actor.

    Callers queue `Call`s at `inbox`. Each actor has an inbox for one message, and all reply to the
    scheduler on one channel. While the scheduler's task is idle, a host may have the caller's own
    task do its part of a single update, which saves two switches of task.
    """

    def __init__(self, host: Host, scheduler: "Scheduler") -> None:
        self._host, self._scheduler = host, scheduler
        self.inbox, self._calls = host.channel(QUEUED_CALLS)
        self._reply_to, self._replies = host.reply_channel()
        self._inboxes: dict[int, Sender] = {}
        self._machines: dict[int, object] = {}  # Only for `peek`.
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
        reply: Any = None
        while True:
            try:
                reply = query.send(reply)
            except StopIteration as end:
                result: T = end.value
                return result
            while isinstance(reply, Message):
                reply = reply.deliver(self._machines[reply.to])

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
        self._reply_to.send_nowait(_Reply(None, None, self._scheduler.health.error()))
        self._signal_change()

    async def _run_scheduler(self) -> None:
        try:
            while True:
                try:
                    call = await self._calls.receive()
                except self._host.end_of_channel:
                    await self._wait_for_caller()
                    break
                await self._wait_for_caller()
                if not call.is_withdrawn:
                    await self._run_call(call)
                del call  # Or its batch would be kept alive until the next one.
        except Exception:
            self._stop_actors()
            raise
        self._stop_actors()

    async def run_in_caller(self, call: Call) -> None:
        """Run a call in the present task. The scheduler's must be waiting at an empty inbox."""
        self.is_run_by_caller = True
        try:
            await self._run_call(call)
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

    async def _run_call(self, call: Call) -> None:
        scheduler, operation = self._scheduler, call.operation
        centers, reply, request = scheduler.centers.current, None, None
        call.is_admitted = True
        try:
            if self.is_closing:
                raise closed()
            if scheduler.health.failure is not None and not call.even_if_broken:
                raise scheduler.health.error()
            while True:
                try:
                    request = operation.send(reply)
                except StopIteration as end:
                    call.result = end.value
                    break
                if isinstance(request, Message):
                    self._inboxes[request.to].send_nowait(request)
                    _, reply, error = await self._replies.receive()
                    if error is not None:
                        raise error
                else:
                    reply = await self._serve(request)
                request = None
                if call.is_cancelled:
                    if not call.changes_state:
                        break
                    scheduler.pipeline.is_cut_short = True
        except GeneratorExit:
            raise  # This task is being torn down, and `abort` answers its caller.
        except BaseException as error:
            operation.close()
            call.error = scheduler.explain(error)
            if not isinstance(error, Exception):
                if request is not None:
                    # A reply may still be on its way, and the next call would take it for its own.
                    scheduler.fail(error)
                if call.is_withdrawn:
                    raise  # No caller is left to pass a Ctrl-C on.
        if scheduler.warnings.pending and not call.is_withdrawn:
            call.warnings = scheduler.warnings.take()
        call.is_done = True
        if call.wake is not None and not call.is_withdrawn:
            call.wake()
        if scheduler.centers.current is not centers or scheduler.health.failure is not None:
            self._signal_change()

    async def _serve(self, request: Any) -> Any:
        """Carry out anything but a single message."""
        if request is None:
            await self._host.pause_in_call()
        elif isinstance(request, SpawnActor):
            self._spawn(*request)
        elif isinstance(request, StopActor):
            self._inboxes[request.address].close()
            del self._inboxes[request.address], self._machines[request.address]
        else:
            for message in request:
                self._inboxes[message.to].send_nowait(message)
            values = {}
            errors = []
            for _ in request:
                sender, value, error = await self._replies.receive()
                values[sender] = value
                errors += [error] * (error is not None)
            if errors:
                raise errors[0]
            return [values[message.to] for message in request]
        return None

    def _spawn(self, address: int, machine: object) -> None:
        self._inboxes[address], inbox = self._host.channel(1)
        self._machines[address] = machine
        name = f"kcactors {actor_name(address)}"
        self._host.spawn(name, lambda: self._run_actor(address, machine, inbox))

    async def _run_actor(self, address: int, machine: object, inbox: Receiver) -> None:
        while True:
            try:
                message = await inbox.receive()
            except self._host.end_of_channel:
                return
            try:
                result = message.deliver(machine)
            except BaseException as error:
                self._reply_to.send_nowait(_Reply(address, None, error))
                continue
            if isinstance(result, Message):
                self._inboxes[result.to].send_nowait(result)
            else:
                self._reply_to.send_nowait(_Reply(address, result, None))
