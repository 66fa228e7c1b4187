"""The feeds of `--source`, which write through the same queue as the clients."""

import collections
import contextlib
import logging

import attrs

from kcactors.ingest.feeds.address import DIALED
from kcactors.ingest.feeds.applying import apply_feed, open_feed
from kcactors.ingest.feeds.feed import Feed
from kcactors.names import SOURCE_TIMEOUT
from kcactors.runtime.inner import InnerEngine
from kcactors.server.context import ServerContext
from kcactors.server.settings import Settings


def open_sources(
    settings: Settings, engine: InnerEngine, stack: contextlib.AsyncExitStack
) -> list[Feed]:
    """Bind those that listen. The others connect later, and need not be up."""
    feeds = []
    uses = collections.Counter[str]()
    for address in settings.sources:
        options = settings.feed_options
        if address.scheme in DIALED and options.timeout is None:
            options = attrs.evolve(options, timeout=SOURCE_TIMEOUT)
        feed = open_feed(engine, address, settings.reading, options)
        feeds.append(stack.enter_context(contextlib.closing(feed)))
        uses[feed.monitor.name] += 1
        if (count := uses[feed.monitor.name]) > 1:  # Their paths differ, and are not shown.
            feed.monitor.name += f" #{count}"
        engine.sources.append(feed.monitor.stats)
    return feeds


async def follow_source(feed: Feed, context: ServerContext) -> None:
    await apply_feed(feed, context.engine, context.writer.submit_own, context.limits.max_points)
    feed.monitor.tell("ended", "it has ended, and the server goes on without it", logging.WARNING)
