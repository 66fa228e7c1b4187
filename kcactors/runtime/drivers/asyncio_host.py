"""Runs the actors as plain asyncio tasks, so that any loop can hold any number of engines."""

import asyncio
import contextlib
import threading
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, TypeVar, Unpack, cast

from kcactors.options import Keywords
from kcactors.runtime.drivers.actors import MOST_REPLIES, Call, TaskDriver, closed
from kcactors.runtime.drivers.opening import ClockOption, new_scheduler, starting_point
from kcactors.storage.files import PathLike

if TYPE_CHECKING:
    from kcactors.runtime.engine import Engine

T = TypeVar("T")


class _EndOfChannel(Exception):
    """The channel is closed, and empty."""


def _wake(future: asyncio.Future[None] | None) -> None:
    if future is not None and not future.done():
        future.set_result(None)


class _Channel:
    """A bounded queue with one receiver, which can be closed. It is both ends of a channel."""

    def __init__(self, host: "AsyncioHost", size: int) -> None:
        self._host = host
        self._values = deque[Any]()
        self._size = size
        self.is_closed = False
        self._receiver: asyncio.Future[None] | None = None
        self._blocked: dict[Any, None] = {}  # In order of arrival.

    def send_nowait(self, value: Any, /) -> None:
        assert len(self._values) < self._size
        self._values.append(value)
        _wake(self._receiver)

    def offer(self, value: Any) -> None:
        """Send now or, for a sender that waits, as soon as there is room."""
        if len(self._values) < self._size:
            self.send_nowait(value)
        else:
            self._blocked[value] = None

    def retract(self, value: Any) -> None:
        self._blocked.pop(value, None)

    def close(self) -> None:
        self.is_closed = True
        _wake(self._receiver)

    async def receive(self) -> Any:
        if self._values:
            await self._host.pause()
        while not self._values:
            if self.is_closed:
                raise _EndOfChannel
            self._receiver = self._host.loop.create_future()
            try:
                await self._receiver
            except asyncio.CancelledError:
                self._host.on_actor_cancelled()
        return self.take_waiting()

    def take_waiting(self) -> Any:
        if not self._values:
            return None
        value = self._values.popleft()
        if self._blocked:
            self._values.append(next(iter(self._blocked)))
            del self._blocked[self._values[-1]]
        return value


