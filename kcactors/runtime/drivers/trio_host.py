"""Runs the actors under trio."""

import contextlib
import contextvars
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import TYPE_CHECKING, Any, TypeVar, Unpack, cast

import trio
from trio.lowlevel import Abort

from kcactors.options import Keywords
from kcactors.runtime.drivers.actors import MOST_REPLIES, Call, TaskDriver, closed
from kcactors.runtime.drivers.opening import ClockOption, new_scheduler, starting_point
from kcactors.storage import SavedState, StateLog
from kcactors.storage.files import PathLike

if TYPE_CHECKING:
    from kcactors.runtime.engine import Engine

T = TypeVar("T")


class _Replies:
    """A memory channel whose receiver can be neither cancelled nor interrupted.

    A shielded scope would not do, since Ctrl-C passes through one on its way to the main task.
    """

    def __init__(self) -> None:
        self._sender, self._receiver = trio.open_memory_channel[Any](MOST_REPLIES)
        self._waiting: trio.lowlevel.Task | None = None
        self.sent = self._received = 0

    def send_nowait(self, value: Any) -> None:
        self._sender.send_nowait(value)
        self.sent += 1
        if self._waiting is not None:
            trio.lowlevel.reschedule(self._waiting)
            self._waiting = None

    def close(self) -> None:
        self._sender.close()

    async def receive(self) -> Any:
        if self._received == self.sent:
            self._waiting = trio.lowlevel.current_task()
            await trio.lowlevel.wait_task_rescheduled(lambda _: Abort.FAILED)
        self._received += 1
        return self._receiver.receive_nowait()


class TrioHost:
    """Gives the actors trio's tasks and memory channels."""

    end_of_channel: type[Exception] = trio.EndOfChannel

    def __init__(self, nursery: trio.Nursery) -> None:
        self._nursery = nursery
        self._replies = _Replies()
        self._own_thread = trio.CapacityLimiter(1)
        self._context = contextvars.copy_context()  # An actor must not keep a caller's alive.

    def channel(self, size: int) -> Any:
        return trio.open_memory_channel[Any](size)

    def take_waiting(self, receiver: Any) -> Any:
        try:
            return receiver.receive_nowait()
        except (trio.WouldBlock, trio.EndOfChannel):
            return None

    def reply_channel(self) -> tuple[_Replies, _Replies]:
        return self._replies, self._replies

    def signal(self) -> trio.Event:
        return trio.Event()

    def spawn(self, name: str, task: Callable[[], Awaitable[None]]) -> None:
        self._context.run(lambda: self._nursery.start_soon(_run_shielded, task, name=name))

    async def pause(self) -> None:
        await trio.lowlevel.checkpoint()

    async def pause_in_call(self) -> None:
        await trio.lowlevel.cancel_shielded_checkpoint()

    async def in_thread(self, function: Callable[..., T], *arguments: Any) -> T:
        return await trio.to_thread.run_sync(function, *arguments)

    async def in_own_thread(self, work: Callable[[], T], must_finish: bool = False) -> T:
        limiter = trio.CapacityLimiter(1)
        with trio.CancelScope(shield=must_finish):
            return await trio.to_thread.run_sync(work, abandon_on_cancel=True, limiter=limiter)
        raise AssertionError("nothing cancels that scope")

    async def block_in_call(self, work: Callable[[], T]) -> T:
        return await trio.to_thread.run_sync(work, limiter=self._own_thread)

    @trio.lowlevel.enable_ki_protection
    async def submit(self, driver: TaskDriver, call: Call) -> None:
        await trio.lowlevel.checkpoint_if_cancelled()
        inbox = cast("trio.MemorySendChannel[Call]", driver.inbox)
        replies = self._replies.sent
        is_eligible = call.is_single and not driver.is_run_by_caller
        if is_eligible and inbox.statistics().tasks_waiting_receive:
            await driver.run_in_caller(call)
            if self._replies.sent == replies:  # Other tasks have yet to get a turn.
                await trio.lowlevel.cancel_shielded_checkpoint()
            return
        try:
            try:
                inbox.send_nowait(call)
            except trio.WouldBlock:
                await inbox.send(call)
        except trio.ClosedResourceError:
            raise closed() from None
        if call.is_done:
            return

        def abort(_: object) -> Abort:
            call.is_cancelled = True
            if call.is_admitted and call.changes_state:
                return Abort.FAILED
            call.is_withdrawn = True
            return Abort.SUCCEEDED

        task = trio.lowlevel.current_task()
        call.wake = lambda: trio.lowlevel.reschedule(task)
        await trio.lowlevel.wait_task_rescheduled(abort)


