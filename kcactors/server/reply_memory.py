"""Bounds the memory that long replies hold while their clients read them.

The server holds about 32 MB of them, or two if they are larger. Clients that ask the same of the
same state share one. Any other such query waits for room, and meanwhile a client that has read
nothing for 2 seconds is closed.
"""

import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Hashable
from typing import Protocol

import attrs
import trio

from kcactors.protocol.replies import Reply

SHORT_BYTES = 1 << 17  # Such a result waits for no room here. `UnreadReplies` counts it.
_MOST_BYTES, _LEAST_RESULTS = 32 << 20, 2
_STALL_SECONDS = 2.0


class Reader(Protocol):
    """A client's connection, of either kind."""

    name: str
    is_stopping: bool
    stalled_since: float  # When it last took any bytes, by trio's clock.

    def give_up_sending(self) -> None: ...


@attrs.define(eq=False)
class _Result:
    """One query's answer, and the clients that have yet to read all of it."""

    key: Hashable | None
    size: int
    reply: Reply | None = None  # Until it has been made.
    readers: list[Reader] = attrs.Factory(list)


class ReplyMemory:
    """Holds results of up to `_MOST_BYTES` in all, or else `_LEAST_RESULTS` of any size.

    Clients that ask the same of the same state share a result. Any other waits its turn for room,
    and meanwhile a client that has stopped reading loses its connection.
    """

    def __init__(self) -> None:
        self._results: list[_Result] = []
        self._turn = trio.StrictFIFOLock()
        self._released = trio.Event()

    @contextlib.asynccontextmanager
    async def holding(
        self,
        client: Reader,
        size: int,
        key: Callable[[], Hashable | None],
        make: Callable[[], Awaitable[Reply]],
    ) -> AsyncIterator[Reply]:
        """`key` names the query and the present state, or is None if the result is not shared."""
        async with self._turn:
            while (result := self._find(key())) is None and not self._has_room(size):
                self._released = trio.Event()
                with trio.move_on_at(self._drop_stalled_readers()):
                    await self._released.wait()
            if result is None:
                result = _Result(key(), size)
                self._results.append(result)
            result.readers.append(client)
        try:
            # This may wait long for its engine, and must not hold up other collections meanwhile.
            result.reply = result.reply or await make()
            yield result.reply
        finally:
            result.readers.remove(client)
            if not result.readers:
                self._results.remove(result)
                self._released.set()

    def _find(self, key: Hashable | None) -> _Result | None:
        return next((one for one in self._results if key is not None and one.key == key), None)

    def _has_room(self, size: int) -> bool:
        held = sum(result.size for result in self._results)
        return len(self._results) < _LEAST_RESULTS or held + size <= _MOST_BYTES

    def _drop_stalled_readers(self) -> float:
        """Return the earliest time at which another reader can have stalled for too long."""
        now = trio.current_time()
        earliest = now
        for result in self._results:
            for reader in result.readers if result.reply else ():
                if reader.stalled_since + _STALL_SECONDS <= now:
                    reader.give_up_sending()
                else:
                    earliest = min(earliest, reader.stalled_since)
        return earliest + _STALL_SECONDS