class AsyncioHost:
    """Only a loop that is shutting down cancels an actor, and that closes the engine in order.

    Outside `asyncio.run`, Ctrl-C raises wherever the loop happens to be, and can so kill an actor.
    That breaks the engine. The task is started again, so that `items` and closing still work.
    """

    end_of_channel: type[Exception] = _EndOfChannel

    def __init__(self) -> None:
        self.loop = asyncio.get_running_loop()
        self.on_actor_cancelled: Callable[[], None] = lambda: None
        self.on_actor_killed: Callable[[BaseException, list[Call]], None] = lambda *_: None
        self.own_thread = ThreadPoolExecutor(1, "kcactors")  # It starts when it is first needed.
        self._unanswered: dict[Call, None] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def channel(self, size: int) -> tuple[_Channel, _Channel]:
        channel = _Channel(self, size)
        return channel, channel

    def take_waiting(self, receiver: Any) -> Any:
        return receiver.take_waiting()

    def reply_channel(self) -> tuple[_Channel, _Channel]:
        return self.channel(MOST_REPLIES)

    def signal(self) -> asyncio.Event:
        return asyncio.Event()

    def spawn(self, name: str, task: Callable[[], Awaitable[None]]) -> None:
        has_started = False

        async def run() -> None:
            nonlocal has_started
            has_started = True
            await task()

        def forget(ended: asyncio.Task[None]) -> None:
            self._tasks.discard(ended)
            if not ended.cancelled() and (cause := ended.exception()) is not None:
                self.on_actor_killed(cause, list(self._unanswered))
                if not isinstance(cause, Exception):
                    self.spawn(name, task)
            elif not has_started:  # Cancelled before its first step, and others may wait for it.
                self.on_actor_cancelled()
                self.spawn(name, task)

        # Not `create_task`: a loop's eager task factory would run the actor before it is wired up.
        started = asyncio.Task(run(), loop=self.loop, name=name)
        self._tasks.add(started)
        started.add_done_callback(forget)

    async def pause(self) -> None:
        try:
            await asyncio.sleep(0)
        except asyncio.CancelledError:
            if asyncio.current_task() not in self._tasks:
                raise
            self.on_actor_cancelled()

    pause_in_call = pause  # Calls run only in the scheduler's task.

    async def in_thread(self, function: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.to_thread(function, *arguments)

    async def in_own_thread(self, work: Callable[[], T], must_finish: bool = False) -> T:
        """An executor's thread that was abandoned would hold up the program's exit."""
        done: Future[T] = Future()
        done.set_running_or_notify_cancel()

        def run() -> None:
            try:
                done.set_result(work())
            except BaseException as error:
                done.set_exception(error)

        threading.Thread(target=run, name="kcactors feed", daemon=True).start()
        outcome = asyncio.wrap_future(done)
        try:
            return await (asyncio.shield(outcome) if must_finish else outcome)
        except asyncio.CancelledError:
            if must_finish:
                await asyncio.wait([outcome])
            raise

    async def block_in_call(self, work: Callable[[], T]) -> T:
        done = self.loop.run_in_executor(self.own_thread, work)
        while not done.done():
            try:
                await asyncio.wait([done])
            except asyncio.CancelledError:
                self.on_actor_cancelled()
        return done.result()

    async def submit(self, driver: TaskDriver, call: Call) -> None:
        inbox = cast(_Channel, driver.inbox)
        if inbox.is_closed:
            raise closed()
        if asyncio.get_running_loop() is not self.loop:
            raise RuntimeError(
                "this engine belongs to another event loop; "
                "call it there, with asyncio.run_coroutine_threadsafe"
            )
        done = _Outcome(loop=self.loop)
        done.call = call
        call.wake = lambda: _wake(done)
        try:
            self._unanswered[call] = None
            inbox.offer(call)
            await done
        finally:
            self._unanswered.pop(call, None)
            call.wake = None  # Breaks the cycle, which would leave each batch to the collector.
            inbox.retract(call)

    def wait_on_closing(self, task: asyncio.Task[None]) -> None:
        self._tasks.add(task)

    async def join(self) -> None:
        """Wait for every actor to end. A cancellation meanwhile is raised afterwards."""
        cancellation = None
        while self._tasks:
            try:
                ended, _ = await asyncio.wait(self._tasks)
                self._tasks -= ended
            except asyncio.CancelledError as error:
                cancellation = error
        if cancellation is not None:
            raise cancellation


class _Outcome(asyncio.Future[None]):
    """Withdraws its call in `cancel` itself, as the scheduler may run before the caller does."""

    call: Call

    def cancel(self, msg: Any = None) -> bool:
        self.call.is_withdrawn = self.call.is_cancelled = True
        return super().cancel(msg)


@contextlib.asynccontextmanager
async def open_engine(
    k: int | None = None,
    *,
    restore: PathLike | None = None,
    state: PathLike | None = None,
    clock: ClockOption = None,
    **options: Unpack[Keywords],
) -> AsyncIterator["Engine"]:
    """Run an engine's actors as asyncio tasks, for the length of an `async with` block.

    The arguments and errors are those of `kcactors.open_engine`, and it yields the same `Engine`.

    A caller that is cancelled gets `CancelledError` at once. If its call had been admitted, the
    call is still completed, and `changes()` reports the outcome.

    An engine belongs to the loop that opened it. From another thread, use
    `asyncio.run_coroutine_threadsafe`.

    - When `asyncio.run` ends and cancels every task, the engine closes as at the end of its block,
      so a `save` during that clean-up gets `EngineClosed`.
    - If `save` is cancelled, the file is either the old one or, a little later, the whole new one.
    - Ctrl-C inside the engine's tasks, as under `loop.run_until_complete`, can break the engine.
    """
    host, resources = AsyncioHost(), contextlib.ExitStack()

    async def in_thread(function: Callable[..., T], *arguments: Any) -> T:
        return await host.loop.run_in_executor(host.own_thread, function, *arguments)

    try:
        start, log = await starting_point(in_thread, k, restore, state, clock, options, resources)
        from kcactors.runtime.engine import Engine

        engine = Engine(host, await new_scheduler(start.options, lambda: asyncio.sleep(0)))
        host.on_actor_cancelled, host.on_actor_killed = engine._driver.close, engine._driver.abort
        ticking = None
        try:
            await engine._restore(start, log)
            if start.has_wall_clock:
                await engine._clock_keeper().catch_up()
                ticking = asyncio.create_task(engine._keep_clock(asyncio.sleep))
                host.wait_on_closing(ticking)
            del start  # Or a copy of the points would be kept for as long as the engine runs.
            yield engine
        finally:
            if ticking is not None:
                ticking.cancel()
            engine._driver.close()
            await host.join()
    finally:
        # In the same thread, this comes after an opening that was cancelled, and after any commit.
        closing = None if state is None else host.own_thread.submit(resources.close)
        host.own_thread.shutdown(wait=False)
        if closing is not None:
            await asyncio.shield(asyncio.wrap_future(closing))
