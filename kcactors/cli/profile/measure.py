"""What `kcactors profile` does: replay a source or an adversary, and report on each update."""

import argparse
import contextlib
import functools
import gc
import json
import os
from typing import Any

import numpy as np

from kcactors import Insert, Tuning, open_engine
from kcactors.adversaries import ADVERSARIES, attack
from kcactors.cli import status
from kcactors.cli.options.checked import checked_options
from kcactors.cli.options.fixed_file import SourceShape
from kcactors.cli.options.source_flags import (
    ADVERSARY_POINTS,
    ADVERSARY_PREFIX,
    ADVERSARY_UPDATES,
    make_reader,
)
from kcactors.cli.output.messages import UsageError, counted, say
from kcactors.cli.output.omissions import report_omissions
from kcactors.cli.output.progress import progress_bar, with_elapsed_time
from kcactors.cli.output.tables import print_facts, print_table
from kcactors.cli.profile.findings import LATENCY_HEADINGS, Findings
from kcactors.cli.profile.timer import LimitReached, UpdateTimer
from kcactors.cli.replay.interrupts import until_interrupted
from kcactors.cli.replay.preview import preview_source
from kcactors.cli.replay.refusals import REFUSALS, report_refusal
from kcactors.errors import InvalidPoint, brief
from kcactors.ingest.fixed import SourceColumns
from kcactors.ingest.reader import SourceReader
from kcactors.ingest.records import Records
from kcactors.metrics import metric_of
from kcactors.plotting.scene import await_scene

_AMORTIZED = {
    "tuning": Tuning(rebuild="at_once", sync="at_once"),
    "time_budget": None,
    "work_budget": None,
}
_ADVERSARY_SHAPE = SourceShape(SourceColumns(has_row_numbers=True), dimension=2)
_UPDATES_PER_REDRAW = 100


async def profile(args: argparse.Namespace) -> int:
    adversary = _adversary_name(args)
    reader = None if adversary else make_reader(args)
    shape, interrupted = await preview_source(args, reader) if reader else (_ADVERSARY_SHAPE, False)
    options = checked_options(args, shape)
    limit = args.updates or (ADVERSARY_UPDATES if adversary else None)
    settings = [options] + [options | _AMORTIZED] * (args.report is not None)
    async with contextlib.AsyncExitStack() as stack:
        engines = [await stack.enter_async_context(open_engine(**each)) for each in settings]
        timers = [UpdateTimer(engine, options, limit, args.cpu_time) for engine in engines]

        async def replay() -> None:
            if reader:
                await _replay_source(reader, timers)
            elif adversary:
                await _replay_adversary(adversary, args.points or ADVERSARY_POINTS, options, timers)

        gc.collect()  # Otherwise an early update's time would include the imports' garbage.
        interrupted = interrupted or await until_interrupted(replay)
        findings = await _collect_findings(args, options, reader, timers, interrupted)
    report_omissions(reader, findings.stats.late, interrupted)
    if not (findings.trace.spans or interrupted):
        raise UsageError("there was no update to measure; give a source with records")
    return _print_findings(findings, args)


def _adversary_name(args: argparse.Namespace) -> str | None:
    if not any(source.startswith(ADVERSARY_PREFIX) for source in args.sources):
        if args.points is not None:
            raise UsageError("--points sizes an adversary's set; for a source, pass --window")
        return None
    if len(args.sources) > 1:
        raise UsageError("an adversary makes all the updates; give no other source with it")
    name: str = args.sources[0].removeprefix(ADVERSARY_PREFIX)
    if name not in ADVERSARIES:
        known = "; ".join(f"{known} ({what})" for known, what in ADVERSARIES.items())
        raise UsageError(f"there is no adversary {brief(name)}; choose from: {known}")
    if args.window is not None or args.max_age is not None:
        raise UsageError("an adversary chooses its own deletions; pass --points, not a window")
    if args.dimension not in (None, 2):
        raise UsageError("an adversary works in the plane; leave out --dimension")
    return name


