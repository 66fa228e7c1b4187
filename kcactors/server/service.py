"""Runs a server: recover the state, listen, and on a signal finish what was accepted."""

import contextlib
import functools
import gc
import signal
import sys
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from typing import Any

import trio

from kcactors.errors import StorageError
from kcactors.ingest.feeds.feed import Feed
from kcactors.inputs.proposals import Reconfiguration
from kcactors.options import check_options
from kcactors.protocol.parser import Parser
from kcactors.protocol.requests import Write
from kcactors.runtime.inner import InnerEngine, acquire_folder
from kcactors.server.acceptor import Acceptor
from kcactors.server.access import Credentials, SetupError, is_loopback
from kcactors.server.context import ServerContext
from kcactors.server.logs import describe_options, logger
from kcactors.server.metrics import serve_metrics
from kcactors.server.settings import Settings
from kcactors.server.sources import follow_source, open_sources
from kcactors.server.subscribers import Subscribers
from kcactors.server.writer import Writer
from kcactors.storage import OutcomeUnknown, SavedState, StateLog
from kcactors.storage.settings import without_none

_STOPPING_SIGNALS = (signal.SIGTERM, signal.SIGINT)
_SIGNALS = (*_STOPPING_SIGNALS, signal.SIGHUP) if hasattr(signal, "SIGHUP") else _STOPPING_SIGNALS
_GRACE_SECONDS = 20
_SWITCH_SECONDS = 0.0005  # How long a thread that parses or commits may keep the loop waiting.


async def serve(settings: Settings, announce: Callable[[str], None]) -> None:
    """Run a server until SIGTERM or SIGINT. SIGHUP reloads its credentials.

    Args:
        settings: What to serve, and where.
        announce: Called with a line for each address, once clients may use them.

    Raises:
        SetupError: The options do not fit together or cannot be changed, or
            an address cannot be bound.
        StorageError: The state folder is in use, is damaged, or contradicts the options.
        OutcomeUnknown: A commit failed, and may or may not be on the disk. The reason has been
            logged, and every connection closed without another reply.
    """
    async with contextlib.AsyncExitStack() as stack:
        signals = stack.enter_context(trio.open_signal_receiver(*_SIGNALS))
        log, start = _open_state(settings, stack)
        with _explaining_bind_error(settings.address, settings.port, "--port"):
            (listener,) = await trio.open_tcp_listeners(settings.port, host=settings.address)
        await stack.enter_async_context(listener)
        engine = await stack.enter_async_context(InnerEngine.open(start))
        del start  # It holds a copy of all the points.
        context = _make_context(settings, engine, log)
        lines = [f"listening on {_endpoint(settings.address, listener.socket.getsockname()[1])}"]
        if settings.metrics_port is not None:
            address, port = settings.metrics_address, settings.metrics_port
            with _explaining_bind_error(address, port, "--metrics-port"):
                metrics = serve_metrics(address, port, context.traffic, context.writer)
                port = await stack.enter_async_context(metrics)
            lines.append(f"metrics on {_endpoint(address, port)}")
        feeds = open_sources(settings, engine, stack)
        lines += [f"source {feed.monitor.name}" for feed in feeds]
        stack.enter_context(_with_short_pauses())
        async with _running_writer(context):
            if log is not None and settings.changes is not None:
                await _reconfigure(context.writer, log, settings.changes)
            _log_start(settings, context.engine)
            if engine.has_wall_clock:
                await context.clock_keeper.catch_up()
            announce("\n".join(lines))
            await _accept_until_signal(context, listener, feeds, signals)
    logger.info("stopped with %d points", len(engine.public))


def _open_state(
    settings: Settings, stack: contextlib.AsyncExitStack
) -> tuple[StateLog | None, SavedState]:
    """Return the state folder's log, if there is a folder, and the state to start from."""
    if settings.state is None:
        options = check_options(**without_none(settings.options))
        return None, SavedState(options, has_wall_clock=bool(settings.has_wall_clock))
    try:
        remedy, changes = "add --reconfigure to change the folder", settings.changes
        log, start = acquire_folder(
            settings.state, settings.options, settings.has_wall_clock, remedy, changes
        )
    except ValueError as error:  # The flags do not fit the options in the folder.
        raise SetupError(str(error)) from None
    stack.enter_context(log)
    if settings.changes is None:
        log.start()
    return log, start


