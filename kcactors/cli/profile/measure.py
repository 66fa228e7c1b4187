"""What `kcactors profile` does: replay a source or an adversary, and report on each update."""

import argparse
import array
import contextlib
import functools
import json
import os
import warnings
from typing import Any

import attrs

from kcactors import BudgetWarning, Tuning, open_engine
from kcactors.adversaries import ADVERSARIES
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
from kcactors.cli.output.tables import print_facts, print_table
from kcactors.cli.profile.findings import LATENCY_HEADINGS, Findings
from kcactors.cli.profile.reruns import Reruns
from kcactors.cli.profile.streams import AdversaryStream, SourceStream
from kcactors.cli.profile.timer import UpdateTimer
from kcactors.cli.replay.interrupts import until_interrupted
from kcactors.cli.replay.preview import preview_source
from kcactors.errors import brief
from kcactors.ingest.fixed import SourceColumns
from kcactors.ingest.reader import SourceReader
from kcactors.plotting.scene import await_scene

TRIED_UPDATES = 50_000  # Without --repeat, budgets are tried on at most so many.

_AMORTIZED: dict[str, Any] = {
    "tuning": Tuning(rebuild="at_once", sync="at_once"),
    "time_budget": None,
    "work_budget": None,
}
_ADVERSARY_SHAPE = SourceShape(SourceColumns(has_row_numbers=True), dimension=2)


async def profile(args: argparse.Namespace) -> int:
    adversary = _adversary_name(args)
    reader = None if adversary else make_reader(args)
    shape, interrupted = await preview_source(args, reader) if reader else (_ADVERSARY_SHAPE, False)
    options = checked_options(args, shape)
    limit = args.updates or (ADVERSARY_UPDATES if adversary else None)
    stream: SourceStream | AdversaryStream
    if reader is None:
        stream = AdversaryStream(adversary or "", args.points or ADVERSARY_POINTS, options)
    else:
        stream = SourceStream(reader, None if args.repeat else TRIED_UPDATES)
    least_times = array.array("d") if args.repeat else None
    async with contextlib.AsyncExitStack() as stack:
        if args.repeat:  # A stall in one run is no overrun.
            stack.enter_context(warnings.catch_warnings(action="ignore", category=BudgetWarning))
        engine = await stack.enter_async_context(open_engine(**options))
        timers = [UpdateTimer(engine, options, limit, args.cpu_time, least_times)]
        if args.report is not None:
            engine = await stack.enter_async_context(open_engine(**options | _AMORTIZED))
            timers.append(UpdateTimer(engine, options, limit, args.cpu_time))
        play = functools.partial(stream.play, timers, "profiling")
        interrupted = interrupted or await until_interrupted(play)
        findings = await _collect_findings(args, options, reader, timers, interrupted)
    report_omissions(reader, findings.stats.late, interrupted)
    if not (findings.trace.spans or interrupted):
        raise UsageError("there was no update to measure; give a source with records")

    async def run_again() -> None:
        nonlocal findings
        reruns = Reruns(stream, options, args.cpu_time)
        while least_times is not None and findings.runs < args.repeat:
            trace = await reruns.repeat(limit, least_times)
            findings = attrs.evolve(findings, trace=trace, runs=findings.runs + 1)
        if not (args.fail_over_budget and (options["time_budget"] or options["work_budget"])):
            most = limit if args.repeat else min(limit or TRIED_UPDATES, TRIED_UPDATES)
            held = await reruns.least_held(findings.trace, most, findings.runs)
            findings = attrs.evolve(findings, held=held)

    if not interrupted and await until_interrupted(run_again):
        findings = attrs.evolve(findings, interrupted=True)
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
        radius=await timer.engine.audit(),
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
