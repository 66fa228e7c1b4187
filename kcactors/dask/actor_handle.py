"""One shard's Dask actor, and calls to it that end when its worker does."""

import asyncio
import contextlib
from time import monotonic
from typing import Any

from distributed.actor import ProxyRPC
from distributed.protocol.serialize import to_serialize

from kcactors.dask.cluster import POLL_SECONDS, Cluster
from kcactors.dask.errors import ActorGone, WorkerSilent

# A short `timeout` must not take a pause for garbage collection for a frozen worker.
LEAST_SILENCE_SECONDS = 5.0
_PING_SECONDS = 0.5


class ActorHandle:
    """Holds the future of one `Shard` actor, and its worker's address.

    `ShardPool` calls it, on the client's event loop only. A call never waits on an actor that the
    scheduler has given up, but raises `ActorGone`. Nor does it wait for ever on a frozen worker,
    but raises `WorkerSilent`. Dask frees the actor along with this object.
    """

    def __init__(self, cluster: Cluster, future: Any, address: str) -> None:
        self.address, self._future = address, future
        self._client, self._timeout = cluster.client, cluster.timeout
        self._sending: asyncio.Future[Any] | None = None  # The latest call.
        self._heard_at = monotonic()

    @property
    def is_alive(self) -> bool:
        """Whether the scheduler still knew of the actor when the client last heard from it."""
        return bool(self._future.status == "finished")

    @property
    def is_silent(self) -> bool:
        """Whether a call that was given up has still not been answered."""
        return self._sending is not None and not self._sending.done()

    async def call(self, method: str, *arguments: Any) -> Any:
        """Call a method of the shard, and again if only the connection failed."""
        # A worker that wakes could otherwise take the two calls in the wrong order.
        with contextlib.suppress(KeyError, OSError):
            if self.is_silent:
                await self._reply()
        deadline = None
        while self.is_alive:
            self._sending = asyncio.ensure_future(self._send(method, arguments))
            self._sending.add_done_callback(_mark_as_seen)
            try:
                reply = await self._reply()
            except KeyError:  # The worker has no actor of that name.
                break
            except OSError as error:
                deadline = deadline or monotonic() + self._timeout
                if monotonic() > deadline:
                    raise ActorGone(f"its worker at {self.address} does not answer") from error
                await asyncio.sleep(POLL_SECONDS)
                continue
            outcome = reply["result" if reply["status"] == "OK" else "exception"]
            if isinstance(outcome, BaseException):
                raise outcome
            return outcome
        raise self.gone_error()

    def release(self) -> None:
        self._future.release()
        if self._sending is not None:
            self._sending.cancel()

    def gone_error(self) -> ActorGone:
        return ActorGone(f"its worker at {self.address} is gone")

    async def _reply(self) -> Any:
        """Wait for the latest call, for as long as the worker shows signs of life.

        The call runs in a thread of the worker, whose event loop is free to answer pings.
        """
        sending = self._sending
        assert sending is not None
        patience = max(self._timeout, LEAST_SILENCE_SECONDS)
        self._heard_at = monotonic()
        pinging = asyncio.ensure_future(self._ping_repeatedly())
        try:
            while not sending.done():
                if not self.is_alive:
                    raise self.gone_error()
                if monotonic() > self._heard_at + patience:
                    raise WorkerSilent(
                        f"the one at {self.address} has not answered for {patience:g} s, and "
                        "must be woken or ended"
                    )
                await asyncio.wait([sending], timeout=POLL_SECONDS)
        finally:
            pinging.cancel()
        return sending.result()

    async def _ping_repeatedly(self) -> None:
        while True:
            await asyncio.sleep(_PING_SECONDS)
            with contextlib.suppress(OSError, RuntimeError):
                await self._worker().echo(data={"status": "OK"})
                self._heard_at = monotonic()

    async def _send(self, method: str, arguments: tuple[Any, ...]) -> Any:
        """Send what `distributed.Actor` would.

        Dask's own handle talks through the default client, which need not be ours, and never
        answers if an argument cannot be serialized or the worker has dropped the actor.
        """
        packed = [method, *map(to_serialize, arguments)]
        key = self._future.key
        return await self._worker().actor_execute(actor=key, function="serve", args=packed)

    def _worker(self) -> Any:
        if self._client.direct_to_workers:
            return self._client.rpc(self.address)
        return ProxyRPC(self._client.scheduler, self.address)  # type: ignore[no-untyped-call]


def _mark_as_seen(sending: "asyncio.Future[Any]") -> None:
    """Otherwise asyncio would log the error of a call that was given up."""
    if not sending.cancelled():
        sending.exception()
