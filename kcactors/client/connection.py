"""A client's end of a connection, for any event loop. Many callers share it, pipelined."""

import contextlib
import json
import ssl
import sys
from collections import deque
from collections.abc import Callable, Hashable
from typing import Any, Protocol

import attrs

from kcactors.client.decoding import Reply
from kcactors.client.encoding import request_line
from kcactors.errors import ConnectionLost, EngineClosed, KCActorsError
from kcactors.protocol.codes import error_from
from kcactors.protocol.lines import LineBuffer
from kcactors.storage.values import decode_id


class Event(Protocol):
    """The part of an event that trio and asyncio have in common."""

    def set(self) -> None:
        """Wake every task that waits, now or later."""

    async def wait(self) -> object:
        """Wait until the event is set."""


class Transport(Protocol):
    """What a connection needs of an event loop. A broken socket raises OSError."""

    async def send(self, data: bytes) -> None:
        """Send all the bytes."""

    async def receive(self) -> bytes | bytearray:
        """Return some bytes, or `b""` once the server has closed the socket."""

    async def checkpoint(self) -> None:
        """Raise the loop's cancellation error if the calling task has been cancelled."""

    def new_event(self) -> Event:
        """Return an event that is not set."""


@attrs.define(eq=False)
class _PendingRequest:
    """A request that has yet to get its reply."""

    line: bytes
    finished: Event
    reply: Reply | None = None  # It stays None if the connection ends first.


@attrs.frozen(eq=False)
class RemoteCenter:
    """A center that the server has reported.

    Centers are compared by identity, so one that moved differs from the earlier one with its id.
    """

    id: Hashable
    point: list[float]


def cannot_connect(endpoint: str, error: BaseException) -> ConnectionLost:
    """Return the error for a socket that could not be opened."""
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, ssl.SSLCertVerificationError):
        cause = cause.__cause__
    if cause is not None:
        return ConnectionLost(
            f"the certificate of {endpoint} is not trusted ({cause.verify_message}); connect by a "
            "name that it lists, or give tls=ssl.create_default_context(cafile=...) with its issuer"
        )
    return ConnectionLost(f"cannot connect to {endpoint} ({error}); check that a server runs there")


