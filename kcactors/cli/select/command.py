"""The flags of `kcactors select`."""

import argparse
import math

from kcactors.cli.options.engine_flags import add_metric_argument, whole_number
from kcactors.cli.options.source_flags import (
    SOURCE_HELP,
    add_source_arguments,
    check_output,
    make_reader,
)
from kcactors.cli.output.messages import UsageError
from kcactors.errors import brief

_EXAMPLES = """\
examples:
  kcactors select embeddings.npy -k 1000 --metric cosine --output picks.csv
  kcactors select towns.csv --radius 30 --metric haversine --id name --fixed depots.csv
  kcactors select library.fps --radius 0.3 --json

Each pick is the point farthest from those before it, so the first N picks are a selection too."""


def _distance(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{brief(text)} is not a distance; give a number such as 30")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SOURCE [SOURCE ...] [-k K] [--radius R] [options]"
    parser.epilog = _EXAMPLES
    parser.add_argument("sources", nargs="+", metavar="SOURCE", help=SOURCE_HELP)
    group = parser.add_argument_group("selection, which ends at whichever limit comes first")
    add = group.add_argument
    add("-k", type=whole_number, help="the most picks")
    add("--radius", type=_distance, metavar="R", help="stop once every point is this near a pick")
    add_metric_argument(group)
    add("--fixed", metavar="FILE", help="points that count as picked already, one to a row")
    add("--first", type=whole_number, metavar="ROW", help="the row to start from (default: 0)")
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the result as one JSON object")
    add("--output", metavar="FILE", help="write the picks as CSV, in place of printing them")
    add_source_arguments(parser)
    parser.set_defaults(max_age=None, max_jump=None, dimension=None)


def run(args: argparse.Namespace) -> int:
    if args.k is None and args.radius is None:
        raise UsageError("give -k or --radius; --radius 0 ranks every distinct point")
    if args.first is not None and args.fixed is not None:
        raise UsageError("with --fixed, the first pick is the farthest from those; drop --first")
    if args.output is not None:
        check_output("--output", args.output, args.sources, args.fixed)
    reader = make_reader(args)

    from kcactors.cli.select.picks import pick

    return pick(args, reader)
