"""What `kcactors run` does: stream a source through an engine and print the result.

- `--json` gives `centers`, `points`, `updates`, `radius` and the bounds. Where they apply, it adds
  `skipped`, `late`, `interrupted`, `outliers`, `gap`, and `fixed` for each center.
- `--changes` applies records one at a time, which is slower. The closing table then goes to
  standard error, or with `--json` the object is the last line.
- In `--labels`, an outlier has no center, and its distance is to the nearest one. Text that a
  spreadsheet would run as a formula gets an apostrophe before it.

A live source that closes is finished, unless `--source-timeout` is given. `listen` and `udp` go on
until Ctrl-C. Standard input, and `tcp://` with neither `--source-` flag, are read as a pipe is, and
so may be compressed or in nearly any format.
"""

import argparse
import functools
import json
import math
import sys
from collections.abc import Hashable
from typing import Any

import attrs
import trio

from kcactors import Certificate, KCenter, Receipt
from kcactors.cli import status
from kcactors.cli.options.checked import checked_options
from kcactors.cli.output.labels import write_labels
from kcactors.cli.output.messages import format_seconds
from kcactors.cli.output.omissions import report_omissions
from kcactors.cli.output.progress import progress_bar
from kcactors.cli.output.tables import centers_as_json, print_centers, print_facts, result_facts
from kcactors.cli.replay.interrupts import until_interrupted
from kcactors.cli.replay.preview import preview_source
from kcactors.cli.run.feeder import Feeder
from kcactors.ingest.problems import FeedLost
from kcactors.ingest.reader import SourceReader
from kcactors.inputs.progress import ProgressReport
from kcactors.plotting.scene import read_scene


async def cluster(args: argparse.Namespace, reader: SourceReader) -> int:
    shape, interrupted = await preview_source(args, reader)
    options = checked_options(args, shape)
    fixed_count = len(options["fixed"] or ())
    # Nothing else needs the event loop, so the actors' tasks would only cost time.
    engine = KCenter(**options)
    if args.changes and fixed_count:
        _print_change(engine, engine.centers().ids, ())
    on_receipt = functools.partial(_print_receipt, engine) if args.changes else None
    feeder = Feeder(engine, reader, options, ids_repeat=bool(args.id), on_receipt=on_receipt)

    async def feed_all() -> None:
        # Changes printed to the same terminal would break up the progress bar.
        with progress_bar("clustering", not (args.changes and sys.stdout.isatty())) as show:
            async with reader.open_batches() as batches:
                async for records in batches:
                    feeder.feed(records)
                    show(reader.share_done, feeder.updates)

    loss: FeedLost | None = None
    try:
        interrupted = interrupted or await until_interrupted(feed_all)
    except FeedLost as error:
        loss = error
    feeder.finish()
    if args.labels is not None:
        write_labels(engine.clusters(), fixed_count, args.labels)
    certificate: Certificate | None = None

    async def certify() -> None:
        nonlocal certificate
        with ProgressReport(sys.stderr.isatty(), "certify") as shown:

            def report(done: int, total: int) -> None:
                trio.from_thread.check_cancelled()
                shown.report(done / total)

            prove = functools.partial(engine.certify, args.certify, progress=report)
            certificate = await trio.to_thread.run_sync(prove)

    if args.certify and not interrupted:
        interrupted = await until_interrupted(certify)
    _print_result(engine, args, reader, fixed_count, interrupted, certificate)
    if args.plot is not None:
        from kcactors.cli.output.picture import write_picture

        scene = read_scene(engine)
        if reader.has_names and len(reader.axis_names) == reader.dimension:
            scene = attrs.evolve(scene, axis_names=reader.axis_names)
        write_picture(scene, args.plot)
    if loss is not None:
        raise loss
    return status.INTERRUPTED if interrupted else status.OK


def _print_receipt(engine: KCenter, receipt: Receipt) -> None:
    if receipt.added or receipt.removed:
        _print_change(engine, receipt.added, receipt.removed)


def _print_change(
    engine: KCenter, added: tuple[Hashable, ...], removed: tuple[Hashable, ...]
) -> None:
    centers = engine.centers()
    points = dict(zip(centers.ids, centers.points, strict=True))
    change = {
        "update": centers.update,
        "added": added,
        "removed": removed,
        "points": [points[center].tolist() for center in added],
    }
    print(json.dumps(change), flush=True)


def _print_result(
    engine: KCenter,
    args: argparse.Namespace,
    reader: SourceReader,
    fixed_count: int,
    interrupted: bool,
    certificate: Certificate | None,
) -> None:
    solution, stats = engine.solution(), engine.stats()
    if certificate is None:
        radius = engine.audit()
    else:
        radius = certificate.radius
        solution = attrs.evolve(solution, lower_bound=certificate.lower_bound)
    outliers = None
    if args.outliers is not None:
        outliers = int((engine.clusters().labels < 0).sum())
    report_omissions(reader, stats.late, interrupted)
    if args.json:
        result: dict[str, Any] = {
            "centers": centers_as_json(solution, fixed_count),
            "points": stats.points,
            "updates": stats.updates,
            "radius": radius,
            "upper_bound": solution.upper_bound,
            "lower_bound": solution.lower_bound,
        }
        if outliers is not None:
            result["outliers"] = outliers
        if certificate is not None:
            result["gap"] = certificate.gap if certificate.gap < math.inf else None
        extras = {"skipped": reader.bad_rows.count, "late": stats.late, "interrupted": interrupted}
        print(json.dumps(result | {key: value for key, value in extras.items() if value}))
        return
    # Under --changes, standard output holds nothing but JSON.
    file = sys.stderr if args.changes else sys.stdout
    # A batch is timed as a whole, so only the mean is a measurement.
    update_time = f"mean {format_seconds(stats.update_latency.mean)}; for the worst, use `profile`"
    facts = result_facts(solution, radius, stats, args.metric, update_time, outliers, certificate)
    print_centers(solution, reader.axis_names, fixed_count, file)
    print_facts(facts, file)