async def _reconfigure(writer: Writer, log: StateLog, changes: Mapping[str, Any]) -> None:
    """Carry out --reconfigure. The log starts only afterwards, so a refusal writes nothing."""
    (outcome,) = await writer.submit([Write("reconfigure", Reconfiguration(dict(changes)))])
    if isinstance(outcome, Exception):
        raise SetupError(f"--reconfigure changed nothing: {outcome}")
    log.start()
    logger.info("--reconfigure evicted %d point(s)", len(outcome.evicted))


def _make_context(settings: Settings, engine: InnerEngine, log: StateLog | None) -> ServerContext:
    limits = settings.limits
    writer = Writer(engine, log, limits.max_points)
    keeper = engine.clock_keeper(writer.submit_own, logger)
    return ServerContext(
        engine, writer, keeper, Parser(limits), limits, settings.credentials, Subscribers(engine)
    )


@contextlib.asynccontextmanager
async def _running_writer(context: ServerContext) -> AsyncIterator[None]:
    """Run the writer beside the block. If it fails, the block and its clients are cancelled."""
    try:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(context.writer.run)
            broadcasting = trio.CancelScope()
            nursery.start_soon(_broadcast, context.subscribers, broadcasting)
            yield
            broadcasting.cancel()
            context.writer.close()
    except ExceptionGroup as group:
        match group.exceptions:
            case [OutcomeUnknown() as error]:
                logger.critical("stopping, as the disk may now differ from memory: %s", error)
                raise error from error.__cause__
            case [SetupError() | StorageError() as error]:
                raise error from None
        raise


async def _broadcast(subscribers: Subscribers, scope: trio.CancelScope) -> None:
    with scope:
        await subscribers.run()


async def _accept_until_signal(
    context: ServerContext,
    listener: trio.SocketListener,
    feeds: list[Feed],
    signals: AsyncIterator[int],
) -> None:
    acceptor = Acceptor(context)
    async with trio.open_nursery() as clients:
        # A signal cancels the sources of new work at once, and gives the clients time to finish.
        async with trio.open_nursery() as sources:
            accept = functools.partial(trio.serve_listeners, handler_nursery=clients)
            sources.start_soon(accept, acceptor.serve_client, [listener])
            for feed in feeds:
                sources.start_soon(follow_source, feed, context)
            if context.engine.has_wall_clock:
                sources.start_soon(context.clock_keeper.run, trio.sleep)
            while (number := await anext(signals)) not in _STOPPING_SIGNALS:
                _reload(context.credentials)
            logger.info("stopping on %s", signal.Signals(number).name)
            sources.cancel_scope.cancel()
        acceptor.stop()
        clients.cancel_scope.deadline = trio.current_time() + _GRACE_SECONDS


def _reload(credentials: Credentials) -> None:
    try:
        credentials.reload()
    except (SetupError, OSError) as error:
        logger.error("keeping the old token and certificate: %s", error)
    else:
        logger.info("read the token and the certificate again")


@contextlib.contextmanager
def _with_short_pauses() -> Iterator[None]:
    """Keep the collector and other threads from holding up the loop."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.freeze()  # A full collection would otherwise walk all that the imports made.
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval)


def _endpoint(address: str, port: int) -> str:
    return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"


@contextlib.contextmanager
def _explaining_bind_error(address: str, port: int, flag: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SetupError(
            f"cannot listen on {_endpoint(address, port)} ({error.strerror}); choose another {flag}"
        ) from None


def _log_start(settings: Settings, engine: InnerEngine) -> None:
    options = describe_options(engine.options) + " clock=wall" * engine.has_wall_clock
    logger.info("starting with %d points; %s", len(engine.public), options)
    if not is_loopback(settings.address):
        if settings.credentials.token is None:
            logger.warning("anyone who can reach %s can read and change points", settings.address)
        elif settings.credentials.tls is None:
            logger.warning("without --tls-cert, the token crosses the network in the clear")
