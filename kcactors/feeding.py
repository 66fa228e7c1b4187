"""`feed`: reads a live source into an engine of one's own, under trio or asyncio."""

import codecs
import contextlib
import importlib
import ssl
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from kcactors.errors import brief
from kcactors.inputs import checks
from kcactors.inputs.times import Duration, duration
from kcactors.names import DATE_ORDERS, DECIMAL_MARKS, SOURCE_TIMEOUT, TIME_UNITS

if TYPE_CHECKING:
    from kcactors.runtime.engine import Engine

ColumnName = str | int
_READER = "kcactors.ingest.feeds.applying"
_CHOICES = {"decimal": DECIMAL_MARKS, "date_order": DATE_ORDERS, "time_unit": TIME_UNITS}


class ReadingKeywords(TypedDict, total=False):
    """The flags of `kcactors run` for what cannot be told from the data."""

    records: str
    lon_first: bool
    encoding: str
    delimiter: str
    quotes: bool
    decimal: str
    header: bool
    skip_lines: int
    date_order: str
    time_unit: str
    time_format: str


async def feed(
    engine: "Engine",
    url: str,
    *,
    columns: ColumnName | Sequence[ColumnName] | None = None,
    id: ColumnName | None = None,
    time: ColumnName | Sequence[ColumnName] | None = None,
    op: ColumnName | None = None,
    send: str | Sequence[str] = (),
    timeout: Duration | None = SOURCE_TIMEOUT,  # noqa: ASYNC109
    tls: ssl.SSLContext | None = None,
    allow_anonymous: bool = False,
    **reading: Unpack[ReadingKeywords],
) -> None:
    """Apply a live source's lines of CSV or JSON to an engine, until the task is cancelled.

    It connects again whenever the connection is lost, and skips bad records. The engine's
    `stats().sources` counts both, and the logger `kcactors.feeds` tells of them. It returns only
    when the engine closes, or standard input ends.

    Lines are parsed in a thread, so a flood of bad ones can delay the event loop by a few of
    Python's switch intervals of 5 ms.

    Args:
        engine: What `open_engine` gave, under trio or asyncio.
        url: `tcp://`, `tls://`, `listen://` or `udp://` and HOST:PORT; `ws://` or `wss://`; or `-`.
        columns: The coordinates, by name or by position from 1. By default they are guessed.
        id: The column of ids. One that repeats moves its point. By default each record is new.
        time: The column, or the columns, of each record's time.
        op: The column that says "delete" for a deletion. By default it is any that is named op.
        send: A line, or several, to send on connecting.
        timeout: The silence after which to connect again, or None to wait for ever.
        tls: For `tls://` and `wss://`, in place of the system's certificates.
        allow_anonymous: Whether `listen://` and `udp://` may be reached from other machines.
        **reading: The other flags of `kcactors run`: `records`, `lon_first`, `encoding`,
            `delimiter`, `quotes`, `decimal`, `header`, `skip_lines`, `date_order`, `time_unit` and
            `time_format`.

    Raises:
        TypeError, ValueError: An argument cannot be used, or the address cannot be listened on.
        EngineBroken: The engine has broken.
    """
    from kcactors.runtime.engine import Engine
    from kcactors.runtime.inner import InnerEngine

    lines = (send,) if isinstance(send, str | bytes) else tuple(send)
    if not isinstance(engine, Engine):
        raise TypeError(
            f"{brief(engine)} cannot be fed; give what open_engine gives, or a server a --source"
        )
    if not all(isinstance(text, str) for text in (url, *lines)):
        raise TypeError("url and send are text; give strings")
    inner = InnerEngine(engine)
    if _READER not in sys.modules:  # Loading it would hold the event loop up.
        await inner.in_own_thread(lambda: importlib.import_module(_READER), must_finish=True)
    from kcactors.ingest.feeds.address import DIALED, Address, FeedOptions
    from kcactors.ingest.feeds.applying import apply_feed, open_feed
    from kcactors.ingest.feeds.feed import Feed
    from kcactors.ingest.options import ReadOptions

    address = Address.parse(url)
    silence = None if timeout is None else duration("timeout", timeout)
    options = FeedOptions(
        send=lines,
        timeout=silence if address.scheme in DIALED else None,
        tls=tls,
        allow_anonymous=allow_anonymous,
    )
    chosen = ReadOptions(
        columns=_names("columns", columns),
        id=None if id is None else str(id),
        time=_names("time", time),
        op=None if op is None else str(op),
        **_checked(dict(reading)),
    )
    opened = contextlib.ExitStack()

    def open_source() -> Feed:
        return opened.enter_context(contextlib.closing(open_feed(inner, address, chosen, options)))

    try:
        source = await inner.in_own_thread(open_source, must_finish=True)
        inner.sources.append(source.monitor.stats)
        try:
            await apply_feed(source, inner, inner.submit_all)
        finally:
            inner.sources.remove(source.monitor.stats)
    finally:
        await inner.in_own_thread(opened.close, must_finish=True)


def _names(argument: str, given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    names = given.split(",") if isinstance(given, str) else [given] if type(given) is int else given
    if not isinstance(names, Sequence) or not all(type(name) in (str, int) for name in names):
        raise TypeError(f"{argument}={brief(given)} is no list of columns; give names or positions")
    return tuple(str(name).strip() for name in names)


def _checked(reading: dict[str, Any]) -> dict[str, Any]:
    for name, value in reading.items():
        if (kind := ReadingKeywords.__annotations__.get(name)) is None:
            raise TypeError(f"{name}= is not an argument of feed(); see its help")
        if not isinstance(value, kind):
            raise TypeError(f"{name}={brief(value)} is of the wrong type; give a {kind.__name__}")
        if name in _CHOICES:
            checks.choice(name, value, _CHOICES[name])
    checks.whole("skip_lines", reading.get("skip_lines", 0), 0)
    if len(delimiter := reading.get("delimiter", ",")) != 1 or delimiter in '"\r\n':
        raise ValueError(f"delimiter={brief(delimiter)} cannot separate fields; give one character")
    if "decimal" in reading:
        reading["decimal"] = DECIMAL_MARKS[reading["decimal"]]
    if "encoding" in reading:
        try:
            "".encode(reading["encoding"])
            reading["encoding"] = codecs.lookup(reading["encoding"]).name
        except LookupError:
            raise ValueError(
                f"encoding={brief(reading['encoding'])} is not known; give one such as cp1252"
            ) from None
    return reading
