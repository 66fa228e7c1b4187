"""What `kcactors profile` does: replay a source or an adversary, and report on each update."""

import argparse
import contextlib
import gc
import json
import os
from typing import Any

import numpy as np

from kcactors import Insert, Tuning, open_engine
from kcactors.adversaries import ADVERSARIES, attack
from kcactors.cli import status
from kcactors.cli.feeding import refuse_record
from kcactors.cli.findings import LATENCY_HEADINGS, Findings
from kcactors.cli.messages import UsageError, counted, say
from kcactors.cli.probe import LimitReached, Probe
from kcactors.cli.session import checked_options, progress_bar, report_losses, until_interrupted
from kcactors.cli.source_flags import (
    ADVERSARY_POINTS,
    ADVERSARY_PREFIX,
    ADVERSARY_UPDATES,
    make_reader,
)
from kcactors.cli.tables import print_facts, print_table
from kcactors.errors import InvalidPoint, UnknownId, brief
from kcactors.ingest.reader import Reader
from kcactors.ingest.records import Records

_AMORTIZED = {
    "tuning": Tuning(rebuild="at_once", sync="at_once"),
    "time_budget": None,
    "work_budget": None,
}
_UPDATES_PER_REDRAW = 100


async def profile(args: argparse.Namespace) -> int:
    options = checked_options(args, work_budget=args.work_budget)
    adversary = _adversary_name(args)
    reader = None if adversary else make_reader(args)
    limit = args.updates or (ADVERSARY_UPDATES if adversary else None)
    settings = [options] + [options | _AMORTIZED] * (args.report is not None)
    async with contextlib.AsyncExitStack() as stack:
        engines = [await stack.enter_async_context(open_engine(**each)) for each in settings]
        probes = [Probe(engine, options, limit, args.cpu_time) for engine in engines]

        async def replay() -> None:
            if reader:
                await _replay_source(reader, probes)
            elif adversary:
                await _replay_adversary(adversary, args.points or ADVERSARY_POINTS, options, probes)

        gc.collect()  # Or an early update would pay for the garbage that the imports left.
        interrupted = await until_interrupted(replay)
        findings = await _gather(args, options, reader, probes, interrupted)
    report_losses(reader, findings.stats.late, interrupted)
    if not (findings.trace.spans or interrupted):
        raise UsageError("there was no update to measure; give a source with records")
    return _publish(findings, args)


def _adversary_name(args: argparse.Namespace) -> str | None:
    if not args.source.startswith(ADVERSARY_PREFIX):
        if args.points is not None:
            raise UsageError("--points sizes an adversary's set; for a source, pass --window")
        return None
    name: str = args.source.removeprefix(ADVERSARY_PREFIX)
    if name not in ADVERSARIES:
        known = "; ".join(f"{known} ({what})" for known, what in ADVERSARIES.items())
        raise UsageError(f"there is no adversary {brief(name)}; choose from: {known}")
    if args.window is not None or args.max_age is not None:
        raise UsageError("an adversary chooses its own deletions; pass --points, not a window")
    if args.dimension not in (None, 2):
        raise UsageError("an adversary works in the plane; leave out --dimension")
    return name


async def _replay_source(reader: Reader, probes: list[Probe]) -> None:
    """Give each batch to every probe in turn, since a feed cannot be read twice."""
    with progress_bar("profiling") as show:
        async with reader.open_batches() as batches:
            async for records in batches:
                for probe in probes:
                    with contextlib.suppress(LimitReached):
                        await _replay_records(
                            records, probe, reader if probe is probes[0] else None
                        )
                if probes[0].is_done:
                    return
                show(reader.share_done, probes[0].trace.whole.count)
    for probe in probes:
        with contextlib.suppress(LimitReached):
            await probe.finish()


async def _replay_records(records: Records, probe: Probe, reader: Reader | None) -> None:
    clock = probe.source_clock
    for row, point_id in enumerate(records.ids):
        try:
            latest = clock.latest_after(records, range(row, row + 1))
            if records.deletes[row]:
                await probe.delete(point_id)
            else:
                time = records.times[row] if records.times else None
                await probe.put(point_id, records.points[row], time)
            clock.latest = latest
        except (InvalidPoint, UnknownId) as error:
            clock.note_refusal(records, row)
            if reader:
                refuse_record(reader, records, row, error)


async def _replay_adversary(
    name: str, size: int, options: dict[str, Any], probes: list[Probe]
) -> None:
    points = np.random.default_rng(options["seed"]).random((size, 2))
    with progress_bar("profiling") as show:
        for finished, probe in enumerate(probes):
            assert probe.limit is not None
            await probe.engine.bootstrap(range(size), points)
            try:
                for done, update in enumerate(attack(name, probe.engine, options["seed"] + 1)):
                    if isinstance(update, Insert):
                        await probe.put(update.id, update.point)
                    else:
                        await probe.delete(update.id)
                    if done % _UPDATES_PER_REDRAW == 0:
                        show((finished + done / probe.limit) / len(probes), done)
            except LimitReached:
                pass
            except InvalidPoint as error:
                raise UsageError(
                    f"the adversary {name} leaves the points that {options['metric']} can "
                    "measure; choose another --metric"
                ) from error


async def _gather(
    args: argparse.Namespace,
    options: dict[str, Any],
    reader: Reader | None,
    probes: list[Probe],
    interrupted: bool,
) -> Findings:
    probe, *others = probes
    await probe.note_bounds()
    solution = await probe.engine.solution()
    drawable = args.report is not None and solution.ids and solution.points.shape[1] == 2
    return Findings(
        source=os.path.basename(reader.name) if reader else args.source,
        options=options,
        trace=probe.trace,
        stats=await probe.engine.stats(),
        solution=solution,
        amortized=others[0].trace if others else None,
        points=(await probe.engine.items())[1] if drawable else None,
        axis_names=reader.coordinate_names if reader else [],
        skipped=reader.bad_rows.count if reader else 0,
        interrupted=interrupted,
    )


def _publish(findings: Findings, args: argparse.Namespace) -> int:
    if args.report is not None:
        from kcactors.cli.report import write_report

        write_report(findings, args.report)
        say(f"wrote {args.report}")
    if args.json:
        print(json.dumps(findings.as_json()))
    else:
        print_table((findings.trace.measure, *LATENCY_HEADINGS), findings.latency_rows())
        print_facts(findings.facts())
    if findings.interrupted:
        return status.INTERRUPTED
    if args.fail_over_budget and not findings.within_budget:
        by_time, by_work = counted(findings.trace.over_time, "update"), findings.trace.over_work
        say(f"over budget: {by_time} by time, {by_work:,} by work")
        return status.OVER_BUDGET
    return status.OK
