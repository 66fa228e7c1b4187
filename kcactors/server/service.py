"""A server's life: recover the state, listen, and on a signal finish what was accepted."""

import contextlib
import functools
import logging
import signal
from collections.abc import AsyncIterator, Callable, Iterator

import trio

from kcactors.options import Options, check_options
from kcactors.runtime.engine import Engine
from kcactors.runtime.trio_host import run_engine
from kcactors.server.access import SetupError, is_loopback
from kcactors.server.connection import Shared
from kcactors.server.doorway import Doorway
from kcactors.server.metrics import Traffic, serve_metrics
from kcactors.server.requests import Parser
from kcactors.server.settings import Settings
from kcactors.server.writer import Writer
from kcactors.storage import Snapshot, StateLog
from kcactors.storage.settings import without_none

logger = logging.getLogger("kcactors.server")

_GRACE_SECONDS = 20
_SHORTEST_TICK, _LONGEST_TICK = 0.01, 1.0


async def serve(settings: Settings, announce: Callable[[str], None]) -> None:
    """Run until SIGTERM or SIGINT. `announce` is told each address once clients may use it."""
    async with contextlib.AsyncExitStack() as stack:
        signals = stack.enter_context(trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT))
        log = None
        if settings.state is None:
            start = Snapshot(check_options(**without_none(settings.options)))
        else:
            log, start = StateLog.open(settings.state, settings.options)
            stack.enter_context(log)
        options = start.options
        with _naming(settings.address, settings.port, "--port"):
            (listener,) = await trio.open_tcp_listeners(settings.port, host=settings.address)
        await stack.enter_async_context(listener)
        engine = await stack.enter_async_context(run_engine(start))
        del start
        _log_start(settings, options, engine)
        shared = _share(settings, options, engine, log)
        places = [f"listening on {_place(settings.address, listener.socket.getsockname()[1])}"]
        if settings.metrics_port is not None:
            address, port = settings.metrics_address, settings.metrics_port
            with _naming(address, port, "--metrics-port"):
                metrics = serve_metrics(address, port, shared.traffic, engine)
                port = await stack.enter_async_context(metrics)
            places.append(f"metrics on {_place(address, port)}")
        async with trio.open_nursery() as nursery:
            nursery.start_soon(shared.writer.run)
            if settings.has_wall_clock:
                await shared.writer.expire_by_wall_clock()
            announce("\n".join(places))
            await _attend_until_signal(settings, options, shared, listener, signals)
            shared.writer.close()
    logger.info("stopped with %d points", len(engine))


def _share(settings: Settings, options: Options, engine: Engine, log: StateLog | None) -> Shared:
    limits = settings.limits
    writer = Writer(engine, log, limits.max_points)
    wall_clock = writer.wall_time if settings.has_wall_clock else None
    parser = Parser(limits, options.max_age is not None, wall_clock)
    return Shared(engine, writer, parser, limits, settings.token, Traffic())


async def _attend_until_signal(
    settings: Settings,
    options: Options,
    shared: Shared,
    listener: trio.SocketListener,
    signals: AsyncIterator[int],
) -> None:
    doorway = Doorway(shared, settings.tls)
    async with trio.open_nursery() as clients:
        async with trio.open_nursery() as intake:
            accept = functools.partial(trio.serve_listeners, handler_nursery=clients)
            intake.start_soon(accept, doorway.attend, [listener])
            if settings.has_wall_clock and options.max_age is not None:
                intake.start_soon(_keep_time, shared.writer, options.max_age)
            logger.info("stopping on %s", signal.Signals(await anext(signals)).name)
            intake.cancel_scope.cancel()
        doorway.stop()
        clients.cancel_scope.deadline = trio.current_time() + _GRACE_SECONDS


async def _keep_time(writer: Writer, max_age: float) -> None:
    while True:
        await trio.sleep(min(max(max_age / 20, _SHORTEST_TICK), _LONGEST_TICK))
        await writer.expire_by_wall_clock()


def _place(address: str, port: int) -> str:
    return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"


@contextlib.contextmanager
def _naming(address: str, port: int, flag: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SetupError(
            f"cannot listen on {_place(address, port)} ({error.strerror}); choose another {flag}"
        ) from None


def _log_start(settings: Settings, options: Options, engine: Engine) -> None:
    names = ("k", "metric", "window", "max_age", "seed")
    shown = " ".join(f"{name}={getattr(options, name)}" for name in names)
    logger.info("starting with %d points; %s", len(engine), shown)
    if not is_loopback(settings.address):
        if settings.token is None:
            logger.warning("anyone who can reach %s can read and change points", settings.address)
        elif settings.tls is None:
            logger.warning("without --tls-cert, the token crosses the network in the clear")
