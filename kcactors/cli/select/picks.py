"""What `kcactors select` does: read all of a source, pick from it, and print the picks."""

import argparse
import json
import math
import sys
from collections import deque

import numpy as np

from kcactors import Selection, select
from kcactors.cli import status
from kcactors.cli.options.fixed_file import SourceShape, check_fixed_name, fixed_centers
from kcactors.cli.output.labels import escape_formula, write_csv
from kcactors.cli.output.messages import UsageError, format_distance
from kcactors.cli.output.omissions import report_omissions
from kcactors.cli.output.progress import progress_bar
from kcactors.cli.output.tables import print_facts, print_table
from kcactors.cli.replay.refusals import report_refusal
from kcactors.errors import InvalidPoint, UnknownId
from kcactors.ingest.cells.ids import Id
from kcactors.ingest.reader import SourceReader
from kcactors.ingest.records import Records
from kcactors.inputs.columns import Named
from kcactors.metrics import metric_of
from kcactors.native import Floats
from kcactors.options import check_options
from kcactors.space.validation import PointValidator


def pick(args: argparse.Namespace, reader: SourceReader) -> int:
    if args.fixed is not None:
        check_fixed_name(args)
    ids, points = _read_live(reader, ids_repeat=bool(args.id))
    args.metric = reader.metric
    fixed = None
    if args.fixed is not None:
        centers = fixed_centers(args, SourceShape.of(reader, args.id), sys.maxsize).values()
        fixed = [one.values if isinstance(one, Named) else one for one in centers]
    if (args.first or 0) >= max(1, len(ids)):
        raise UsageError(f"--first {args.first} is past the last row; give less than {len(ids)}")
    selection = select(
        points,
        args.k,
        radius=args.radius,
        metric=args.metric,
        fixed=fixed,
        first=args.first or 0,
        progress=sys.stderr.isatty(),
    )
    report_omissions(reader, 0, False)
    _print_result(args, [ids[index] for index in selection.indices], selection, len(ids))
    return status.OK


def _read_live(reader: SourceReader, ids_repeat: bool) -> tuple[list[Id], Floats]:
    """The points that are left at the end, as in `run`: an id that repeats moves its point."""
    ids: list[Id] = []
    pieces: deque[Floats] = deque()
    last_row: dict[Id, int] = {}
    with progress_bar("reading") as show:
        for records in filter(None, reader.batches()):
            records = _without_invalid(reader, records)
            for row, point_id in enumerate(records.ids if ids_repeat else ()):
                if last_row.pop(point_id, None) is None and records.deletes[row]:
                    report_refusal(reader, records, row, UnknownId())
                if not records.deletes[row]:
                    last_row[point_id] = len(ids) + row
            ids += records.ids
            pieces.append(records.points)
            if metric_of(reader.metric).has_bits:
                pieces[-1] = pieces[-1] == 1
            show(reader.share_done, len(ids))
    pieces = deque(piece for piece in pieces if len(piece))
    if not pieces:
        return [], np.zeros((0, 1))
    # Each piece is freed as it is copied. A batch of only deletions may have no coordinates.
    points = np.zeros((len(ids), max(piece.shape[1] for piece in pieces)), pieces[0].dtype)
    done = 0
    while pieces:
        piece = pieces.popleft()
        points[done : done + len(piece), : piece.shape[1]] = piece
        done += len(piece)
    if not ids_repeat or len(last_row) == len(ids):
        return ids, points
    return list(last_row), points[list(last_row.values())]


def _without_invalid(reader: SourceReader, records: Records) -> Records:
    """Report each point that the metric cannot take as a bad row of its source."""
    validator = PointValidator(check_options(1, metric=reader.metric, seed=0))

    def refusal(rows: list[int]) -> InvalidPoint | None:
        try:
            if rows := [row for row in rows if not records.deletes[row]]:
                validator.rows([records.ids[row] for row in rows], records.points[rows], None)
        except InvalidPoint as error:
            return error
        return None

    if refusal(list(range(len(records)))) is None:
        return records
    valid = []
    for row in range(len(records)):
        if error := refusal([row]):
            report_refusal(reader, records, row, error)
        else:
            valid.append(row)
    return records.take(valid)


def _print_result(args: argparse.Namespace, ids: list[Id], found: Selection, points: int) -> None:
    """The first pick's distance is infinite, and is left blank. So is the radius of no picks."""
    distances = [None if one == math.inf else one for one in found.distances.tolist()]
    picks = list(zip(ids, distances, strict=True))
    if args.output is not None:
        escaped = ((escape_formula(one), distance) for one, distance in picks)
        write_csv(args.output, ("id", "distance"), escaped)
    if args.json:
        listed = [{"id": one, "distance": distance} for one, distance in picks]
        radius = None if found.radius == math.inf else found.radius
        print(json.dumps({"picks": listed, "points": points, "radius": radius}))
        return
    if args.output is None and picks:
        rows = (
            (one, "" if far is None else format_distance(far, args.metric)) for one, far in picks
        )
        print_table(("pick", "distance"), rows)
    radius_text = format_distance(found.radius, args.metric)
    print_facts([("picks", f"{len(picks):,} of {points:,} points"), ("radius", radius_text)])
