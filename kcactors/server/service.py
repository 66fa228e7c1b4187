"""Runs a server: recover the state, listen, and on a signal finish what was accepted.

Once it is ready, it prints `listening on HOST:PORT`. All else goes through the loggers
`kcactors.server` and `kcactors.feeds`. On a signal it waits 2 seconds for a client that does not
read, and 20 for all of them.
"""

import contextlib
import functools
import gc
import signal
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import trio

from kcactors.errors import StorageError
from kcactors.ingest.problems import InputError
from kcactors.inputs.proposals import Reconfiguration
from kcactors.options import check_options
from kcactors.protocol.parser import Parser
from kcactors.protocol.requests import Write
from kcactors.runtime.inner import acquire_folder
from kcactors.server.acceptor import Acceptor
from kcactors.server.access import Credentials, SetupError, is_loopback
from kcactors.server.context import ServerContext
from kcactors.server.logs import describe_options, logger
from kcactors.server.metrics import serve_metrics
from kcactors.server.registry import Registry
from kcactors.server.settings import Settings
from kcactors.server.writer import Writer
from kcactors.storage import OutcomeUnknown, SavedState, StateLog
from kcactors.storage.locking import lock_new_folder
from kcactors.storage.settings import without_none

_STOPPING_SIGNALS = (signal.SIGTERM, signal.SIGINT)
_SIGNALS = (*_STOPPING_SIGNALS, signal.SIGHUP) if hasattr(signal, "SIGHUP") else _STOPPING_SIGNALS
_GRACE_SECONDS = 20
_OPEN_FILES = 10_240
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
    _allow_more_files()
    async with contextlib.AsyncExitStack() as stack:
        signals = stack.enter_context(trio.open_signal_receiver(*_SIGNALS))
        own = _open_state(settings, stack)
        with _explaining_bind_error(settings.address, settings.port, "--port"):
            (listener,) = await trio.open_tcp_listeners(settings.port, host=settings.address)
        await stack.enter_async_context(listener)
        limits = settings.limits
        async with _running_collections(settings) as collections:
            context = ServerContext(collections, Parser(limits), limits, settings.credentials)
            port = listener.socket.getsockname()[1]
            lines = [f"listening on {_endpoint(settings.address, port)}"]
            if settings.metrics_port is not None:
                address, port = settings.metrics_address, settings.metrics_port
                with _explaining_bind_error(address, port, "--metrics-port"):
                    metrics = serve_metrics(address, port, context.traffic, collections)
                    port = await stack.enter_async_context(metrics)
                lines.append(f"metrics on {_endpoint(address, port)}")
            http = None
            if settings.http_port is not None:
                with _explaining_bind_error(settings.address, settings.http_port, "--http-port"):
                    (http,) = await trio.open_tcp_listeners(
                        settings.http_port, host=settings.address
                    )
                await stack.enter_async_context(http)
                scheme = "http" if settings.credentials.tls is None else "https"
                place = _endpoint(settings.address, http.socket.getsockname()[1])
                lines.append(f"{scheme} on {place}")
            if own:
                log = own[0][0]
                collection = await collections.open(None, own.pop)
                if log is not None and settings.changes is not None:
                    await _reconfigure(collection.writer, log, settings.changes)
                await collections.publish(collection)
            await collections.recover()
            _log_start(settings, collections)
            lines += [f"source {feed.monitor.name}" for one in collections for feed in one.feeds]
            ports = [_line_port(listener, context)]
            ports += [] if http is None else [_http_port(http, context, settings.origins)]
            with _with_short_pauses():
                announce("\n".join(lines))
                await _accept_until_signal(context, ports, signals)
            engines = [one.engine.public for one in collections]
    logger.info("stopped with %d points", sum(map(len, engines)))