class ClientConnection:
    """Holds the requests that await a reply, and the centers that a subscription has reported.

    `connect` runs `send_requests` and `receive_replies` as two tasks, and `RemoteEngine` calls
    `request`. Callers never touch the socket, so a cancelled one cannot leave half a line on it.
    The server replies in order, so each reply belongs to the oldest request that was sent and has
    none. Once the connection has ended, every request raises the reason.
    """

    def __init__(self, transport: Transport, endpoint: str, collection: str | None = None) -> None:
        self.transport, self.endpoint = transport, endpoint
        self._collection = {} if collection is None else {"collection": collection}
        self.drops = 0  # How often its collection has been dropped under a subscription.
        self._unsent: dict[_PendingRequest, None] = {}  # An ordered set.
        self._unanswered: deque[_PendingRequest] = deque()
        self._has_unsent = transport.new_event()
        # Set when the connection ends. Each caller gets a new error, with its own traceback.
        self._make_error: Callable[[], KCActorsError] | None = None
        self.is_closed = False  # The `async with` block has ended.
        self.centers: dict[Hashable, RemoteCenter] | None = None  # None until the first event.
        self.centers_update = 0  # The number of the update after which those were the centers.
        self._centers_changed = transport.new_event()

    @property
    def status(self) -> str:
        """Whether it is connected, closed or lost, as far as is known without asking."""
        if self.is_closed:
            return "closed"
        return "connected" if self._make_error is None else "lost"

    async def authenticate(self, token: str | None) -> None:
        """Send `auth`, even with no token, so that a server's refusal is raised by `connect`."""
        await self.request(request_line({"op": "auth", "token": token or ""}))

    def line_of(self, fields: dict[str, Any]) -> bytes:
        """A request to its collection, unless the fields name another."""
        return request_line(self._collection | fields)

    async def request(self, line: bytes) -> Reply:
        """Send one line, and return its reply.

        Raises the error that a refusal stands for, `ConnectionLost` if no reply can come, or
        `EngineClosed` after `close`. If the caller is cancelled in time, the line is not sent.
        """
        await self.transport.checkpoint()
        self._raise_if_ended()
        pending = _PendingRequest(line, self.transport.new_event())
        self._unsent[pending] = None
        self._has_unsent.set()
        try:
            await pending.finished.wait()
        finally:
            self._unsent.pop(pending, None)
        if pending.reply is None:
            assert self._make_error is not None
            raise self._make_error()
        if not pending.reply["ok"]:
            raise error_from(pending.reply)
        return pending.reply

    async def wait_for_change(self) -> None:
        """Wait until `centers` changes or the connection ends. If it has ended, raise why."""
        self._raise_if_ended()
        await self._centers_changed.wait()

    async def send_requests(self) -> None:
        """Send the lines that callers queue, until cancelled or the socket breaks."""
        # The other task reports a broken socket, once it has taken the replies that did arrive.
        with contextlib.suppress(OSError):
            while True:
                await self._has_unsent.wait()
                self._has_unsent = self.transport.new_event()
                sending, self._unsent = self._unsent, {}
                self._unanswered += sending
                await self.transport.send(b"".join(pending.line for pending in sending))

    async def receive_replies(self) -> None:
        """Deliver replies and events, until cancelled or the connection is lost."""
        lines, why = LineBuffer(), "the server closed it"
        try:
            while self._make_error is None and (data := await self.transport.receive()):
                lines.feed(data)
                while (line := lines.pop(sys.maxsize)) is not None:
                    self._deliver(json.loads(line))
        except OSError as error:
            why = str(error) or "it broke"
        except (ValueError, LookupError, TypeError, RecursionError):
            why = "the other end is not a kcactors server"
        message = (
            f"the connection to {self.endpoint} is lost ({why}); connect again. "
            "An update that had no reply may or may not be applied"
        )
        self._end(lambda: ConnectionLost(message))

    def close(self) -> None:
        """Make waiting and later calls raise `EngineClosed`. The caller closes the socket."""
        self.is_closed, self._make_error = True, None
        message = "the connection is closed; use it inside its `async with` block"
        self._end(lambda: EngineClosed(message))

    def _raise_if_ended(self) -> None:
        if self._make_error is not None:
            raise self._make_error()

    def _deliver(self, message: dict[str, Any]) -> None:
        if "event" in message:
            if message["event"] == "change":
                self._apply_change(message)
            elif message["event"] == "dropped":
                self.centers, self.drops = None, self.drops + 1
                self._wake_followers()
            return
        if not message["ok"]:
            error_from(message)  # A malformed refusal must raise here, to end the connection.
            if not self._unanswered:  # Nothing was asked, so the server is saying why it hangs up.
                self._end(lambda: error_from(message))
                return
        pending = self._unanswered.popleft()
        pending.reply = message
        pending.finished.set()

    def _apply_change(self, event: dict[str, Any]) -> None:
        centers = dict(self.centers or {})
        for center_id in map(decode_id, event["removed"]):
            del centers[center_id]
        for center_id, point in zip(map(decode_id, event["added"]), event["points"], strict=True):
            centers[center_id] = RemoteCenter(center_id, point)
        if "fixed" in event:
            fixed = {center_id: centers[center_id] for center_id in map(decode_id, event["fixed"])}
            centers = fixed | centers  # An iterator that starts later must list these first.
        self.centers, self.centers_update = centers, event["update"]
        self._wake_followers()

    def _wake_followers(self) -> None:
        self._centers_changed.set()
        self._centers_changed = self.transport.new_event()

    def _end(self, make_error: Callable[[], KCActorsError]) -> None:
        """Wake everyone who waits. If the connection has already ended, its reason stays."""
        self._make_error = self._make_error or make_error
        for pending in (*self._unanswered, *self._unsent):
            pending.finished.set()
        self._unanswered.clear()
        self._unsent.clear()
        self._centers_changed.set()
