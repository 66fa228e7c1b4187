"""The replies to requests that change nothing."""

from collections.abc import Iterable

from kcactors.runtime import queries
from kcactors.runtime.engine import Engine
from kcactors.runtime.messages import Operation
from kcactors.runtime.scheduler import Scheduler
from kcactors.server import wire
from kcactors.server.requests import Query


async def answer(engine: Engine, query: Query) -> Iterable[bytes]:
    """The pieces of one line."""
    match query.op:
        case "solution":
            return [await engine._call(_solution(engine._scheduler))]
        case "assign":
            return [wire.assignment(await engine.assign(query.points))]
        case "stats":
            return [wire.stats(await engine.stats())]
        case "audit":
            return [wire.radius(await engine.audit())]
        case "coreset":
            return wire.coreset(await engine.coreset())
    assert query.op == "items"
    ids, points = await engine.items()
    return wire.table(ids, points=points)


def _solution(scheduler: Scheduler) -> Operation[bytes]:
    """One call, so that the count of points belongs to the same moment as the centers."""
    found = yield from queries.solution(scheduler)
    return wire.solution(found, scheduler.size)
