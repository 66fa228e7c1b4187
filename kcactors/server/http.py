"""The server's side of `--http-port`: the application's backend. It needs the `web` extra."""

import contextlib
from collections.abc import Callable, Iterable
from time import perf_counter

import trio
from starlette.types import Scope

from kcactors.protocol.requests import Command, Query, Request, Write
from kcactors.records import Receipt
from kcactors.runtime.inner import InnerEngine
from kcactors.server.context import ServerContext
from kcactors.server.dispatcher import Dispatcher
from kcactors.web.app import make_app
from kcactors.web.connection import HttpConnection, HttpService


def http_service(context: ServerContext, origins: Iterable[str]) -> HttpService:
    return HttpService(make_app(_ServerBackend(context), origins), context.limits)


class _ServerSession:
    """Its requests go the way of those that come as lines."""

    def __init__(self, connection: HttpConnection, context: ServerContext, may_write: bool) -> None:
        self._connection, self._context = connection, context
        self._dispatcher = Dispatcher(connection, context, may_write)

    @property
    def is_stopping(self) -> bool:
        return self._connection.is_stopping

    def engine(self, collection: str | None) -> InnerEngine:
        return self._context.collections.find(collection).engine

    async def write(self, write: Write) -> Receipt:
        (outcome,) = await self._dispatcher.write(write.collection, [write], perf_counter())
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    async def ask(
        self, request: Query | Command, held: contextlib.AsyncExitStack
    ) -> Iterable[bytes]:
        reply, _ = await self._dispatcher.ask(request, held)
        return reply()


class _ServerBackend:
    """Both ports share the tokens, the limits and the counts."""

    def __init__(self, context: ServerContext) -> None:
        self._context, self.parser, self.refuse = context, context.parser, context.refuse

    @property
    def is_healthy(self) -> bool:
        return self._context.collections.is_healthy

    def session(self, scope: Scope, token: str) -> _ServerSession:
        may_write = self._context.credentials.may_write(token)
        return _ServerSession(scope["state"]["connection"], self._context, may_write)

    async def parse_in_thread(self, parse: Callable[[], Request]) -> Request:
        return await trio.to_thread.run_sync(parse, limiter=self._context.parsing)
