"""One engine of a server, with the tasks that write to it, feed it and tell of its changes."""

import collections
import logging
from collections.abc import Sequence
from typing import Any

import attrs
import trio

from kcactors.ingest.feeds.address import DIALED, Address, FeedOptions
from kcactors.ingest.feeds.applying import apply_feed, open_feed
from kcactors.ingest.feeds.feed import Feed
from kcactors.ingest.options import ReadOptions
from kcactors.names import SOURCE_TIMEOUT
from kcactors.options import CHANGEABLE
from kcactors.runtime.inner import InnerEngine
from kcactors.server.logs import logger
from kcactors.server.quota import PointQuota
from kcactors.server.subscribers import Subscribers
from kcactors.server.writer import Writer
from kcactors.storage import StateLog


class Collection:
    """The server's own engine is one too, whose name is None."""

    def __init__(
        self, name: str | None, engine: InnerEngine, log: StateLog | None, quota: PointQuota
    ) -> None:
        self.name, self.engine, self._quota = name, engine, quota
        self.writer = Writer(engine, log, quota)
        self.subscribers = Subscribers(engine, name)
        self.clock_keeper = engine.clock_keeper(self.writer.submit_own, logger)
        self.next_tick = 0.0  # Under the wall clock.
        self.feeds: list[Feed] = []
        # A proof or a backup holds a copy of the points, and a long result is waited for, in turn.
        self.proving, self.backing_up, self.answering = (trio.Lock() for _ in range(3))
        self._is_expiring = False
        self._is_ending, self.has_ended = trio.Event(), trio.Event()

    async def run(self, task_status: trio.TaskStatus["Collection"]) -> None:
        """Serve until `end`, and then finish the writes that were accepted."""
        try:
            async with trio.open_nursery() as writing:
                writing.start_soon(self.writer.run)
                async with trio.open_nursery() as self._tasks:
                    self._tasks.start_soon(self.subscribers.run)
                    task_status.started(self)
                    await self._is_ending.wait()
                    self._tasks.cancel_scope.cancel()
                self.writer.close()
        finally:
            self._quota.settle(self.writer, 0)
            with trio.CancelScope(shield=True):
                for feed in self.feeds:
                    await trio.to_thread.run_sync(feed.close)

    def end(self) -> None:
        """No further write may be submitted."""
        self._is_ending.set()

    async def begin(
        self, sources: Sequence[Address], reading: ReadOptions, usual: FeedOptions
    ) -> None:
        """Evict what has grown too old, and start the feeds. Any that listen bind at once."""
        if self.engine.has_wall_clock:
            await self.clock_keeper.catch_up()
        uses = collections.Counter[str]()
        for address in sources:
            has_default = address.scheme in DIALED and usual.timeout is None
            options = attrs.evolve(usual, timeout=SOURCE_TIMEOUT) if has_default else usual
            feed = await trio.to_thread.run_sync(open_feed, self.engine, address, reading, options)
            self.feeds.append(feed)
            uses[feed.monitor.name] += 1
            if (count := uses[feed.monitor.name]) > 1:  # Their paths differ, and are not shown.
                feed.monitor.name += f" #{count}"
        for feed in self.feeds:
            self.engine.sources.append(feed.monitor.stats)
            self._tasks.start_soon(self._follow, feed)

    async def _follow(self, feed: Feed) -> None:
        await apply_feed(feed, self.engine, self.writer.submit_own, lambda: self._quota.room)
        feed.monitor.tell(
            "ended", "it has ended, and the server goes on without it", logging.WARNING
        )

    def tick(self, now: float) -> None:
        """Look for old points. Ticks fall on multiples of their length, so that many coincide."""
        length = self.clock_keeper.tick
        self.next_tick = (now // length + 1) * length
        if not self._is_expiring and self.clock_keeper.look():
            self._is_expiring = True
            self._tasks.start_soon(self._expire)

    async def _expire(self) -> None:
        await self.clock_keeper.catch_up()
        self._is_expiring = False

    def describe(self) -> dict[str, Any]:
        """Its entry in the reply to `collections`."""
        options = self.engine.options
        shown = {name: getattr(options, name) for name in ("metric", "dtype", *CHANGEABLE)}
        shown["fixed"] = len(options.fixed or ())
        shown["clock"] = "wall" if self.engine.has_wall_clock else "client"
        return {"name": self.name, "points": len(self.engine.public), **shown}
