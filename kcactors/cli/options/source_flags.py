"""The flags that say how to read a source."""

import argparse
import codecs
import csv
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from kcactors.cli.options.engine_flags import duration, whole_number
from kcactors.cli.output.messages import UsageError, say
from kcactors.errors import brief
from kcactors.names import DATE_ORDERS, DECIMAL_MARKS, SOURCE_TIMEOUT, TIME_UNITS
from kcactors.protocol.limits import Limits

if TYPE_CHECKING:
    from kcactors.ingest.feeds.address import FeedOptions
    from kcactors.ingest.options import ReadOptions
    from kcactors.ingest.reader import SourceReader

ADVERSARY_PREFIX = "adversary:"
ADVERSARY_POINTS = 10_000
ADVERSARY_UPDATES = 20_000
LIVE_SOURCES = (
    "tcp://, tls://, listen:// or udp:// and HOST:PORT; ws:// or wss://; - for standard input"
)
SOURCE_HELP = (
    "CSV, TSV, JSON, GeoJSON, .npy, .npz, Parquet, FPS, TSPLIB or OBJ files, which may be "
    f"compressed; {LIVE_SOURCES}"
)

_DELIMITERS = {"tab": "\t", r"\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _names(text: str) -> tuple[str, ...]:
    try:
        names = tuple(name.strip() for name in next(csv.reader([text], skipinitialspace=True)))
    except csv.Error:
        names = ()
    if not names or not all(names):
        raise argparse.ArgumentTypeError(f"{brief(text)} is not a list of columns, such as x,y")
    return names


def _encoding(name: str) -> str:
    try:
        "".encode(name)
        return codecs.lookup(name).name
    except (LookupError, UnicodeError):
        raise argparse.ArgumentTypeError(
            f"{brief(name)} is not a text encoding, such as utf-8, cp1252, cp1251 or gbk"
        ) from None


def _delimiter(text: str) -> str:
    delimiter = _DELIMITERS.get(text, text)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise argparse.ArgumentTypeError(f"{brief(text)} is not one separator, tab or space")
    return delimiter


def add_source_arguments(parser: argparse.ArgumentParser, is_server: bool = False) -> None:
    add = parser.add_argument_group("columns, by name or by position from 1").add_argument
    add("--columns", type=_names, metavar="A,B", help="the coordinates (default: found and named)")
    default = "a new number" if is_server else "row number from 0"
    add("--id", metavar="COLUMN", help=f"a repeated id moves its point (default: {default})")
    add(
        "--time",
        type=_names,
        metavar="COLUMN",
        help="one column, DATE,CLOCK or YEAR,MONTH,DAY,...; a file is then replayed oldest first",
    )
    add("--op", metavar="COLUMN", help="holds insert, move or delete (default: a column named op)")

    add = parser.add_argument_group("reading, for what cannot be told from the data").add_argument
    if is_server:  # It always goes on, but takes the flag so that a command of `run` carries over.
        add("--skip-bad", action="store_true", help=argparse.SUPPRESS)
        parser.set_defaults(member=None)
    else:
        add("--skip-bad", action="store_true", help="count bad rows and go on, instead of stopping")
        add("--member", metavar="NAME", help="the file to read in a zip, or the array in an .npz")
    add("--records", metavar="PATH", help="the list to read in a JSON object, such as data.vans")
    add("--lon-first", action="store_true", help="a pair without names starts with its longitude")
    add("--encoding", type=_encoding, metavar="NAME", help="such as cp1251 or gbk")
    add("--delimiter", type=_delimiter, metavar="CHAR", help="a character, tab or space")
    add("--quotes", action=argparse.BooleanOptionalAction, help="whether quotes enclose fields")
    add("--decimal", choices=DECIMAL_MARKS, metavar="{point,comma}", help="the decimal mark")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row is names")
    add("--skip-lines", type=whole_number, default=0, metavar="N", help="ignore the first N lines")
    add("--date-order", choices=DATE_ORDERS, help="for dates like 01/02/2024")
    add("--time-unit", choices=TIME_UNITS, help="for times that are numbers")
    add("--time-format", metavar="FORMAT", help="as for strptime, such as '%%d.%%m.%%Y %%Hh%%M'")

    add = parser.add_argument_group("live sources").add_argument
    add(
        "--source-send",
        action="append",
        default=[],
        metavar="TEXT",
        help="a line to send on connecting, such as a subscription; it may be repeated",
    )
    default = f"{SOURCE_TIMEOUT} s" if is_server else "end with the first connection"
    add(
        "--source-timeout",
        type=duration,
        metavar="TIME",
        help=f"connect again after a silence this long, and after any break (default: {default})",
    )
    add(
        "--allow-anonymous",
        action="store_true",
        help="listen beyond loopback with no token",
    )


def make_reader(args: argparse.Namespace) -> "SourceReader":
    from kcactors.ingest.reader import SourceReader
    from kcactors.options import MAX_DIMENSION

    if args.max_age is not None and not args.time:
        raise UsageError("--max-age needs each record's time; name its column with --time")
    limits = Limits(max_dimension=MAX_DIMENSION)
    feeds = feed_options(args, args.source_timeout is not None, limits)
    return SourceReader(args.sources, read_options(args), say, feed_options=feeds)


def feed_options(args: argparse.Namespace, reconnects: bool, limits: Limits) -> "FeedOptions":
    from kcactors.ingest.feeds.address import FeedOptions

    return FeedOptions(
        send=tuple(args.source_send),
        timeout=args.source_timeout,
        reconnects=reconnects,
        allow_anonymous=args.allow_anonymous,
        limits=limits,
    )


def read_options(args: argparse.Namespace) -> "ReadOptions":
    from kcactors.ingest.options import ReadOptions

    return ReadOptions(
        columns=args.columns or (),
        id=args.id,
        time=args.time or (),
        op=args.op,
        metric=args.metric,
        max_age=args.max_age,
        max_jump=args.max_jump,
        skip_bad=args.skip_bad,
        member=args.member,
        records=args.records,
        quotes=args.quotes,
        lon_first=args.lon_first,
        encoding=args.encoding,
        delimiter=args.delimiter,
        decimal=DECIMAL_MARKS.get(args.decimal),
        header=args.header,
        skip_lines=args.skip_lines,
        date_order=args.date_order,
        time_unit=args.time_unit,
        time_format=args.time_format,
    )


def check_output(flag: str, path: str, sources: Sequence[str], fixed: str | None = None) -> None:
    """Refuse, before a long run, an output path that cannot be written or is one of the inputs."""
    folder = os.path.dirname(path) or "."
    if path in ("", "-") or os.path.isdir(path):
        raise UsageError(f"{flag} {path!r} is not a file name; give one")
    if not os.path.isdir(folder):
        raise UsageError(f"{flag} {path}: there is no folder {folder}; create it first")
    if not os.access(path if os.path.exists(path) else folder, os.W_OK):
        raise UsageError(f"{flag} {path} cannot be written; choose another place")
    inputs = dict.fromkeys(sources, "the source") | {fixed or "": "the file of --fixed"}
    for other, name in inputs.items():
        if os.path.exists(path) and os.path.exists(other) and os.path.samefile(path, other):
            raise UsageError(f"{flag} {path} would overwrite {name}; choose another name")
