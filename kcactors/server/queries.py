"""Answers the requests that change nothing."""

from collections.abc import Iterable
from typing import Any

import trio

from kcactors.errors import ServerError
from kcactors.protocol import replies
from kcactors.protocol.limits import Limits
from kcactors.protocol.requests import Query
from kcactors.records import Assignment
from kcactors.runtime.assignment import Centers, assign_in_steps
from kcactors.runtime.inner import InnerEngine
from kcactors.server.readings import Readings


async def answer(
    engine: InnerEngine, readings: Readings, query: Query, limits: Limits
) -> Iterable[bytes]:
    """Return the pieces of the reply's line. A query with points or ids may be refused."""
    match query.op:
        case "solution":
            return replies.solution(*await readings.solution_and_size())
        case "assign":
            return replies.assignment(await _assign(readings.centers(), query.points))
        case "assign_ids":
            return replies.assignment(await engine.public.assign_ids(query.ids))
        case "points_of":
            _check_reply_size(engine, len(query.ids), limits)
            return replies.points_of(await engine.public.points_of(query.ids))
        case "clusters":
            return replies.clusters(await engine.public.clusters())
        case "stats":
            return [replies.stats(await readings.stats(), engine.options.metric)]
        case "audit":
            return [replies.radius(await engine.public.audit())]
        case "coreset":
            return replies.coreset(await engine.public.coreset())
    assert query.op == "items"
    return replies.items(*await engine.public.items())


async def _assign(centers: Centers, points: Any) -> Assignment:
    """It needs no actor, and so runs in the connection's own task."""
    steps = assign_in_steps(centers, points)
    while True:
        try:
            next(steps)
        except StopIteration as end:
            assignment: Assignment = end.value
            return assignment
        await trio.lowlevel.checkpoint()


def _check_reply_size(engine: InnerEngine, count: int, limits: Limits) -> None:
    """By repeating an id, a short request could fill far more memory than the live points do."""
    coordinates = count * (engine.dimension or 0)
    if count > len(engine.public) and coordinates > limits.max_line:
        raise ServerError(
            f"{count:,} ids are more than are live, and would give {coordinates:,} coordinates; "
            "give each id once",
            "batch_too_large",
        )
