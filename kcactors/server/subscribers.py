"""Sends each change of the centers to every subscriber, and encodes it once for all."""

import attrs
import trio

from kcactors.protocol import replies
from kcactors.protocol.events import first_event, next_event
from kcactors.runtime.inner import CenterSet, InnerEngine
from kcactors.server.client_socket import ClientSocket

_SENDS_PER_TURN = 64


@attrs.define(eq=False)
class _Subscription:
    """One subscriber, and what it has been told."""

    client: ClientSocket
    reported: CenterSet  # The centers after the last event that its socket has taken.
    is_behind: trio.Event = attrs.Factory(trio.Event)  # Its own task must wait for its socket.


class Subscribers:
    """Its `Collection` runs `run`, and a connection's handler calls `subscribe`.

    One task writes to every socket that can take an event at once. A subscriber that cannot is left
    to a task of its own, which later sends it one event for all that it has missed.
    """

    def __init__(self, engine: InnerEngine, collection: str | None) -> None:
        self._engine, self._collection = engine, collection
        self._is_dropped = False
        self._subscriptions: dict[_Subscription, None] = {}
        # The events that lead to the centers `_encoded_for`, by where they start.
        self._encoded_for = engine.centers
        self._events: dict[CenterSet, bytes] = {}

    async def run(self) -> None:
        async for _ in self._engine.public.changes():
            for number, subscription in enumerate(list(self._subscriptions), 1):
                if subscription in self._subscriptions and not self._offer(subscription):
                    subscription.is_behind.set()
                if number % _SENDS_PER_TURN == 0:
                    await trio.lowlevel.checkpoint()

    async def subscribe(self, client: ClientSocket, tasks: trio.Nursery) -> None:
        """Send all present centers, and then the changes until `tasks` is cancelled."""
        centers = self._engine.centers
        # This is not left to the task, which is cancelled as soon as the client stops sending.
        await client.send_lines(first_event(self._engine, self._collection))
        tasks.start_soon(self._follow, _Subscription(client, centers))

    def end(self) -> None:
        """Tell each subscriber that the collection has been dropped."""
        self._is_dropped = True
        for subscription in self._subscriptions:
            subscription.is_behind.set()

    async def _follow(self, subscription: _Subscription) -> None:
        self._subscriptions[subscription] = None
        try:
            while not self._is_dropped:
                if self._offer(subscription):
                    subscription.is_behind = trio.Event()
                    await subscription.is_behind.wait()
                else:
                    await subscription.client.send([])
            await subscription.client.send_lines(replies.dropped(self._collection))
        finally:
            del self._subscriptions[subscription]

    def _offer(self, subscription: _Subscription) -> bool:
        """Bring a subscriber up to date if that needs no waiting, and say whether it did."""
        centers, reported = self._engine.centers, subscription.reported
        if not subscription.client.is_free:
            return False
        if centers is reported:
            return True
        if centers is not self._encoded_for:
            self._encoded_for, self._events = centers, {}
        if (event := self._events.get(reported)) is None:
            event = self._events[reported] = next_event(centers, reported, self._collection)
        subscription.reported = centers
        return subscription.client.offer(event)
