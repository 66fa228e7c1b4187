"""The flags of `kcactors profile`."""

import argparse

from kcactors.cli.options.engine_flags import add_engine_arguments, positive_integer, whole_number
from kcactors.cli.options.source_flags import (
    ADVERSARY_POINTS,
    ADVERSARY_PREFIX,
    ADVERSARY_UPDATES,
    SOURCE_HELP,
    add_source_arguments,
    check_output,
)
from kcactors.cli.output.messages import require_extra
from kcactors.names import ADVERSARIES

MAX_ADVERSARY_POINTS = 10_000_000

_EXAMPLES = f"""\
examples:
  kcactors profile points.npy -k 50 --window 10000
  kcactors profile points.npy -k 50 --seed 0 --repeat 5 --time-budget 500us --fail-over-budget
  kcactors profile quakes.csv -k 20 --metric haversine --report report.html
  kcactors profile adversary:center -k 20 --json --fail-over-budget

adversaries: {", ".join(ADVERSARIES)}"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SOURCE [SOURCE ...] -k K [options]"
    parser.epilog = _EXAMPLES
    sources = f"{SOURCE_HELP}; {ADVERSARY_PREFIX}NAME"
    parser.add_argument("sources", nargs="+", metavar="SOURCE", help=sources)
    add_engine_arguments(parser)
    add = parser.add_argument_group("profile").add_argument
    add(
        "--updates",
        type=positive_integer,
        metavar="N",
        help=f"stop after N updates (default: all; {ADVERSARY_UPDATES} for an adversary)",
    )
    add(
        "--points",
        type=lambda text: whole_number(text, least=2, most=MAX_ADVERSARY_POINTS),
        metavar="N",
        help=f"the random 2-D points that an adversary starts on (default: {ADVERSARY_POINTS})",
    )
    add(
        "--repeat",
        type=positive_integer,
        metavar="N",
        help="take each update's smallest time of N runs, so that a check is steady",
    )
    add("--cpu-time", action="store_true", help="count only processor time, for a busy machine")
    add("--json", action="store_true", help="print the findings as one JSON object")
    add("--fail-over-budget", action="store_true", help="exit with 1 if any update passed a budget")
    add("--report", metavar="FILE.html", help="write a page of charts (needs the plot extra)")
    add_source_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.report is not None:
        require_extra("matplotlib", "plot", "--report")
        check_output("--report", args.report, args.sources, args.fixed)

    import trio

    from kcactors.cli.profile.measure import profile

    return trio.run(profile, args)
