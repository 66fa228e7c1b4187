"""The flags of `kcactors run`."""

import argparse

from kcactors.cli.options.engine_flags import add_engine_arguments, duration
from kcactors.cli.options.plot_flag import PLOT_HELP, check_plot
from kcactors.cli.options.source_flags import (
    SOURCE_HELP,
    add_source_arguments,
    check_output,
    make_reader,
)
from kcactors.names import CERTIFY_SECONDS

_EXAMPLES = """\
examples:
  kcactors run points.csv -k 10 --columns x,y --labels labels.csv
  kcactors run quakes.csv -k 20 --metric haversine --id id --time time --max-age 7d
  kcactors run vans.csv -k 5 --metric haversine --fixed depots.csv --outliers 1% --plot hubs.png
  kcactors run january.geojson february.geojson -k 20 --metric haversine --id id
  kcactors run embeddings.npy -k 100 --metric cosine --seed 1 --json --certify
  tail -f moves.ndjson | kcactors run - -k 5 --id id --window 1000 --changes

Ctrl-C prints the result so far."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SOURCE [SOURCE ...] -k K [options]"
    parser.epilog = _EXAMPLES
    parser.add_argument("sources", nargs="+", metavar="SOURCE", help=SOURCE_HELP)
    add_engine_arguments(parser)
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the result as one JSON object")
    add("--changes", action="store_true", help="print each change of centers as a line of JSON")
    add("--labels", metavar="FILE", help="write each live point's center and distance as CSV")
    add("--plot", metavar="FILE", help=PLOT_HELP)
    add(
        "--certify",
        nargs="?",
        type=duration,
        const=CERTIFY_SECONDS,
        metavar="TIME",
        help="prove how near the radius is to the best possible, in at most this time "
        "(default: %(const)s s); a close bound needs the certify extra",
    )
    add_source_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.labels is not None:
        check_output("--labels", args.labels, args.sources, args.fixed)
    if args.plot is not None:
        check_plot(args.plot, args.sources, args.fixed)
    reader = make_reader(args)

    import trio

    from kcactors.cli.run.cluster import cluster

    return trio.run(cluster, args, reader)
