"""Messages on standard error, and the formatting of values in them."""

import importlib.util
import sys

from kcactors.errors import KCActorsError, printable


class UsageError(KCActorsError, ValueError):
    """The flags cannot be carried out as given."""


def say(message: str) -> None:
    print(f"kcactors: {printable(message)}", file=sys.stderr, flush=True)


def require_extra(module: str, extra: str, purpose: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise UsageError(
            f"{purpose} needs {module}; in a clone of kcactors, run: pip install '.[{extra}]'"
        )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def format_seconds(seconds: float) -> str:
    for unit, size in (("µs", 1e-6), ("ms", 1e-3)):
        if seconds < 999.5 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:,.2f} s"


def format_distance(distance: float, metric: str) -> str:
    from kcactors.metrics import metric_of  # It imports NumPy, which `--help` does not need.

    return f"{distance:,.6g}{metric_of(metric).unit}"
