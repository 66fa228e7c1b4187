"""Serves one connection: read some requests, wait for their outcomes, reply, and repeat.

Clients take turns, each with an equal share of 256 requests, and at least 4. One that sends
malformed lines is slowed down while others are connected. An idle one may stay for ever. If a
producer closes without reading its replies, every whole line that arrived is still applied.
"""

import contextlib
import itertools
import math
import weakref
from collections.abc import Iterable
from time import perf_counter

import trio

from kcactors.errors import (
    DuplicateId,
    InvalidPoint,
    ServerError,
)
from kcactors.protocol import replies
from kcactors.protocol.codes import out_of_memory
from kcactors.protocol.decoding import LONG_LINE
from kcactors.protocol.lines import FOREIGN_OPENING, LineBuffer
from kcactors.protocol.requests import (
    Auth,
    Command,
    Query,
    Request,
    Write,
    only_reads,
    update_count,
)
from kcactors.server.access import LONGEST_TOKEN
from kcactors.server.client_socket import ClientSocket
from kcactors.server.collection import Collection
from kcactors.server.context import ServerContext
from kcactors.server.dispatcher import REFUSALS, Dispatcher
from kcactors.server.queries import BYTES_PER_ID, one_line
from kcactors.server.writer import LEAST_SHARE

_ANSWERED_HERE, _MALFORMED = (Query, Command, Auth), (ServerError, InvalidPoint, DuplicateId)
_OPENING_BYTES = 32
_LONGEST_AUTH_LINE = 8 * LONGEST_TOKEN
# After malformed lines, a client is paused for this many times as long as it took to parse them.
# That caps the share of the server's time that it can waste.
_PAUSE_FACTOR = 50
_LONGEST_PAUSE_SECONDS, _SKIPPING_PAUSE_SECONDS = 2.0, 0.001
_FATAL_REFUSAL_SECONDS = 1.0
_NEEDS_TOKEN = 'this server needs a token; first send {"op": "auth", "token": "..."}'


class FatalRefusal(ServerError):
    """A refusal after which the connection is closed."""


