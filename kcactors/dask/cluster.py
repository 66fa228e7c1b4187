"""Finds running workers, runs tasks on them, and keeps Dask's scheduler from idling."""

import asyncio
import contextlib
import secrets
from collections.abc import Callable, Collection, Iterator
from time import monotonic
from typing import Any

from kcactors.dask.downscaling import keep_workers_with
from kcactors.errors import EngineClosed

POLL_SECONDS = 0.05

_KEY_PREFIX = "kcactors-"
_PRIORITY = 1_000_000  # The engine's tasks are short, so they go ahead of those in a queue.
_HEARTBEAT_SECONDS = 0.25  # The scheduler looks for activity this often.
_RECONNECT_SECONDS = 2.0
_WORKER_REPLY_SECONDS = 1.0
COMPILING_SECONDS = 300.0  # A worker that is silent for longer is frozen, and not compiling.


class Cluster:
    """Holds the Dask client, the `timeout` option, and the latest heartbeat task.

    `ShardedKCenter`, `Session` and `ShardPool` call it, on the client's event loop only. Once the
    scheduler is gone, its methods raise `EngineClosed` and do not wait for it.
    """

    def __init__(self, client: Any, timeout: float) -> None:
        self.client, self.timeout = client, timeout
        self._is_in_call = False
        self._heartbeat: Any = None  # The latest task that was sent to show activity.

    async def require_scheduler(self) -> None:
        """Raise `EngineClosed` unless the client has its scheduler, or is quick to regain it."""
        deadline = monotonic() + min(self.timeout, _RECONNECT_SECONDS)
        while not self._is_connected():
            if monotonic() > deadline:
                raise EngineClosed(
                    "the Dask scheduler is gone, as after its idle-timeout; "
                    "start a cluster, and make a new client and a new engine"
                )
            await asyncio.sleep(POLL_SECONDS)

    async def keep_shards_workers(self) -> None:
        """Have the scheduler spare them when it scales down, now or under a later `adapt()`."""
        await self.require_scheduler()
        await self.client.register_plugin(keep_workers_with(f"{_KEY_PREFIX}shard-"))

    async def count_workers(self) -> int:
        """Wait for a running worker, and count all workers, since a paused one may soon resume."""
        await self._wait_for_running(monotonic() + self.timeout)
        return max(1, len(await self._query_scheduler("ncores")))

    async def run_task(
        self,
        name: str,
        choose: Callable[[Collection[str]], str],
        deadline: float,
        *call: Any,
        is_actor: bool = False,
    ) -> tuple[Any, str]:
        """Run a call on the worker that `choose` picks. Gives its ended future and the address.

        Dask would wait for ever, and announce nothing, for a worker that has left, is paused or
        retiring, or has no thread free. Such a worker is passed over, and at the deadline this
        raises `TimeoutError`. A task that has begun may run on: it may be compiling kernels.
        """
        busy: set[str] = set()
        while True:
            running = (await self._wait_for_running(deadline)).keys()
            address = choose(running - busy or running)
            # Half of the time is kept for another worker, if there is one.
            limit = (monotonic() + deadline) / 2 if running - busy - {address} else deadline
            future = self._submit(name, *call, workers=[address], actor=is_actor)
            if await self._wait_for_task(future, address, limit):
                return future, address
            future.release()
            busy.add(address)
            if monotonic() > deadline and not running - busy:
                raise TimeoutError(
                    f"no worker took a task within timeout={self.timeout:g} s, as each was busy "
                    "with other tasks, paused, frozen or leaving; free one, or give a longer "
                    "timeout"
                )

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """Hold off the scheduler's `idle-timeout`, which counts tasks but no calls of actors."""
        self._is_in_call = True
        if self._heartbeat is None:
            self._send_heartbeat()
        try:
            yield
        finally:
            self._is_in_call = False

    def _send_heartbeat(self) -> None:
        """Release the last empty task, and during a call submit another. Both count as activity."""
        if self._heartbeat is not None:
            self._heartbeat.release()
            self._heartbeat = None
        if self._is_in_call and self.client.status not in ("closing", "closed"):
            self._heartbeat = self._submit("heartbeat", int)
            asyncio.get_running_loop().call_later(_HEARTBEAT_SECONDS, self._send_heartbeat)

    def _submit(self, name: str, *call: Any, **options: Any) -> Any:
        key = f"{_KEY_PREFIX}{name}-{secrets.token_hex(8)}"
        return self.client.submit(*call, key=key, priority=_PRIORITY, **options)

    async def _wait_for_running(self, deadline: float) -> dict[str, int]:
        """The threads of each worker that takes tasks, by its address."""
        while True:
            running: dict[str, int] = await self._query_scheduler("ncores_running")
            if running:
                return running
            if monotonic() > deadline:
                raise TimeoutError(
                    f"no worker was running within timeout={self.timeout:g} s; start one, free "
                    "the memory of one that is paused, or give a longer timeout"
                )
            await asyncio.sleep(POLL_SECONDS)

    async def _wait_for_task(self, future: Any, address: str, limit: float) -> bool:
        """Whether the task ended before its worker stopped running, or proved to be busy."""
        pause = POLL_SECONDS / 16
        while True:
            await asyncio.sleep(pause)
            if future.done():
                # Dask cancels every future when the client loses its scheduler.
                return not future.cancelled()
            pause = min(2 * pause, POLL_SECONDS)
            threads = (await self._query_scheduler("ncores_running")).get(address)
            if threads is None:
                return False
            overdue = monotonic() - limit
            if overdue > 0 and await self._is_blocked(future.key, address, threads, overdue):
                return bool(future.done() and not future.cancelled())

    async def _is_blocked(self, key: str, address: str, threads: int, overdue: float = 0) -> bool:
        """Whether a task has yet to begin, on a worker that is frozen or has no thread free.

        The scheduler does not know which of a worker's tasks have begun, and it forgets a
        cancelled task that still holds a thread. So the worker is asked too.
        """
        executing = None
        # A worker cannot answer while it compiles kernels, or while a task holds the GIL.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_WORKER_REPLY_SECONDS):
                replies = await self._query_scheduler(
                    "broadcast", msg={"op": "call_stack"}, workers=[address], on_error="ignore"
                )
                executing = replies.get(address)
        if executing is None and overdue > COMPILING_SECONDS:
            return True
        executing = executing or {}
        assigned = (await self._query_scheduler("processing")).get(address, ())
        others = [one for one in {*executing, *assigned} if not str(one).startswith(_KEY_PREFIX)]
        return key not in executing and len(others) >= threads

    async def _query_scheduler(self, method: str, **arguments: Any) -> Any:
        """Ask the scheduler, without Dask's long wait to connect to one that has closed."""
        while True:
            await self.require_scheduler()
            asking = asyncio.ensure_future(getattr(self.client.scheduler, method)(**arguments))
            try:
                while self._is_connected() and not asking.done():
                    await asyncio.wait([asking], timeout=POLL_SECONDS)
                if asking.done():
                    return asking.result()
            except (OSError, RuntimeError):
                # The client hears of a closing scheduler on another connection, a little later.
                await asyncio.sleep(10 * POLL_SECONDS)
                if self._is_connected():
                    raise
            finally:
                asking.cancel()

    def _is_connected(self) -> bool:
        stream = self.client.scheduler_comm
        return self.client.status == "running" and stream is not None and not stream.closed()
