"""Proposals: calls that are yet to be accepted. Each holds the caller's own, unchecked input."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from kcactors.records import Delete, Insert, Update

INSERT, UPSERT, DELETE, DELETE_IF_LIVE = range(4)  # The kinds of item that a call can have.


class Single(NamedTuple):
    """`insert`, `upsert` or `delete`."""

    kind: int
    id: Any
    point: Any = None
    time: Any = None


def item_of(update: Update) -> tuple[int, Any, Any, Any]:
    """The fields of a `Single`, from a caller's record."""
    if isinstance(update, Delete):
        return DELETE_IF_LIVE if update.missing_ok else DELETE, update.id, None, None
    return INSERT if isinstance(update, Insert) else UPSERT, update.id, update.point, update.time


class Updates(NamedTuple):
    """`apply`."""

    updates: Any


class Insertions(NamedTuple):
    """`insert_many` or, with `replace`, `upsert_many`."""

    ids: Any
    points: Any
    times: Any = None
    replace: bool = False
    errors: Any = "raise"


class Deletions(NamedTuple):
    """`delete_many`."""

    ids: Any
    missing_ok: bool = False


class Expiry(NamedTuple):
    """`expire`. Under the wall clock, `now` is None."""

    now: Any
    limit: int | None = None


class Rewind(NamedTuple):
    """`rewind`."""

    now: Any


class Reconfiguration(NamedTuple):
    """`reconfigure`."""

    changes: Mapping[str, Any]


class Optimization(NamedTuple):
    """`optimize`."""

    effort: Any = None


class Bootstrap(NamedTuple):
    """`bootstrap`. If it `is_restoring` saved points, those were admitted once already."""

    ids: Any
    points: Any
    centers: Any = None
    times: Any = None
    is_restoring: bool = False


_Batch = Updates | Insertions | Deletions
Proposal = Single | _Batch | Expiry | Rewind | Reconfiguration | Optimization | Bootstrap


def of_updates(updates: Any) -> Proposal:
    """The proposal for `apply`. A list of one update is a single call."""
    is_one = type(updates) in (list, tuple) and len(updates) == 1
    if is_one and isinstance(updates[0], Update):
        return Single(*item_of(updates[0]))
    return Updates(updates)