@trio.lowlevel.enable_ki_protection
async def _run_shielded(task: Callable[[], Awaitable[None]]) -> None:
    """Neither cancellation nor Ctrl-C may find an update half applied."""
    with trio.CancelScope(shield=True):
        await task()


async def _keep_clock(engine: "Engine", scope: trio.CancelScope) -> None:
    with scope:
        await engine._keep_clock(trio.sleep)


@contextlib.asynccontextmanager
async def open_engine(
    k: int | None = None,
    *,
    restore: PathLike | None = None,
    state: PathLike | None = None,
    clock: ClockOption = None,
    **options: Unpack[Keywords],
) -> AsyncIterator["Engine"]:
    """Run an engine's actors as trio tasks, for the length of an `async with` block.

    Leaving the block finishes the call in hand, refuses those that wait, and ends every task.

    Args:
        k: How many centers. It is needed unless `restore` or `state` has it.
        restore: A saved file to go on from, which supplies the options, as in `KCenter.load`.
        state: A folder that keeps the points through a crash, and is made if need be. A call then
            returns once it is on disk. The options come from the folder, as from a saved file.
        clock: Under `max_age`, "wall" has points expire by the system's time, even while the engine
            is idle. By default it is "client", the latest time given, or else as it was stored.
        **options: Those of `KCenter`.

    Yields:
        An `Engine`.

    Raises:
        TypeError, ValueError: An option is of the wrong type, or out of range.
        StorageError, OSError: The file or the folder is damaged, in use, or cannot be read.

    >>> async def main():
    ...     async with open_engine(k=1) as engine:
    ...         return await engine.insert("a", (0, 0))
    >>> trio.run(main).added
    ('a',)
    """
    in_thread, resources = trio.to_thread.run_sync, contextlib.ExitStack()
    log = None
    try:
        start, log = await starting_point(in_thread, k, restore, state, clock, options, resources)
        async with run_engine(start, log, keeps_clock=True) as engine:
            del start  # Or a copy of the points would be kept for as long as the engine runs.
            yield engine
    finally:
        with resources, trio.CancelScope(shield=True):
            if log is not None:
                await in_thread(resources.close)


@contextlib.asynccontextmanager
async def run_engine(
    start: SavedState, log: StateLog | None = None, keeps_clock: bool = False
) -> AsyncIterator["Engine"]:
    """A server stores the plans and keeps the clock itself, by way of its own queue."""
    from kcactors.runtime.engine import Engine

    scheduler = await new_scheduler(start.options, trio.lowlevel.checkpoint)
    error: BaseException | None = None
    try:
        async with trio.open_nursery() as nursery:
            engine = Engine(TrioHost(nursery), scheduler)
            ticking = trio.CancelScope()
            try:
                await engine._restore(start, log)
                if start.has_wall_clock and keeps_clock:
                    await engine._clock_keeper().catch_up()
                    nursery.start_soon(_keep_clock, engine, ticking, name="kcactors clock")
                del start
                yield engine
            except BaseException as caught:
                error = caught  # Raised outside the nursery, which would wrap it in a group.
            finally:
                ticking.cancel()
                engine._driver.close()
    except BaseExceptionGroup as group:
        # A nursery that is left under cancellation raises Cancelled of its own.
        if group.split(trio.Cancelled)[1] is not None or error is None:
            raise
    if error is not None:
        raise error