def _allow_more_files() -> None:
    """Each stored collection keeps four open, and the usual soft limit is 1,024."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
        with contextlib.suppress(ValueError, OSError):
            if 0 <= soft < wanted:
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _open_state(
    settings: Settings, stack: contextlib.AsyncExitStack
) -> list[tuple[StateLog | None, SavedState]]:
    """Lock any state folder, and return the log and the state of any engine of the server's own.

    They are in a list so that the engine can take them out, as the state holds all the points.
    """
    if settings.options is None:
        if settings.state is not None:
            stack.enter_context(lock_new_folder(settings.state))
        return []
    if settings.state is None:
        options = check_options(**without_none(settings.options))
        return [(None, SavedState(options, has_wall_clock=bool(settings.has_wall_clock)))]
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
    return [(log, start)]


async def _reconfigure(writer: Writer, log: StateLog, changes: Mapping[str, Any]) -> None:
    """Carry out --reconfigure. The log starts only afterwards, so a refusal writes nothing."""
    (outcome,) = await writer.submit([Write("reconfigure", Reconfiguration(dict(changes)))])
    if isinstance(outcome, Exception):
        raise SetupError(f"--reconfigure changed nothing: {outcome}")
    log.start()
    logger.info("--reconfigure evicted %d point(s)", len(outcome.evicted))


@contextlib.asynccontextmanager
async def _running_collections(settings: Settings) -> AsyncIterator[Registry]:
    """If a writer fails, the block and its clients are cancelled."""
    try:
        async with trio.open_nursery() as nursery:
            collections = Registry(settings, nursery)
            yield collections
            collections.end_all()
    except ExceptionGroup as group:
        error: BaseException = group
        while isinstance(error, ExceptionGroup) and len(error.exceptions) == 1:
            (error,) = error.exceptions
        if isinstance(error, OutcomeUnknown):
            logger.critical("stopping, as the disk may now differ from memory: %s", error)
            raise error from error.__cause__
        if isinstance(error, SetupError | StorageError | InputError):
            raise error from None
        raise


class _Port(NamedTuple):
    """A listener, what serves each of its clients, and what has them all finish."""

    listener: trio.SocketListener
    serve: Callable[[trio.SocketStream], Awaitable[None]]
    stop: Callable[[], Awaitable[None]]


def _line_port(listener: trio.SocketListener, context: ServerContext) -> _Port:
    acceptor = Acceptor(context)
    return _Port(listener, acceptor.serve_client, acceptor.stop)


def _http_port(
    listener: trio.SocketListener, context: ServerContext, origins: Sequence[str]
) -> _Port:
    from kcactors.server.http import http_service

    service = http_service(context, origins)
    return _Port(
        listener, lambda stream: service.serve(stream, context.credentials.tls), service.stop
    )


async def _accept_until_signal(
    context: ServerContext, ports: list[_Port], signals: AsyncIterator[int]
) -> None:
    async with trio.open_nursery() as clients:
        # A signal stops the accepting of clients at once, and gives the clients time to finish.
        async with trio.open_nursery() as sources:
            accept = functools.partial(trio.serve_listeners, handler_nursery=clients)
            for port in ports:
                sources.start_soon(accept, port.serve, [port.listener])
            sources.start_soon(context.collections.keep_clocks)
            while (number := await anext(signals)) not in _STOPPING_SIGNALS:
                _reload(context.credentials)
            logger.info("stopping on %s", signal.Signals(number).name)
            sources.cancel_scope.cancel()
        for port in ports:
            await port.stop()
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


def _log_start(settings: Settings, collections: Registry) -> None:
    if (own := collections.get(None)) is not None:
        options = describe_options(own.engine.options) + " clock=wall" * own.engine.has_wall_clock
        logger.info("starting with %d points; %s", len(own.engine.public), options)
    named = [len(one.engine.public) for one in collections if one is not own]
    if own is None:
        logger.info("with no -k, the server has no engine of its own, and only holds collections")
    if named:
        logger.info("starting with %d collection(s) of %d points", len(named), sum(named))
    for name, address in settings.sources:
        if collections.get(name) is None:
            logger.warning("%s will be read once the collection %s is created", address.name, name)
    if not is_loopback(settings.address):
        if settings.credentials.token is None:
            logger.warning("anyone who can reach %s can read and change points", settings.address)
        elif settings.credentials.tls is None:
            logger.warning("without --tls-cert, the token crosses the network in the clear")