async def _replay_source(reader: SourceReader, timers: list[UpdateTimer]) -> None:
    """Give each batch to every probe in turn, since a feed cannot be read twice."""
    with progress_bar("profiling") as show:
        async with reader.open_batches() as batches:
            async for records in batches:
                for timer in timers:
                    with contextlib.suppress(LimitReached):
                        await _replay_records(
                            records, timer, reader if timer is timers[0] else None
                        )
                if timers[0].is_done:
                    return
                show(reader.share_done, timers[0].trace.overall.count)
    for timer in timers:
        with contextlib.suppress(LimitReached):
            await timer.finish()


async def _replay_records(
    records: Records, timer: UpdateTimer, reader: SourceReader | None
) -> None:
    """Apply a batch. Only the timer that is given the reader reports bad rows."""
    for row in range(len(records)):
        try:
            await timer.apply_record(records, row)
        except REFUSALS as error:
            if reader:
                report_refusal(reader, records, row, error)


async def _replay_adversary(
    name: str, size: int, options: dict[str, Any], timers: list[UpdateTimer]
) -> None:
    if metric_of(options["metric"]).has_bits:
        raise UsageError(
            f"adversaries draw points in the plane, which {options['metric']} cannot "
            "measure; choose another --metric"
        )
    points = np.random.default_rng(options["seed"]).random((size, 2))
    for timer in timers:
        bootstrap = functools.partial(timer.engine.bootstrap, range(size), points)
        await with_elapsed_time(f"loading {size:,} points", bootstrap)
    with progress_bar("profiling") as show:
        for finished, timer in enumerate(timers):
            assert timer.limit is not None
            try:
                for done, update in enumerate(attack(name, timer.engine, options["seed"] + 1)):
                    if isinstance(update, Insert):
                        await timer.upsert(update.id, update.point)
                    else:
                        await timer.delete(update.id)
                    if done % _UPDATES_PER_REDRAW == 0:
                        show((finished + done / timer.limit) / len(timers), done)
            except LimitReached:
                pass
            except InvalidPoint as error:
                raise UsageError(
                    f"the adversary {name} leaves the points that {options['metric']} can "
                    "measure; choose another --metric"
                ) from error


async def _collect_findings(
    args: argparse.Namespace,
    options: dict[str, Any],
    reader: SourceReader | None,
    timers: list[UpdateTimer],
    interrupted: bool,
) -> Findings:
    timer, *others = timers
    await timer.note_bounds()
    solution = await timer.engine.solution()
    drawable = args.report is not None and solution.ids and solution.points.shape[1] == 2
    outliers = None
    if args.outliers is not None:
        outliers = int(((await timer.engine.clusters()).labels < 0).sum())
    return Findings(
        source=", ".join(map(os.path.basename, reader.names if reader else args.sources)),
        options=options,
        trace=timer.trace,
        stats=await timer.engine.stats(),
        solution=solution,
        amortized=others[0].trace if others else None,
        outliers=outliers,
        scene=await await_scene(timer.engine) if drawable else None,
        axis_names=reader.axis_names if reader else [],
        skipped=reader.bad_rows.count if reader else 0,
        interrupted=interrupted,
    )


def _print_findings(findings: Findings, args: argparse.Namespace) -> int:
    if args.report is not None:
        from kcactors.cli.profile.report import write_report

        write_report(findings, args.report)
        say(f"wrote {args.report}")
    if args.json:
        print(json.dumps(findings.as_json()))
    else:
        print_table((findings.trace.time_label, *LATENCY_HEADINGS), findings.latency_rows())
        print_facts(findings.facts())
    if findings.interrupted:
        return status.INTERRUPTED
    if args.fail_over_budget and not findings.within_budget:
        by_time, by_work = counted(findings.trace.over_time, "update"), findings.trace.over_work
        say(f"over budget: {by_time} by time, {by_work:,} by work")
        return status.OVER_BUDGET
    return status.OK
