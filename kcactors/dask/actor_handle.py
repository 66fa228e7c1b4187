"""One shard's Dask actor, and calls to it that end when its worker does."""

import asyncio
from time import monotonic
from typing import Any

from distributed.actor import ProxyRPC
from distributed.protocol.serialize import to_serialize

from kcactors.dask.cluster import POLL_SECONDS, Cluster
from kcactors.dask.errors import ActorGone


class ActorHandle:
    """Holds the future of one `Shard` actor, and its worker's address.

    `ShardPool` calls it, on the client's event loop only. A call never waits on an actor that the
    scheduler has given up, but raises `ActorGone`. Dask frees the actor along with this object.
    """

    def __init__(self, cluster: Cluster, future: Any, address: str) -> None:
        self.address, self._future = address, future
        self._client, self._timeout = cluster.client, cluster.timeout

    @property
    def is_alive(self) -> bool:
        """Whether the scheduler still knew of the actor when the client last heard from it."""
        return bool(self._future.status == "finished")

    async def call(self, method: str, *arguments: Any) -> Any:
        """Call a method of the shard, and again if only the connection failed."""
        deadline = None
        while self.is_alive:
            sending = asyncio.ensure_future(self._send(method, arguments))
            try:
                while self.is_alive and not sending.done():
                    await asyncio.wait([sending], timeout=POLL_SECONDS)
                if not sending.done():
                    break
                reply = sending.result()
            except KeyError:  # The worker has no actor of that name.
                break
            except OSError as error:
                deadline = deadline or monotonic() + self._timeout
                if monotonic() > deadline:
                    raise ActorGone(f"its worker at {self.address} does not answer") from error
                await asyncio.sleep(POLL_SECONDS)
                continue
            finally:
                sending.cancel()
            outcome = reply["result" if reply["status"] == "OK" else "exception"]
            if isinstance(outcome, BaseException):
                raise outcome
            return outcome
        raise self.gone_error()

    def release(self) -> None:
        self._future.release()

    def gone_error(self) -> ActorGone:
        return ActorGone(f"its worker at {self.address} is gone")

    async def _send(self, method: str, arguments: tuple[Any, ...]) -> Any:
        """Send what `distributed.Actor` would.

        Dask's own handle talks through the default client, which need not be ours, and never
        answers if an argument cannot be serialized or the worker has dropped the actor.
        """
        client = self._client
        if client.direct_to_workers:
            worker = client.rpc(self.address)
        else:
            worker = ProxyRPC(client.scheduler, self.address)  # type: ignore[no-untyped-call]
        packed = [method, *map(to_serialize, arguments)]
        return await worker.actor_execute(actor=self._future.key, function="serve", args=packed)
