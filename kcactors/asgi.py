"""The server's HTTP routes and live page round an engine of one's own. It needs the `web` extra."""

import contextlib
from collections.abc import Callable, Iterable

try:
    import anyio.to_thread
    from starlette.applications import Starlette
    from starlette.types import Scope
except ImportError as error:
    raise ImportError(
        f"kcactors.asgi needs {error.name}; in a clone of kcactors, run: pip install '.[web]'"
    ) from error

from kcactors.errors import ServerError, brief
from kcactors.inputs.skipping import with_omitted
from kcactors.protocol import replies
from kcactors.protocol.codes import forbidden
from kcactors.protocol.limits import Limits
from kcactors.protocol.parser import Parser
from kcactors.protocol.requests import Command, Query, Request, Write, only_reads
from kcactors.records import Receipt, Solution
from kcactors.runtime.engine import Engine
from kcactors.runtime.inner import InnerEngine, has_solver
from kcactors.server.policy import ServerPolicy
from kcactors.server.queries import answer
from kcactors.server.quota import PointQuota
from kcactors.web.app import make_app

__all__ = ["app"]


def app(engine: Engine, *, writable: bool = False, allow_origins: Iterable[str] = ()) -> Starlette:
    """Return an ASGI application to mount in FastAPI or Starlette, on the engine's own event loop.

    It asks for no token, so put it behind your service's own check.

    It hides the seed unless it is `writable`, has the server's default limits, and has no
    collections or `backup`. Its event streams end when the engine closes, or as soon as Uvicorn has
    had its signal.

    Args:
        engine: What `open_engine` gave, with a named metric.
        writable: Whether requests may change the engine.
        allow_origins: The other sites whose pages may use it, such as "https://example.org".

    Raises:
        TypeError, ValueError: The engine cannot be served, or an origin is malformed.
    """
    if not isinstance(engine, Engine):
        raise TypeError(f"{brief(engine)} cannot be served; give what open_engine gives")
    inner = InnerEngine(engine)
    if callable(inner.options.metric):
        raise ValueError("the points of your own metric may not be JSON; write routes for them")
    return make_app(_OneEngine(inner, writable), allow_origins)


class _OneEngine:
    """Both the backend and each request's session. Its calls take their turns like any other's."""

    is_stopping = False  # Its streams end when the engine closes.

    def __init__(self, engine: InnerEngine, may_write: bool) -> None:
        self._engine, self._may_write = engine, may_write
        self.parser, self.refuse = Parser(Limits()), replies.refusal
        self.stats, self.centers = engine.public.stats, engine.public.centers
        self._proving = anyio.Lock()

    @property
    def is_healthy(self) -> bool:
        return not (self._engine.is_closed or self._engine.is_broken)

    def session(self, scope: Scope, token: str) -> "_OneEngine":
        return self

    async def parse_in_thread(self, parse: Callable[[], Request]) -> Request:
        return await anyio.to_thread.run_sync(parse)

    def engine(self, collection: str | None) -> InnerEngine:
        if collection is not None:
            raise ServerError("this service has only one engine; name none", "unknown_collection")
        return self._engine

    async def solution_and_size(self) -> tuple[Solution, int]:
        return await self._engine.public.solution(), len(self._engine.public)

    async def write(self, write: Write) -> Receipt:
        if not self._may_write:
            raise forbidden(write.op)
        engine, quota = self.engine(write.collection), PointQuota(self.parser.limits.max_points)
        # The engine's own refusal serves where it has no `max_age`.
        policy = ServerPolicy(lambda size: quota.claim(self, size), has_max_age=True)
        (outcome,) = await engine.submit_all([write.proposal], policy)
        if isinstance(outcome, Exception):
            raise outcome
        return with_omitted(outcome, write.omitted)

    async def ask(
        self, request: Query | Command, held: contextlib.AsyncExitStack
    ) -> Iterable[bytes]:
        if not only_reads(request):
            raise ServerError(f"{request.op} is only for `kcactors serve`; use that", "forbidden")
        engine = self.engine(request.collection)
        if isinstance(request, Command):
            return replies.collections([])
        if request.op == "ping":
            return [replies.OK]
        if request.op == "certify":
            async with self._proving:
                return [
                    replies.certificate(await engine.public.certify(request.seconds), has_solver())
                ]
        return (await answer(engine, self, request, self.parser.limits, self._may_write))()
