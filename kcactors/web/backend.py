"""What the application needs of whatever holds the engines."""

import contextlib
from collections.abc import Callable, Iterable
from typing import Protocol

from starlette.types import Scope

from kcactors.protocol.parser import Parser
from kcactors.protocol.requests import Command, Query, Request, Write
from kcactors.records import Receipt
from kcactors.runtime.inner import InnerEngine


class HttpSession(Protocol):
    """One HTTP request's dealings with the engines. Each method may raise a refusal."""

    @property
    def is_stopping(self) -> bool: ...

    def engine(self, collection: str | None) -> InnerEngine: ...

    async def write(self, write: Write) -> Receipt: ...

    async def ask(
        self, request: Query | Command, held: contextlib.AsyncExitStack
    ) -> Iterable[bytes]:
        """`held` stays open until the reply has been sent."""


class Backend(Protocol):
    """A server, or one engine in process."""

    @property
    def parser(self) -> Parser: ...

    @property
    def is_healthy(self) -> bool: ...

    def session(self, scope: Scope, token: str) -> HttpSession:
        """Raise `ServerError` for a wrong token."""

    async def parse_in_thread(self, parse: Callable[[], Request]) -> Request: ...

    def refuse(self, error: Exception) -> bytes:
        """Return a refusal's reply."""
