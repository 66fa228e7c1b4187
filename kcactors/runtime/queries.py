"""The calls that change nothing, and make no pass over the live points."""

import math
from typing import Any

import numpy as np

from kcactors.budget.allowance import NO_CEILING
from kcactors.budget.sizing import MOST_STALENESS
from kcactors.errors import brief
from kcactors.records import Assignment, Coreset, Solution, Stats
from kcactors.runtime.assignment import Centers, NearestCenters
from kcactors.runtime.messages import GetBounds, GetCover, GetSummaryStats, Operation
from kcactors.runtime.scheduler import Scheduler
from kcactors.summary.controller import SummaryStats


def solution(scheduler: Scheduler) -> Operation[Solution]:
    lower = upper = 0.0
    if scheduler.committed.size:
        space = scheduler.live.space
        lower, upper = yield GetBounds()
        # The lower bound is half of a distance. On a sphere, only the whole can be converted.
        lower = space.bound_in_user_units(2 * lower, -1) / 2
        upper = space.bound_in_user_units(upper, +1)
    centers = scheduler.centers.current
    update = scheduler.committed.updates
    return Solution(centers.ids, centers.points(centers.seats), upper, lower, update)


def coreset(scheduler: Scheduler) -> Operation[Coreset]:
    if not scheduler.committed.size:
        return Coreset((), scheduler.centers.current.points(()), np.zeros(0, np.int64))
    slots, _, weights = yield GetCover()
    return Coreset(tuple(scheduler.live.ids_at(slots)), scheduler.live.points_at(slots), weights)


def assign(scheduler: Scheduler, points: Any) -> Operation[Assignment]:
    nearest = NearestCenters(scheduler.options, scheduler.centers.current)
    return (yield from nearest.assign(scheduler.admission.reader(), points))


def centers(scheduler: Scheduler) -> Centers:
    """It reads only what a call replaces whole, so any thread may ask at any time."""
    # If a call ends between these two lines, its centers carry the later number.
    update = scheduler.committed.updates
    current = scheduler.centers.current
    source = scheduler.options, current, scheduler.admission.columns
    return Centers(current.ids, current.points(current.seats), max(update, current.update), source)


def describe(name: str, scheduler: Scheduler, solved: Solution | None) -> str:
    """An engine's `repr`. There is no solution while it is busy or broken."""
    options = scheduler.options
    metric = getattr(options.metric, "__name__", None) or brief(options.metric)
    parts = [f"k={options.k}", f"metric={metric}"]
    parts += [f"fixed={len(options.fixed)}"] if options.fixed else []
    parts += [f"outliers={options.outliers}"] if options.outliers else []
    parts.append(f"points={scheduler.committed.size}")
    if solved is not None:
        parts += [f"lower_bound={solved.lower_bound:.4g}", f"upper_bound={solved.upper_bound:.4g}"]
    else:
        parts.append("busy" if scheduler.health.failure is None else "broken")
    return f"<{name} {' '.join(parts)}>"


def stats(scheduler: Scheduler) -> Operation[Stats]:
    ledger, options, ceiling = scheduler.ledger, scheduler.options, scheduler.ceiling
    summary = SummaryStats(0, 0.0, 0.0)
    builds = scheduler.pipeline.builds
    levels = 0
    required = 0
    required_time = math.nan
    if scheduler.has_actors:
        summary = yield GetSummaryStats()
        levels = builds.chain.newest.depth + 1
        rows = max(summary.size + options.all_centers, scheduler.pipeline.max_rows)
        next_update = scheduler.pipeline.allowance.required(rows)
        required = max(ledger.max_required, next_update)
        required_time = ceiling.seconds_for(required, scheduler.live.store.dimension)
    clock = scheduler.admission.clock
    is_proved = builds.sizing.is_proved and not options.outliers
    return Stats(
        points=scheduler.committed.size,
        updates=scheduler.committed.updates,
        summary_size=summary.size,
        levels=levels,
        staleness=summary.staleness,
        max_staleness=summary.max_staleness,
        max_work=ledger.max_work,
        max_swaps=ledger.max_swaps,
        max_summary_changes=ledger.max_recourse,
        swaps=ledger.swaps,
        overruns=ledger.overruns,
        late=scheduler.late,
        seed=options.seed,
        work_budget=None if ceiling.units == NO_CEILING else ceiling.units,
        required_budget=required,
        required_time=required_time,
        update_latency=ledger.latency.summary(),
        call_latency=scheduler.call_latency.summary(),
        clock=clock if clock > -math.inf else None,
        overdue=clock - scheduler.live.earliest_time() >= (options.max_age or math.inf),
        hold=ledger.holds.latency.summary(),
        debt=scheduler.pipeline.debt,
        guarantee_holds=is_proved and summary.staleness <= MOST_STALENESS,
        sources=tuple([read() for read in scheduler.sources]),
    )
