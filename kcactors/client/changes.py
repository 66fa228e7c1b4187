"""The iterator behind `RemoteEngine.changes`."""

from collections.abc import AsyncIterator, Iterable

from kcactors.client import decoding
from kcactors.client.connection import ClientConnection, RemoteCenter
from kcactors.errors import ServerError
from kcactors.records import Change


class RemoteChanges(AsyncIterator[Change]):
    """Reports how the connection's centers differ from those that it reported last.

    It queues nothing, so the changes that a slow reader missed come as one. All the iterators of
    a connection share one subscription.
    """

    def __init__(self, connection: ClientConnection) -> None:
        self._connection, self._drops = connection, connection.drops
        self._reported: list[RemoteCenter] | None = None

    async def __anext__(self) -> Change:
        connection = self._connection
        await connection.transport.checkpoint()
        if connection.centers is None and connection.drops == self._drops:
            await connection.request(connection.line_of({"op": "subscribe"}))
        while True:
            if connection.drops != self._drops:
                raise ServerError("the collection has been dropped", "unknown_collection")
            centers = connection.centers
            if centers is not None and (change := self._change_to(centers.values())):
                return change
            if connection.is_closed:
                raise StopAsyncIteration
            await connection.wait_for_change()

    def _change_to(self, centers: Iterable[RemoteCenter]) -> Change | None:
        earlier, self._reported = self._reported, list(centers)
        before, now = set(earlier or ()), set(self._reported)
        if earlier is not None and before == now:
            return None
        added = [center for center in self._reported if center not in before]
        return Change(
            self._connection.centers_update,
            tuple(center.id for center in added),
            tuple(center.id for center in earlier or () if center not in now),
            decoding.rows([center.point for center in added]),
        )
