"""The flags that configure an engine, shared by every command."""

import argparse
import math
import re
from typing import TYPE_CHECKING, Any

from kcactors.errors import brief
from kcactors.names import METRIC_SYNONYMS, METRICS

if TYPE_CHECKING:
    from kcactors.cli.options.fixed_file import SourceShape

_ENGINE_OPTIONS = (
    "k",
    "metric",
    "outliers",
    "dimension",
    "window",
    "max_age",
    "max_jump",
    "max_evictions",
    "seed",
    "time_budget",
    "work_budget",
)
_SECONDS_IN = {
    "us": 1e-6,
    "µs": 1e-6,
    "ms": 1e-3,
    "": 1,
    "s": 1,
    "m": 60,
    "min": 60,
    "h": 3600,
    "d": 86400,
    "w": 604800,
}


def duration(text: str) -> float:
    """Read `90`, `5ms`, `90m` or `7d` as seconds."""
    match = re.fullmatch(r"(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+) ?([a-zµ]*)", text.strip())
    if match and match[2] in _SECONDS_IN:
        seconds = float(match[1]) * _SECONDS_IN[match[2]]
        if 0 < seconds < math.inf:
            return seconds
    raise argparse.ArgumentTypeError(
        f"{brief(text)} is not a duration; give seconds above 0, "
        "or a number with us, ms, s, m, h, d or w, such as 90m"
    )


def whole_number(text: str, least: int = 0, most: int | None = None) -> int:
    if re.fullmatch(r"\d(_?\d){0,39}", text.strip()) and least <= int(text) <= (most or math.inf):
        return int(text)
    wanted = f"from {least} to {most:,}" if most else f"of {least} or more"
    raise argparse.ArgumentTypeError(f"{brief(text)} is not a whole number {wanted}")


def positive_integer(text: str) -> int:
    return whole_number(text, least=1)


def count_or_share(text: str) -> int | float:
    """Read `20` as a count, and `1%` or `0.01` as a share."""
    if re.fullmatch(r"\d(_?\d){0,14}", text.strip()):
        return int(text)
    if match := re.fullmatch(r"(\d+\.?\d*|\.\d+)(?:e([-+]?\d{1,3}))? ?(%?)", text.strip()):
        # Moving the exponent makes 0.7% the very same float as 0.007, which dividing would not.
        share = float(f"{match[1]}e{int(match[2] or 0) - 2 * len(match[3])}")
        if share < 0.5:
            return share
    raise argparse.ArgumentTypeError(
        f"{brief(text)} is neither a count, such as 20, nor a share below half, such as 1% or 0.01"
    )


def add_metric_argument(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--metric",
        type=lambda name: METRIC_SYNONYMS.get(name, name),
        choices=METRICS,
        metavar="NAME",
        help="one of %(choices)s; euclidean, unless the source calls for another. haversine takes "
        "latitude and longitude in degrees, and gives km; jaccard and hamming take 0 and 1",
    )


def add_engine_arguments(parser: argparse.ArgumentParser, may_be_stored: bool = False) -> None:
    """Add the flags that `engine_options` collects. If they `may_be_stored`, none is required."""
    group = parser.add_argument_group("clustering")
    group.add_argument(
        "-k", type=positive_integer, required=not may_be_stored, help="the number of centers"
    )
    add_metric_argument(group)
    group.add_argument(
        "--fixed",
        metavar="FILE",
        help="centers that exist already, one to a row; they never leave, and come on top of k",
    )
    group.add_argument(
        "--outliers",
        type=count_or_share,
        metavar="N|P%",
        help="how many points may be left uncovered: a count such as 20, or a share such as 1%%",
    )
    group.add_argument(
        "--dimension",
        type=positive_integer,
        metavar="N",
        help="the coordinates in each point (default: as many as the first has)",
    )
    group.add_argument(
        "--window", type=positive_integer, metavar="N", help="keep only the newest N points"
    )
    group.add_argument(
        "--max-age",
        type=duration,
        metavar="AGE",
        help="keep only points younger than this: seconds, or 90m, 12h, 7d",
    )
    group.add_argument(
        "--max-jump",
        type=duration,
        metavar="TIME",
        help="under --max-age, refuse a time that is further ahead of the clock than this",
    )
    group.add_argument(
        "--max-evictions",
        type=positive_integer,
        metavar="N",
        help="under --max-age, the most points that one insertion expires (default: all)",
    )
    group.add_argument(
        "--seed", type=whole_number, metavar="N", help="makes a run repeatable (default: fresh)"
    )
    group.add_argument(
        "--time-budget",
        type=duration,
        metavar="TIME",
        help="the time that one update may take: seconds, or 500us, 5ms",
    )
    group.add_argument(
        "--work-budget", type=positive_integer, metavar="UNITS", help="the work one update may do"
    )


def engine_options(args: argparse.Namespace, source: "SourceShape | None" = None) -> dict[str, Any]:
    """The keyword arguments of `open_engine` that those flags stand for.

    This reads the file of `--fixed`, which may be a pipe, so call it once.
    """
    options = {name: getattr(args, name) for name in _ENGINE_OPTIONS} | {"fixed": None}
    if args.fixed is not None:
        from kcactors.cli.options.fixed_file import fixed_centers

        options["fixed"] = fixed_centers(args, source)
    return options
