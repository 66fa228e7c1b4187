"""Answers the requests that change nothing."""

from collections.abc import Iterable

from kcactors.protocol import replies
from kcactors.protocol.requests import Query
from kcactors.runtime.inner import InnerEngine


async def answer(engine: InnerEngine, query: Query) -> Iterable[bytes]:
    """Return the pieces of the reply's line. `assign` may raise `InvalidPoint`."""
    match query.op:
        case "solution":
            return [replies.solution(*await engine.solution_and_size())]
        case "assign":
            assert query.points is not None
            return [replies.assignment(await engine.public.assign(query.points))]
        case "stats":
            return [replies.stats(await engine.public.stats())]
        case "audit":
            return [replies.radius(await engine.public.audit())]
        case "coreset":
            return replies.coreset(await engine.public.coreset())
    assert query.op == "items"
    return replies.items(*await engine.public.items())
