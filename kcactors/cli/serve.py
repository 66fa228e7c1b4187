"""The flags of `kcactors serve`."""

import argparse
import logging
import re
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from kcactors.cli import status
from kcactors.cli.options.engine_flags import (
    add_engine_arguments,
    duration,
    engine_options,
    positive_integer,
    whole_number,
)
from kcactors.cli.options.source_flags import (
    LIVE_SOURCES,
    add_source_arguments,
    feed_options,
    read_options,
)
from kcactors.cli.output.messages import UsageError, require_extra
from kcactors.errors import brief
from kcactors.names import COLLECTION_NAME, ORIGIN
from kcactors.protocol.limits import Limits

if TYPE_CHECKING:
    from kcactors.server.settings import Settings

_LOOPBACK = "127.0.0.1"
_STATUS_OUTCOME_UNKNOWN = 3
_CLEARABLE = (
    *("fixed", "outliers", "window", "max-age", "max-jump", "max-evictions", "dimension"),
    *("time-budget", "work-budget"),
)
_EXAMPLES = """\
examples:
  kcactors serve -k 50 --window 100000 --state ./state
  kcactors serve --state ./state    # later: the folder has the options
  kcactors serve --state ./cities   # with no -k, it only holds the collections that clients create
  kcactors serve --state ./state --reconfigure -k 80 --clear window
  kcactors serve -k 20 --metric haversine --max-age 1h --clock wall --metrics-port 9411
  kcactors serve -k 20 --metric haversine --source tcp://127.0.0.1:30003 --id 5 --columns 15,16 \\
    --max-age 5m --clock wall --state ./state
  echo '{"op": "insert", "id": 1, "point": [0, 0]}' | nc -N 127.0.0.1 7411

SIGTERM or Ctrl-C finishes the requests that were accepted, and exits with 0.
SIGHUP reads the token and the certificate again."""


def _port(text: str) -> int:
    if (port := whole_number(text)) > 65535:
        raise argparse.ArgumentTypeError(f"{port} is not a port; give 0 to 65535")
    return port


def _origin(text: str) -> str:
    if not re.fullmatch(f"{ORIGIN}/?", text.lower()):
        raise argparse.ArgumentTypeError(
            f"{brief(text)} is not an origin, such as https://example.org"
        )
    return text


