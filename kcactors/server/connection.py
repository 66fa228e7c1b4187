"""One client's conversation: read some requests, wait for their outcomes, reply, and repeat.

Nothing is read while replies are unsent, so a client that does not read holds up only itself.
"""

import math
from collections.abc import AsyncIterator, Iterable
from time import perf_counter

import attrs
import trio

from kcactors.errors import InvalidPoint, ServerError
from kcactors.records import Change
from kcactors.runtime.engine import Engine
from kcactors.server import wire
from kcactors.server.access import FOREIGN_OPENING, LONGEST_TOKEN, Token
from kcactors.server.answers import answer
from kcactors.server.limits import Limits
from kcactors.server.lines import LineBuffer
from kcactors.server.metrics import Traffic
from kcactors.server.peer import Peer
from kcactors.server.requests import Auth, Batch, Expiry, Parser, Query, Write
from kcactors.server.writer import Writer, updates_in

_OPENING_BYTES = 32
_LONGEST_AUTH_LINE = 8 * LONGEST_TOKEN
# A client rests this many times as long as its malformed lines took, which caps its share of time.
_REST_FACTOR, _LONGEST_REST, _REST_WHILE_SKIPPING = 50, 2.0, 0.001
_NEEDS_TOKEN = 'this server needs a token; first send {"op": "auth", "token": "..."}'


@attrs.frozen
class Shared:
    """What all connections of a server have in common."""

    engine: Engine
    writer: Writer
    parser: Parser
    limits: Limits
    token: Token | None
    traffic: Traffic
    peers: set[Peer] = attrs.Factory(set)


class Dismissal(ServerError):
    """A refusal after which the connection is closed."""


class Connection:
    def __init__(self, peer: Peer, shared: Shared) -> None:
        self._peer, self._shared, self._limits = peer, shared, shared.limits
        self._lines, self._opening = LineBuffer(), b""
        self._line_deadline = math.inf
        self._is_trusted, self._is_subscribed = shared.token is None, False
        self._wasted_seconds = 0.0

    async def run(self) -> None:
        peer = self._peer
        peer.deadline = trio.current_time() + self._limits.auth_timeout
        await peer.shake_hands()
        if self._is_trusted:
            peer.deadline = math.inf
        async with trio.open_nursery() as self._nursery:
            try:
                while await self._receive():
                    while await self._take_turn():
                        pass
            except Dismissal as reason:
                await dismiss(peer, self._shared.traffic, reason)
            await peer.finish_sending()
            self._nursery.cancel_scope.cancel()

    async def _receive(self) -> bool:
        """Wait for more bytes. False means that there will be none."""
        lines = self._lines
        if lines.is_skipping:
            await trio.sleep(_REST_WHILE_SKIPPING)
        if not lines.is_within_line:
            self._line_deadline = math.inf
        elif self._line_deadline == math.inf:
            self._line_deadline = trio.current_time() + self._limits.line_timeout
        data = await self._peer.receive(self._line_deadline)
        if data is None:
            if self._peer.is_stopping:
                return False
            raise self._timeout()
        if not data:
            if not lines.is_within_line:
                return False
            data = b"\n"  # The last line may lack its own.
        if len(self._opening) < _OPENING_BYTES:
            self._opening += data[:_OPENING_BYTES]
            if FOREIGN_OPENING.match(self._opening):
                raise Dismissal("this is no web server; send lines of JSON", "wrong_protocol")
        if b"\n" in data:
            self._line_deadline = math.inf
        lines.feed(data)
        return True

    def _timeout(self) -> Dismissal:
        if self._is_trusted:
            late = f"the line was not finished within {self._limits.line_timeout:g} s"
            return Dismissal(f"{late}; end each request with a newline", "timeout")
        late = f"no token came within {self._limits.auth_timeout:g} s"
        return Dismissal(f"{late}; send auth as soon as you connect", "timeout")

    async def _take_turn(self) -> bool:
        """Serve a run of updates and at most one other request. False if no line was whole."""
        started, share = perf_counter(), self._shared.writer.share
        run: list[Write | Exception] = []
        last: Query | Auth | None = None
        while share > 0 and last is None and (request := self._next_request()) is not None:
            if isinstance(request, Query | Auth):
                last = request
            else:
                run.append(request)
                share -= 1 if isinstance(request, Exception) else max(1, updates_in(request))
        if run:
            await self._peer.send([await self._settle(run, started)])
        if isinstance(last, Auth):
            await self._authenticate(last)
        elif last is not None:
            await self._ask(last)
        if self._wasted_seconds and len(self._shared.peers) > 1 and not self._peer.is_stopping:
            await trio.sleep(min(_LONGEST_REST, _REST_FACTOR * self._wasted_seconds))
        self._wasted_seconds = 0.0
        return bool(run or last)

    def _next_request(self) -> Write | Query | Auth | Exception | None:
        started = perf_counter()
        refusal: Exception | None = None
        try:
            longest = self._limits.max_line if self._is_trusted else _LONGEST_AUTH_LINE
            line = self._lines.pop(longest)
            if line is None:
                return None
            request = self._shared.parser.parse(line)
            if self._is_trusted or isinstance(request, Auth):
                return request
        except (ServerError, InvalidPoint) as error:
            refusal = error.with_traceback(None)
        self._wasted_seconds += perf_counter() - started
        return refusal if self._is_trusted else ServerError(_NEEDS_TOKEN, "unauthorized")

    async def _settle(self, run: list[Write | Exception], started: float) -> bytes:
        shared = self._shared
        writes = [request for request in run if isinstance(request, Batch | Expiry)]
        outcomes = iter(await shared.writer.submit(writes) if writes else ())
        replies, seconds = [], perf_counter() - started
        for request in run:
            if isinstance(request, Exception):
                replies.append(shared.traffic.refuse(request))
            elif isinstance(outcome := next(outcomes), Exception):
                replies.append(shared.traffic.refuse(outcome))
            else:
                replies.append(wire.receipt(outcome, request.wants_receipt))
                shared.engine._scheduler.time_call(started)
                shared.traffic.served(request.op, seconds)
        return b"".join(replies)

    async def _authenticate(self, request: Auth) -> None:
        token = self._shared.token
        if token is not None and not token.matches(request.token):
            raise Dismissal("the token is wrong or missing; give the server's", "unauthorized")
        self._is_trusted, self._peer.deadline = True, math.inf
        await self._peer.send([wire.OK])

    async def _ask(self, query: Query) -> None:
        started, traffic = perf_counter(), self._shared.traffic
        reply: Iterable[bytes] = [wire.OK]
        try:
            if query.op != "subscribe":
                reply = await answer(self._shared.engine, query)
            traffic.served(query.op, perf_counter() - started)
        except InvalidPoint as error:
            reply = [traffic.refuse(error)]
        await self._peer.send(reply)
        if query.op == "subscribe" and not self._is_subscribed:
            self._is_subscribed = True
            changes = self._shared.engine.changes()
            # At once, so that even a client that has finished sending hears of the centers.
            await self._peer.send([wire.change(await anext(changes))])
            self._nursery.start_soon(self._publish, changes)

    async def _publish(self, changes: AsyncIterator[Change]) -> None:
        async for change in changes:
            await self._peer.send([wire.change(change)])


async def dismiss(peer: Peer, traffic: Traffic, reason: Dismissal) -> None:
    traffic.log_closing(peer.name, reason.code)
    peer.deadline = trio.current_time() + 1
    await peer.send([traffic.refuse(reason)])
