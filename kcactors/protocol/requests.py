"""The requests that a client can make, as records. `parser` makes them from lines."""

from collections.abc import Hashable, Sequence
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
    """`insert_many` or `upsert_many`. The engine checks that each id has a point and a time."""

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


class Reconfiguration(NamedTuple):
    """`reconfigure`. The engine checks the values, and None clears an option."""

    op: str
    changes: dict[str, Any]
    wants_receipt: bool


class Optimization(NamedTuple):
    """`optimize`. An effort of None is the engine's default."""

    op: str
    effort: int | None
    wants_receipt: bool


class Query(NamedTuple):
    """A request that changes nothing. `assign` has points; `assign_ids` and `points_of`, ids."""

    op: str
    points: Points | None = None
    ids: Sequence[Hashable] = ()


@attrs.frozen
class Auth:
    """`auth`: the client offers a token."""

    token: str = attrs.field(repr=False)


Write = Batch | Insertions | Expiry | Rewind | Reconfiguration | Optimization
"""A request that may change the engine."""

Request = Write | Query | Auth


def update_count(write: Write) -> int:
    """Return the number of updates in a batch. Any other request counts as one."""
    if isinstance(write, Batch):
        return len(write.updates)
    return len(write.ids) if isinstance(write, Insertions) else 1
