"""The bodies that are sent a piece at a time: long replies, and server-sent events.

An event stream has a comment after 15 seconds of silence. It ends when its collection is dropped,
or the server stops.
"""

import signal
from collections.abc import AsyncGenerator, Iterable

import anyio
import anyio.lowlevel

from kcactors.errors import EngineBroken, EngineClosed
from kcactors.protocol import replies
from kcactors.protocol.events import first_event, next_event
from kcactors.runtime.inner import InnerEngine
from kcactors.web.backend import HttpSession

KEEPALIVE_SECONDS = 15.0
_LOOK_SECONDS = 0.5  # How often a quiet stream asks whether its server is stopping.
_CHUNK_BYTES = 1 << 15


async def in_chunks(pieces: Iterable[bytes]) -> AsyncGenerator[bytes, None]:
    """Other clients are served between any two pieces."""
    chunk = b""
    for piece in pieces:
        if len(chunk := chunk + piece) >= _CHUNK_BYTES:
            yield chunk
            chunk = b""
        await anyio.lowlevel.checkpoint()
    yield chunk


def _uvicorn_is_stopping() -> bool:
    """It waits for every response before it tells the application, so a stream has to look."""
    server = getattr(signal.getsignal(signal.SIGTERM), "__self__", None)
    return getattr(server, "should_exit", False) is True


async def events(
    session: HttpSession, engine: InnerEngine, collection: str | None
) -> AsyncGenerator[bytes, None]:
    """Each is made only once the last has been taken, and so covers all that the reader missed."""
    try:
        changes, reported = engine.public.changes(), engine.centers
        yield b"data: %s\n" % first_event(engine, collection)
        sent_at = anyio.current_time()
        while not (session.is_stopping or _uvicorn_is_stopping()):
            with anyio.move_on_after(_LOOK_SECONDS):
                await anext(changes)
            earlier, reported = reported, engine.centers
            event = b"" if earlier is reported else next_event(reported, earlier, collection)
            if event or anyio.current_time() - sent_at >= KEEPALIVE_SECONDS:
                yield b"data: %s\n" % event if event else b": keepalive\n\n"
                sent_at = anyio.current_time()
    except (StopAsyncIteration, EngineClosed, EngineBroken):
        if collection is not None and not session.is_stopping:
            yield b"data: %s\n" % replies.dropped(collection)
