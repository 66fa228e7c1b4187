"""Between an engine and its stored form: snapshots, and plans as entries of a durable log.

To keep a `KCenter` in a folder:

    log, start = StateLog.open(folder, {"k": 50})
    model = KCenter._from_snapshot(start)
    plans = model._call(staging.prepare(model._scheduler, proposals))  # Less those refused.
    record(log, plans)  # If this raises, do not apply the plans. See `StateLog.commit`.
    receipts = model._call(staging.commit(model._scheduler, plans))
    log.store_centers(model._scheduler.centers.ids)  # If they changed.
"""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from kcactors.runtime import queries
from kcactors.runtime.messages import Operation
from kcactors.runtime.rehearsal import Plan
from kcactors.runtime.scheduler import Scheduler
from kcactors.storage import Entry, Snapshot, StateLog


def snapshot(scheduler: Scheduler) -> Operation[Snapshot]:
    ids, points = yield from queries.items(scheduler)
    times = yield from queries.times(scheduler)
    options = scheduler.options
    dimension = None if callable(options.metric) else scheduler.reader().dimension
    centers, clock = scheduler.centers.ids, scheduler.clock
    return Snapshot(options, ids, points, times, centers, clock, dimension, scheduler.columns)


def restore(scheduler: Scheduler, saved: Snapshot) -> Operation[None]:
    """Bring a new engine, made with `saved.options`, to the saved state."""
    if saved.ids:
        yield from scheduler.bootstrap(
            saved.ids, saved.points, saved.centers, saved.times, is_restoring=True
        )
        scheduler.warnings.discard()  # The user was told of these points when they came.
    elif saved.dimension is not None:
        scheduler.intake.first_dimension = saved.dimension
        no_points = np.zeros((0, saved.dimension), saved.options.dtype)
        scheduler.centers = attrs.evolve(scheduler.centers, no_points=no_points)
    scheduler.clock, scheduler.columns = saved.clock, saved.columns


def record(log: StateLog, plans: Sequence[Plan]) -> None:
    """Make prepared plans durable in one transaction, before applying them uses them up."""
    if plans:
        columns = next((plan.columns for plan in plans if plan.columns), None)
        log.commit(_entries(plans), plans[-1].clock, columns)


def _entries(plans: Sequence[Plan]) -> Iterator[Entry]:
    for plan in plans:
        for ids, rows, (coordinates, objects, times) in plan.steps:
            points = coordinates if objects is None else objects
            for point_id, row in zip(ids, rows, strict=True):
                if row < 0:
                    yield Entry(point_id, False)
                else:
                    yield Entry(point_id, True, points[row], None if times is None else times[row])
