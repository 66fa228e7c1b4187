"""A client's end of a connection, for any event loop: many callers share it, pipelined."""

import contextlib
import json
import sys
from collections import deque
from collections.abc import Callable, Hashable
from typing import Any, Protocol

import attrs

from kcactors.errors import ConnectionLost, EngineClosed, KCActorsError
from kcactors.runtime.actors import Signal
from kcactors.server.lines import LineBuffer
from kcactors.server.wire import error_from
from kcactors.storage.values import decode_id


class Transport(Protocol):
    """What a link needs of an event loop. A broken connection raises OSError."""

    async def send(self, data: bytes) -> None: ...
    async def receive(self) -> bytes | bytearray: ...
    async def pause(self) -> None: ...
    def signal(self) -> Signal: ...


@attrs.define(eq=False)
class _Question:
    line: bytes
    answered: Signal
    reply: dict[str, Any] | None = None


@attrs.frozen(eq=False)
class Seat:
    """A center. It is compared by identity, which tells one that moved from its former self."""

    id: Hashable
    point: list[float]


def unreachable(place: str, error: BaseException) -> ConnectionLost:
    return ConnectionLost(f"cannot connect to {place} ({error}); check that a server runs there")


class Link:
    """Tasks of its own do the writing and reading, so a cancelled caller never splits a line."""

    def __init__(self, transport: Transport, place: str) -> None:
        self.transport, self._place = transport, place
        self._unsent: dict[_Question, None] = {}
        self._unanswered: deque[_Question] = deque()
        self._has_unsent = transport.signal()
        self.ending: Callable[[], KCActorsError] | None = None  # Makes each later call's error.
        self.is_closed = False
        # What a subscription has told us so far.
        self.seats: dict[Hashable, Seat] | None = None
        self.update, self.news = 0, transport.signal()

    async def ask(self, line: bytes) -> dict[str, Any]:
        await self.transport.pause()
        question = _Question(line, self.transport.signal())
        if self.ending is None:
            self._unsent[question] = None
            self._has_unsent.set()
            try:
                await question.answered.wait()
            finally:
                self._unsent.pop(question, None)
        if question.reply is None:
            assert self.ending is not None
            raise self.ending()
        if not question.reply["ok"]:
            raise error_from(question.reply)
        return question.reply

    async def keep_writing(self) -> None:
        # The reader reports a broken connection, once it has taken the replies that did arrive.
        with contextlib.suppress(OSError):
            while True:
                await self._has_unsent.wait()
                self._has_unsent, questions, self._unsent = (
                    self.transport.signal(),
                    self._unsent,
                    {},
                )
                self._unanswered += questions
                await self.transport.send(b"".join(question.line for question in questions))

    async def keep_reading(self) -> None:
        lines, why = LineBuffer(), "the server closed it"
        try:
            while self.ending is None and (data := await self.transport.receive()):
                lines.feed(data)
                while (line := lines.pop(sys.maxsize)) is not None:
                    self._take(json.loads(line))
        except OSError as error:
            why = str(error) or "it broke"
        except (ValueError, LookupError, TypeError, RecursionError):
            why = "the other end is not a kcactors server"
        message = (
            f"the connection to {self._place} is lost ({why}); connect again. "
            "An update that had no reply may or may not be applied"
        )
        self._end(lambda: ConnectionLost(message))

    def close(self) -> None:
        self.is_closed, self.ending = True, None
        message = "the connection is closed; use it inside its `async with` block"
        self._end(lambda: EngineClosed(message))

    def _take(self, message: dict[str, Any]) -> None:
        if "event" in message:
            if message["event"] == "change":
                self._note_change(message)
            return
        if not message["ok"]:
            error_from(message)  # Checks its shape here, where a fault ends the link.
            if not self._unanswered:  # The server's reason for hanging up.
                self._end(lambda: error_from(message))
                return
        question = self._unanswered.popleft()
        question.reply = message
        question.answered.set()

    def _note_change(self, event: dict[str, Any]) -> None:
        seats = dict(self.seats or {})
        for center in map(decode_id, event["removed"]):
            del seats[center]
        for center, point in zip(map(decode_id, event["added"]), event["points"], strict=True):
            seats[center] = Seat(center, point)
        self.seats, self.update = seats, event["update"]
        self.news.set()
        self.news = self.transport.signal()

    def _end(self, ending: Callable[[], KCActorsError]) -> None:
        self.ending = self.ending or ending
        for question in (*self._unanswered, *self._unsent):
            question.answered.set()
        self._unanswered.clear()
        self._unsent.clear()
        self.news.set()