class ConnectionHandler:
    """Holds one client's unparsed bytes, and whether it has given the token and subscribed.

    `Acceptor` makes one for each client and calls `run`. Each line gets one reply, in order.
    Nothing is read while replies are unsent, so a client that does not read holds up only itself.
    """

    def __init__(self, client: ClientSocket, context: ServerContext) -> None:
        self._client, self._context, self._limits = client, context, context.limits
        self._lines, self._opening = LineBuffer(), b""
        self._line_deadline = math.inf
        self._is_authorized = context.credentials.token is None
        self._dispatcher = Dispatcher(client, context, self._is_authorized)
        self._subscribed: weakref.WeakSet[Collection] = weakref.WeakSet()
        self._last_written: str | None = None  # The collection whose share it goes by.
        self._wasted_seconds = 0.0  # Spent on malformed lines since the last pause.
        self._writes_served = 0

    async def run(self) -> None:
        """Serve the client until it stops sending, gets a fatal refusal, or the server stops.

        Raises trio's `BrokenResourceError` if TLS fails, and `TooSlowError` if the client stalls,
        possibly in an exception group.
        """
        client = self._client
        client.set_timeout(self._limits.auth_timeout)
        await client.do_handshake()
        if self._is_authorized:
            client.set_timeout(math.inf)
        async with trio.open_nursery() as self._nursery:
            try:
                while await self._receive():
                    while await self._serve_some_lines() and self._lines.may_hold_a_line:
                        await trio.lowlevel.checkpoint()
            except FatalRefusal as refusal:
                await send_fatal_refusal(client, self._context, refusal)
            except trio.TooSlowError:
                self._warn_of_lost_lines("stopped reading its replies")
                raise
            if client.is_broken:
                self._warn_of_lost_lines("closed, or broke off, with replies unread")
            await client.finish_sending()
            self._nursery.cancel_scope.cancel()

    def _warn_of_lost_lines(self, what: str) -> None:
        if self._writes_served:
            self._context.log.warn(
                "lost_lines",
                "%s %s after %d update request(s), so any later ones may have been lost; "
                "a producer must read its replies before it closes",
                self._client.name,
                what,
                self._writes_served,
            )

    async def _receive(self) -> bool:
        """Wait for more bytes. False means that there will be none."""
        lines = self._lines
        if lines.is_skipping:
            await trio.sleep(_SKIPPING_PAUSE_SECONDS)
        if not lines.is_within_line:
            self._line_deadline = math.inf
        elif self._line_deadline == math.inf:
            self._line_deadline = trio.current_time() + self._limits.line_timeout
        data = await self._client.receive(self._line_deadline)
        if data is None:
            if self._client.is_stopping:
                return False
            raise self._timeout_refusal()
        if not data:
            if not lines.is_within_line:
                return False
            data = b"\n"  # The stream's last line counts even without a newline.
        if len(self._opening) < _OPENING_BYTES:
            self._opening += data[:_OPENING_BYTES]
            if FOREIGN_OPENING.match(self._opening):
                raise FatalRefusal("this is no web server; send lines of JSON", "wrong_protocol")
        if b"\n" in data:
            self._line_deadline = math.inf
        lines.feed(data)
        return True

    def _timeout_refusal(self) -> FatalRefusal:
        if self._is_authorized:
            fault = f"the line was not finished within {self._limits.line_timeout:g} s"
            return FatalRefusal(f"{fault}; end each request with a newline", "timeout")
        fault = f"no token came within {self._limits.auth_timeout:g} s"
        return FatalRefusal(f"{fault}; send auth as soon as you connect", "timeout")

    async def _serve_some_lines(self) -> bool:
        """Serve this client's share of writes, and at most one other request that follows them.

        Returns False if the buffer held no whole line.
        """
        started, likeliest = perf_counter(), self._context.collections.get(self._last_written)
        share = likeliest.writer.share if likeliest else LEAST_SHARE
        writes: list[Write | Exception] = []  # A malformed line keeps its position, as its error.
        last: Query | Command | Auth | None = None
        while share > 0 and last is None and (request := self._next_request()) is not None:
            if isinstance(request, bytearray):
                request = await self._parse_in_thread(request)
            if isinstance(request, _ANSWERED_HERE):
                last = request
            else:
                writes.append(request)
                share -= 1 if isinstance(request, Exception) else max(1, update_count(request))
        for name, some in itertools.groupby(writes, lambda one: getattr(one, "collection", None)):
            await self._serve_writes(name, list(some), started)
        if isinstance(last, Auth):
            await self._authenticate(last)
        elif last is not None:
            await self._answer(last)
        if self._wasted_seconds and len(self._context.clients) > 1 and not self._client.is_stopping:
            await trio.sleep(min(_LONGEST_PAUSE_SECONDS, _PAUSE_FACTOR * self._wasted_seconds))
        self._wasted_seconds = 0.0
        return bool(writes or last)

    def _next_request(self) -> Request | Exception | bytearray | None:
        """Return the next line's request or the reason to refuse it, or None if none is whole.

        A long line is returned as it is.
        """
        started = perf_counter()
        refusal: Exception | None = None
        try:
            longest = self._limits.max_line if self._is_authorized else _LONGEST_AUTH_LINE
            line = self._lines.pop(longest)
            if line is None or len(line) > LONG_LINE:
                return line
            request = self._context.parser.parse(line)
            if self._is_authorized or isinstance(request, Auth):
                return request
        except _MALFORMED as error:
            refusal = error.with_traceback(None)
        except MemoryError:
            refusal = out_of_memory()
        self._wasted_seconds += perf_counter() - started
        return refusal if self._is_authorized else ServerError(_NEEDS_TOKEN, "unauthorized")

    async def _parse_in_thread(self, line: bytearray) -> Request | Exception:
        """Only a client that has given the token can send a line that is long enough for this."""
        context = self._context

        def parse() -> Request | Exception:
            started = perf_counter()
            try:
                return context.parser.parse(line)
            except _MALFORMED as error:
                self._wasted_seconds += perf_counter() - started
                return error.with_traceback(None)
            except MemoryError:
                return out_of_memory()

        return await trio.to_thread.run_sync(parse, limiter=context.parsing)

    async def _serve_writes(
        self, name: str | None, requests: list[Write | Exception], started: float
    ) -> None:
        """Pass the well-formed requests to a collection's writer, and reply to all, in order."""
        context, self._last_written = self._context, name
        writes = [request for request in requests if not isinstance(request, Exception)]
        outcomes = iter(await self._dispatcher.write(name, writes, started) if writes else ())
        self._writes_served += len(writes)
        lines: list[bytes] = []
        long_lines: dict[int, Iterable[bytes]] = {}  # By position. They are encoded as they go.
        held_bytes = 0
        for request in requests:
            if isinstance(request, Exception):
                lines.append(context.refuse(request))
            elif isinstance(outcome := next(outcomes), Exception):
                lines.append(context.refuse(outcome))
            elif replies.is_long(outcome, request.wants_receipt):
                long_lines[len(lines)] = replies.long_receipt(outcome, request.wants_receipt)
                held_bytes += BYTES_PER_ID * (len(outcome.evicted) + 8 * len(outcome.skipped))
                lines.append(b"")
            else:
                lines.append(replies.receipt(outcome, request.wants_receipt))
        if long_lines:
            pieces = (long_lines.get(index, [line]) for index, line in enumerate(lines))
            held_bytes += sum(map(len, lines))
            await self._client.send(itertools.chain.from_iterable(pieces), held_bytes)
        else:
            await self._client.send_lines(b"".join(lines))

    async def _authenticate(self, request: Auth) -> None:
        try:
            self._dispatcher.may_write = self._context.credentials.may_write(request.token)
        except ServerError as error:
            raise FatalRefusal(str(error), error.code) from None
        self._is_authorized = True
        self._client.set_timeout(math.inf)
        await self._client.send_lines(replies.OK)

    async def _answer(self, request: Query | Command) -> None:
        if self._client.is_broken and only_reads(request):
            return
        collection = self._context.collections.get(request.collection)
        async with contextlib.AsyncExitStack() as held:
            try:
                reply, unshared_bytes = await self._dispatcher.ask(request, held)
            except REFUSALS as error:
                reply, unshared_bytes = one_line(self._context.refuse(error)), 0
            await self._client.send(reply(), unshared_bytes)
        if request.op == "subscribe" and collection and collection not in self._subscribed:
            self._subscribed.add(collection)
            await collection.subscribers.subscribe(self._client, self._nursery)


async def send_fatal_refusal(
    client: ClientSocket, context: ServerContext, refusal: FatalRefusal
) -> None:
    """Log why a connection is being closed, and give the client a moment to be told."""
    context.log_closing(client, refusal.code)
    client.set_timeout(_FATAL_REFUSAL_SECONDS)
    await client.send_lines(context.refuse(refusal))