def _source(text: str) -> tuple[str | None, str]:
    """The collection that it feeds, and its URL."""
    named = re.fullmatch(f"({COLLECTION_NAME})=(.*)", text, re.DOTALL)
    return (named[1], named[2]) if named else (None, text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags to its parser."""
    parser.usage = "%(prog)s -k K [options]\n       %(prog)s [--state DIR] [options]"
    parser.epilog = _EXAMPLES
    add_engine_arguments(parser, may_be_stored=True)
    add = parser.add_argument_group("server").add_argument
    add("--host", default=_LOOPBACK, help="the address to listen on (default: %(default)s)")
    add("--port", type=_port, default=7411, help="0 picks a free one (default: %(default)s)")
    add("--state", metavar="DIR", help="keep the points in this folder, safe from a crash")
    add(
        "--source",
        action="append",
        default=[],
        type=_source,
        metavar="[NAME=]URL",
        help="a feed of CSV or JSON lines, for the collection NAME if that is given; it may be "
        f"repeated: {LIVE_SOURCES}",
    )
    add(
        "--reconfigure",
        action="store_true",
        help="change the state folder's options to the given flags, keep its points, and serve",
    )
    add(
        "--clear",
        action="append",
        choices=_CLEARABLE,
        default=[],
        metavar="OPTION",
        help="with --reconfigure, remove one of %(choices)s; it may be repeated",
    )
    add(
        "--clock",
        choices=("client", "wall"),
        help="under --max-age, what moves the clock: the points' times, or the system's (default: "
        "as the state folder has it, or else client)",
    )
    add(
        "--http-port", type=_port, metavar="PORT", help="serve HTTP and a live page (the web extra)"
    )
    add("--metrics-port", type=_port, metavar="PORT", help="serve Prometheus metrics")
    add("--metrics-host", default=_LOOPBACK, metavar="HOST", help="(default: %(default)s)")
    add(
        "--log-level",
        choices=("debug", "info", "warning", "error"),
        default="info",
        metavar="LEVEL",
        help="debug, info (default), warning or error",
    )
    add_source_arguments(parser, is_server=True)
    add = parser.add_argument_group("access").add_argument
    add("--token-file", metavar="FILE", help="clients must give this token (or: KCACTORS_TOKEN)")
    add("--read-token-file", metavar="FILE", help="a second token, for clients that may only read")
    add(
        "--allow-origin",
        action="append",
        type=_origin,
        default=[],
        metavar="ORIGIN",
        help="a site whose pages may use --http-port, such as https://example.org; repeatable",
    )
    add("--tls-cert", metavar="FILE", help="a PEM certificate chain")
    add("--tls-key", metavar="FILE", help="its private key")
    add = parser.add_argument_group("limits").add_argument
    for limit in attrs.fields(Limits):
        is_time = limit.type is float
        add(
            f"--{limit.name.replace('_', '-')}",
            type=duration if is_time else positive_integer,
            default=limit.default,
            metavar="TIME" if is_time else "N",
            help=f"{limit.metadata['help']} (default: {limit.default:,}{' s' * is_time})",
        )


def run(args: argparse.Namespace) -> int:
    """Serve until a signal comes, and return the exit status."""
    from kcactors.ingest.feeds.address import BOUND, Address
    from kcactors.ingest.feeds.receiving import local_place
    from kcactors.server import access
    from kcactors.server.settings import Settings

    _check_reconfigure_flags(args)
    _check_source_flags(args)
    if args.http_port is not None:
        for module in ("starlette", "hypercorn"):
            require_extra(module, "web", "--http-port")
    elif args.allow_origin:
        raise UsageError("--allow-origin is for the pages that use HTTP; give --http-port too")
    options, changes = _options_and_changes(args)
    limits = Limits(**{name: getattr(args, name) for name in attrs.fields_dict(Limits)})
    settings = Settings(
        options=options,
        changes=changes,
        address=access.resolve(args.host),
        port=args.port,
        state=args.state,
        has_wall_clock=args.clock and args.clock == "wall",
        credentials=access.Credentials(
            args.token_file, args.read_token_file, args.tls_cert, args.tls_key
        ),
        metrics_address=access.resolve(args.metrics_host),
        metrics_port=args.metrics_port,
        http_port=args.http_port,
        origins=args.allow_origin,
        limits=limits,
        sources=[(name, Address.parse(url)) for name, url in args.source],
        reading=read_options(args),
        feed_options=feed_options(args, True, limits),
    )
    has_token = settings.credentials.token is not None
    access.check_exposure(settings.address, has_token, args.allow_anonymous)
    access.check_metrics_exposure(settings.metrics_address, args.allow_anonymous)
    for _, address in settings.sources:
        if address.scheme in BOUND:
            local_place(address, settings.feed_options)
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    logging.getLogger("kcactors").setLevel(args.log_level.upper())
    return _serve(settings)


def _feeds_own_engine(args: argparse.Namespace) -> bool:
    return any(name is None for name, _ in args.source)


def _check_source_flags(args: argparse.Namespace) -> None:
    if [url for _, url in args.source].count("-") + (args.fixed == "-") > 1:
        raise UsageError("standard input can be read only once; give - to one flag")
    for name in ("columns", "id", "time", "op", "source_send", "source_timeout"):
        if getattr(args, name) and not args.source:
            flag = name.replace("_", "-")
            raise UsageError(f"--{flag} says how to read a feed; give --source too")


def _check_reconfigure_flags(args: argparse.Namespace) -> None:
    if args.reconfigure and args.state is None:
        raise UsageError("--reconfigure changes a state folder; give --state too")
    for name in args.clear:
        if not args.reconfigure:
            raise UsageError(f"--clear {name} changes a state folder; give --reconfigure too")
        if getattr(args, name.replace("-", "_"), None) is not None:
            raise UsageError(f"--clear {name} contradicts --{name}; leave one of the two out")
    if args.clock == "wall" and "max-age" in args.clear:
        raise UsageError("--clock wall needs a time window; leave out --clear max-age")


def _options_and_changes(
    args: argparse.Namespace,
) -> tuple[dict[str, Any] | None, dict[str, Any] | None]:
    """The options to open any engine of its own with, and any that --reconfigure then changes."""
    from kcactors.options import CHANGEABLE
    from kcactors.storage import read_file, without_none
    from kcactors.storage.log import STATE_FILE

    path = None if args.state is None else Path(args.state, STATE_FILE)
    if path is None or not path.exists():
        options = engine_options(args)
        wants_engine = args.clock or args.reconfigure or _feeds_own_engine(args)
        if not (without_none(options) or wants_engine):
            return None, None
        _check_against_server_flags(args, options)
        _check_new_engine(args, options)
        return options, None
    if args.fixed is not None and args.metric is None:
        # The metric decides which columns of that file are coordinates.
        args.metric = read_file(path, {}).options.metric
    # The server checks these together with the options in the folder.
    options = without_none(engine_options(args))
    _check_against_server_flags(args, options)
    if not args.reconfigure:
        return options, None
    changes = {name: options.pop(name) for name in CHANGEABLE if name in options}
    return options, changes | {name.replace("-", "_"): None for name in args.clear}


def _check_against_server_flags(args: argparse.Namespace, options: dict[str, Any]) -> None:
    import numpy as np

    from kcactors.storage import check_id

    dimension, source = args.dimension or 0, f"--dimension {args.dimension}"
    if fixed := options.get("fixed"):
        dimension = np.size(np.asarray(next(iter(fixed.values()))))
        source = f"the dimension {dimension} of --fixed"
        for center_id in fixed:
            check_id(center_id)  # Replies must carry it, even with no state folder.
    if dimension > args.max_dimension:
        raise UsageError(
            f"{source} is over the limit of {args.max_dimension:,}, so every point would be "
            "refused; raise --max-dimension"
        )


def _check_new_engine(args: argparse.Namespace, options: dict[str, Any]) -> None:
    """Refuse bad flags before they are written to a new state folder, which would keep them."""
    from kcactors.ingest.feeds.applying import check_has_times
    from kcactors.options import check_options
    from kcactors.storage import without_none

    if args.k is None:
        raise UsageError(
            "-k is required with these flags, which are for an engine of the server's own; give "
            "the number of centers, or a --state folder that has such an engine"
        )
    try:
        check_options(**without_none(options))
    except ValueError as error:
        raise UsageError(error) from None
    if args.clock == "wall" and args.max_age is None:
        raise UsageError("--clock wall needs a time window; give --max-age too")
    if _feeds_own_engine(args):
        check_has_times(args.max_age, args.clock == "wall", read_options(args))


def _serve(settings: "Settings") -> int:
    from kcactors.storage import OutcomeUnknown

    # Until the server listens for signals, there are no requests to finish, so SIGTERM just exits.
    former = signal.signal(signal.SIGTERM, lambda *_: sys.exit(status.OK))
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, lambda *_: None)  # A reload may be asked for at any time.
    exit_status = status.OK
    try:
        import trio

        from kcactors.kernel_modules import ALL_KERNELS
        from kcactors.runtime.loading import load_kernels

        load_kernels(ALL_KERNELS)  # Any client may ask for any of them.

        from kcactors.server.service import serve

        trio.run(serve, settings, lambda text: print(text, flush=True))
    except OutcomeUnknown:
        exit_status = _STATUS_OUTCOME_UNKNOWN  # The server has logged the reason.
    except Exception:
        signal.signal(signal.SIGTERM, former)
        raise
    # A second SIGTERM must not change the status of a process that is already exiting.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    return exit_status
