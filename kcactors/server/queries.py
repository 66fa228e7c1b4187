"""Answers the requests that change nothing."""

from collections.abc import Hashable
from functools import partial
from typing import Protocol

from kcactors.errors import ServerError
from kcactors.inputs.columns import Named
from kcactors.protocol import replies
from kcactors.protocol.limits import Limits
from kcactors.protocol.replies import Reply
from kcactors.protocol.requests import Query
from kcactors.records import Solution, Stats
from kcactors.runtime.inner import Centers, InnerEngine

BYTES_PER_ID = 64  # A result keeps an id alive even if its point is deleted.
_SUMMARY_PER_CENTER, _SUMMARY_BESIDES = 100, 4000  # More points than two snapshots have.
_WHOLE_STATE = ("solution", "items", "clusters", "coreset")


class SmallReads(Protocol):
    """How the queries that make no pass over the points reach an engine."""

    async def solution_and_size(self) -> tuple[Solution, int]: ...
    async def stats(self) -> Stats: ...
    def centers(self) -> Centers: ...


async def answer(
    engine: InnerEngine, readings: SmallReads, query: Query, limits: Limits, shows_seed: bool
) -> Reply:
    """Return what encodes the reply's line. A query with points or ids may be refused."""
    match query.op:
        case "solution":
            return partial(replies.solution, *await readings.solution_and_size())
        case "assign":
            return partial(
                replies.assignment, await engine.assign_to(readings.centers(), query.points)
            )
        case "assign_ids":
            return partial(replies.assignment, await engine.public.assign_ids(query.ids))
        case "points_of":
            _check_reply_size(engine, len(query.ids), limits)
            return partial(replies.points_of, await engine.public.points_of(query.ids))
        case "clusters":
            return partial(replies.clusters, await engine.public.clusters())
        case "stats":
            return one_line(
                replies.stats(await readings.stats(), engine.options.metric, shows_seed)
            )
        case "audit":
            return one_line(replies.radius(await engine.public.audit()))
        case "coreset":
            return partial(replies.coreset, await engine.public.coreset())
    assert query.op == "items"
    return partial(replies.items, *await engine.public.items())


def one_line(line: bytes) -> Reply:
    return lambda: [line]


def result_bytes(engine: InnerEngine, query: Query) -> int:
    """About how much memory a query's result will hold, beyond one short line."""
    size, k = len(engine.public), engine.options.all_centers
    point = 8 * (engine.dimension or 0)
    match query.op:
        case "solution":
            return min(size + k - engine.options.k, k) * (BYTES_PER_ID + point)
        case "assign":
            rows = query.points.values if isinstance(query.points, Named) else query.points
            return k * BYTES_PER_ID + 16 * len(rows or ())
        case "items":
            return size * (BYTES_PER_ID + point)
        case "clusters":
            return size * (BYTES_PER_ID + 16)
        case "coreset":
            return min(size, _SUMMARY_PER_CENTER * k + _SUMMARY_BESIDES) * (BYTES_PER_ID + point)
        case "points_of":
            return len(query.ids) * (BYTES_PER_ID + point)
        case "assign_ids":
            return len(query.ids) * (BYTES_PER_ID + 16)
    return 0


def sharing_key(engine: InnerEngine, query: Query) -> Hashable | None:
    """Queries with equal keys have equal results."""
    return (query.op, engine.updates, engine.centers) if query.op in _WHOLE_STATE else None


def _check_reply_size(engine: InnerEngine, count: int, limits: Limits) -> None:
    """By repeating an id, a short request could fill far more memory than the live points do."""
    coordinates = count * (engine.dimension or 0)
    if count > len(engine.public) and coordinates > limits.max_line:
        raise ServerError(
            f"{count:,} ids are more than are live, and would give {coordinates:,} coordinates; "
            "give each id once",
            "batch_too_large",
        )
