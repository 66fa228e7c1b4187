"""What `kcactors run` does: stream a source through an engine and print the result."""

import argparse
import functools
import json
import sys
from typing import Any

from kcactors import Engine, Receipt, open_engine
from kcactors.cli import status
from kcactors.cli.options.checked import checked_options
from kcactors.cli.output.labels import write_labels
from kcactors.cli.output.messages import format_seconds
from kcactors.cli.output.omissions import report_omissions
from kcactors.cli.output.progress import progress_bar
from kcactors.cli.output.tables import print_centers, print_facts, result_facts
from kcactors.cli.replay.interrupts import until_interrupted
from kcactors.cli.run.feeder import Feeder
from kcactors.ingest.reader import SourceReader


async def cluster(args: argparse.Namespace, reader: SourceReader) -> int:
    options = checked_options(args)
    async with open_engine(**options) as engine:
        on_receipt = functools.partial(_print_change, engine) if args.changes else None
        feeder = Feeder(engine, reader, options, ids_repeat=bool(args.id), on_receipt=on_receipt)

        async def feed_all() -> None:
            # Changes printed to the same terminal would break up the progress bar.
            with progress_bar("clustering", not (args.changes and sys.stdout.isatty())) as show:
                async with reader.open_batches() as batches:
                    async for records in batches:
                        await feeder.feed(records)
                        show(reader.share_done, feeder.updates)

        interrupted = await until_interrupted(feed_all)
        await feeder.finish()
        if args.labels is not None:
            await write_labels(engine, args.labels)
        await _print_result(engine, args, reader, interrupted)
    return status.INTERRUPTED if interrupted else status.OK


async def _print_change(engine: Engine, receipt: Receipt) -> None:
    if receipt.added or receipt.removed:
        solution = await engine.solution()
        points = dict(zip(solution.ids, solution.points, strict=True))
        change = {
            "update": solution.update,
            "added": receipt.added,
            "removed": receipt.removed,
            "points": [points[center].tolist() for center in receipt.added],
        }
        print(json.dumps(change), flush=True)


async def _print_result(
    engine: Engine, args: argparse.Namespace, reader: SourceReader, interrupted: bool
) -> None:
    solution, radius, stats = await engine.solution(), await engine.audit(), await engine.stats()
    report_omissions(reader, stats.late, interrupted)
    if args.json:
        centers = zip(solution.ids, solution.points.tolist(), strict=True)
        result: dict[str, Any] = {
            "centers": [{"id": center, "point": point} for center, point in centers],
            "points": stats.points,
            "updates": stats.updates,
            "radius": radius,
            "upper_bound": solution.upper_bound,
            "lower_bound": solution.lower_bound,
        }
        extras = {"skipped": reader.bad_rows.count, "late": stats.late, "interrupted": interrupted}
        print(json.dumps(result | {key: value for key, value in extras.items() if value}))
        return
    # Under --changes, standard output holds nothing but JSON.
    file = sys.stderr if args.changes else sys.stdout
    # A batch is timed as a whole, so only the mean is a measurement.
    update_time = f"mean {format_seconds(stats.update_latency.mean)}; for the worst, use `profile`"
    facts = result_facts(solution, radius, stats, args.metric, update_time)
    print_centers(solution, reader.coordinate_names, file)
    print_facts(facts, file)
