"""The requests that a client can make, as records. `parser` makes them from lines."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs

from kcactors.inputs.columns import Named
from kcactors.inputs.proposals import Insertions, Proposal, Updates
from kcactors.records import Skipped

Points = list[Any] | Named
"""A batch's points. Names of coordinates, if any came, wrap the whole batch or single points."""


class Write(NamedTuple):
    """A request that may change the engine."""

    op: str
    proposal: Proposal
    wants_receipt: bool = False
    omitted: Sequence[Skipped] = ()  # Rows of a batch that the parser has taken out.
    collection: str | None = None  # None is the server's own engine.


class Query(NamedTuple):
    """A request that changes nothing. Most have no field but their `op`."""

    op: str
    points: Points | None = None
    ids: Sequence[Hashable] = ()
    seconds: float = 0.0
    collection: str | None = None


class Command(NamedTuple):
    """A request about whole collections: `create`, `drop` or `collections`."""

    op: str
    options: Mapping[str, Any] | None = None  # Of `create`.
    has_wall_clock: bool = False
    collection: str | None = None


@attrs.frozen
class Auth:
    """`auth`: the client offers a token."""

    token: str = attrs.field(repr=False)


Request = Write | Query | Command | Auth


def only_reads(request: Write | Query | Command) -> bool:
    return not isinstance(request, Write) and request.op not in ("create", "drop", "backup")


def update_count(write: Write) -> int:
    """Return the number of updates in a batch. Any other request counts as one."""
    if isinstance(write.proposal, Updates):
        return len(write.proposal.updates)
    return len(write.proposal.ids) if isinstance(write.proposal, Insertions) else 1
