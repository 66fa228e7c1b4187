"""Everything that a server is started with, checked as far as it can be without starting."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from kcactors.ingest.feeds.address import Address, FeedOptions
from kcactors.ingest.options import ReadOptions
from kcactors.protocol.limits import Limits
from kcactors.server.access import Credentials


@attrs.frozen(kw_only=True)
class Settings:
    """The flags of `kcactors serve`, with hosts resolved and the token and TLS files read."""

    # Those of its own engine, if it has one. None among them stands for one that was not given.
    options: Mapping[str, Any] | None
    changes: Mapping[str, Any] | None  # Under --reconfigure, what to change in the state folder.
    address: str
    port: int
    state: str | None
    has_wall_clock: bool | None  # None leaves it to the state folder.
    credentials: Credentials
    metrics_address: str
    metrics_port: int | None
    http_port: int | None
    origins: Sequence[str]  # Of the other sites whose pages may use that port.
    limits: Limits
    sources: Sequence[tuple[str | None, Address]]  # Each with the collection that it feeds.
    reading: ReadOptions
    feed_options: FeedOptions
