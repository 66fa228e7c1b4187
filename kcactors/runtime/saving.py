"""Between an engine and its stored form: whole states, and plans as entries of a durable log."""

from collections.abc import Collection, Iterator

from kcactors.inputs.proposals import Bootstrap
from kcactors.runtime import passes
from kcactors.runtime.admission.plan import Plan
from kcactors.runtime.messages import Operation
from kcactors.runtime.scheduler import Scheduler
from kcactors.space.live_points import MOVING, REMOVING
from kcactors.storage import Entry, OptionChange, SavedState, StateLog


def read_state(scheduler: Scheduler) -> Operation[SavedState]:
    ids = yield from passes.ids_by_age(scheduler.live)
    points = yield from passes.points_by_age(scheduler)
    times = yield from passes.times(scheduler)
    options, admission = scheduler.options, scheduler.admission
    dimension = None if callable(options.metric) else admission.dimension
    centers = scheduler.centers.current.chosen_ids
    return SavedState(
        options, ids, points, times, centers, admission.clock, dimension, admission.columns
    )


def restore(scheduler: Scheduler, saved: SavedState) -> Operation[None]:
    """Bring a new engine, made with `saved.options`, to the saved state."""
    if len(saved.ids):
        yield from scheduler.submit(
            Bootstrap(saved.ids, saved.points, saved.centers, saved.times, is_restoring=True)
        )
    yield from scheduler.resume(saved.clock, saved.columns, saved.dimension)


def record(log: StateLog, plan: Plan, named: Collection[str] = ()) -> None:
    """Make a plan durable in one transaction, before applying it uses it up.

    `named` are the options that a `reconfigure` was given.
    """
    change = None
    if (new := plan.new_options) is not None:
        change = OptionChange(new.options, new.dimension, plan.columns, named)
    log.commit(_entries(plan), plan.end.clock, plan.columns, change)


def _entries(plan: Plan) -> Iterator[Entry]:
    for ids, _, rows, (coordinates, objects, times) in plan.segments:
        points = coordinates if objects is None else objects
        for point_id, row in zip(ids, rows.tolist(), strict=True):
            if row in (REMOVING, MOVING):
                yield Entry(point_id, False)
            else:
                yield Entry(point_id, True, points[row], None if times is None else times[row])
