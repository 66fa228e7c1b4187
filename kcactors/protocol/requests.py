"""The requests that a client can make, as records. `parser` makes them from lines."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import attrs

from kcactors.inputs.columns import Named
from kcactors.records import Update

Points = list[Any] | Named
"""A batch's points. Names of coordinates, if any came, wrap the whole batch or single points."""


class Batch(NamedTuple):
    """`insert`, `upsert`, `delete`, `delete_many` or `apply`: updates to make in order."""

    op: str
    updates: list[Update]
    wants_receipt: bool


class Insertions(NamedTuple):
    """`insert_many`. The engine checks that there is a point and a time for each id."""

    op: str
    ids: list[Hashable]
    points: Points
    times: list[float | None] | None
    wants_receipt: bool


class Expiry(NamedTuple):
    """`expire`: move the clock forward, and evict up to `limit` points that are too old."""

    op: str
    now: float | None  # None in the server's own requests under --clock wall.
    limit: int | None
    wants_receipt: bool


class Rewind(NamedTuple):
    """`rewind`: set the clock back, and evict the points whose times are later."""

    op: str
    now: float
    wants_receipt: bool


class Query(NamedTuple):
    """A request that changes nothing. Only `assign` has points."""

    op: str
    points: Points | None = None


@attrs.frozen
class Auth:
    """`auth`: the client offers a token."""

    token: str = attrs.field(repr=False)


Write = Batch | Insertions | Expiry | Rewind
"""A request that may change the engine."""

Request = Write | Query | Auth


def update_count(write: Write) -> int:
    """Return the number of updates that a request lists. A move of the clock counts as one."""
    if isinstance(write, Batch):
        return len(write.updates)
    return len(write.ids) if isinstance(write, Insertions) else 1
