"""Parse the command line, run a command, and turn what goes wrong into an exit status.

A command is a module with `add_arguments(parser)` and `run(args) -> int`. It imports NumPy, numba
and trio only inside `run`, so that `--help` is instant.
"""

import argparse
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

from kcactors import __version__
from kcactors.cli import status
from kcactors.cli.output.messages import say
from kcactors.errors import KCActorsError

# Each command's module within this package, and its summary.
COMMANDS = {
    "demo": ("demo.command", "cluster the world's towns through a sliding window"),
    "run": ("run.command", "cluster a file or a feed"),
    "select": ("select.command", "rank the points of a file by farthest-first"),
    "profile": ("profile.command", "measure the latency and work of each update"),
    "serve": ("serve", "serve an engine over TCP, a line of JSON per request"),
    "compile": ("compile", "compile and cache every kernel, as for an image or a deployment"),
}

_EXAMPLES = """\
examples:
  kcactors demo
  kcactors run quakes.csv -k 20 --metric haversine --id id
  kcactors select towns.csv --radius 30 --metric haversine --id name
  kcactors profile points.npy -k 50 --window 10000 --time-budget 5ms

`kcactors COMMAND --help` lists a command's flags."""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="kcactors",
        description="Keep k centers for a changing set of points, at a bounded cost per update.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"kcactors {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, (module_name, summary) in COMMANDS.items():
        module = importlib.import_module(f"kcactors.cli.{module_name}")
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            # An abbreviation in a script would break when a later release adds a flag.
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.set_defaults(command=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Otherwise an id that the terminal cannot encode would abort the printing of the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            exit_status = _dispatch(argv)
        sys.stdout.flush()
    except (KCActorsError, OSError, KeyboardInterrupt, BaseExceptionGroup) as failure:
        return _report_failure(failure)
    return exit_status


def _dispatch(argv: Sequence[str] | None) -> int:
    parser = build_parser()
    try:
        args = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or status.OK)
    if "command" not in args:
        parser.print_help(sys.stderr)
        return status.BAD_INPUT
    return int(args.command(args))


def _report_failure(failure: BaseException) -> int:
    """Report an expected failure and return its exit status. Any other is a bug, and is raised."""
    match failure:
        case BaseExceptionGroup(exceptions=[only]):
            return _report_failure(only)
        case KeyboardInterrupt():
            return status.INTERRUPTED
        case BrokenPipeError():
            # Python flushes standard output once more on exit, and would complain then.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return status.OK
        case OSError(filename=str(name), strerror=str(reason)):
            say(f"error: {name}: {reason}")
        case KCActorsError() | OSError():
            say(f"error: {failure}")
        case _:
            raise failure
    return status.BAD_INPUT
