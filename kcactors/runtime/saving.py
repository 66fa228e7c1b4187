"""Between an engine and its stored form: whole states, and plans as entries of a durable log."""

from collections.abc import Collection, Iterator, Sequence

from kcactors.runtime import passes
from kcactors.runtime.admission.plan import Plan, is_removal
from kcactors.runtime.messages import Operation
from kcactors.runtime.scheduler import Scheduler
from kcactors.storage import Entry, OptionChange, SavedState, StateLog


def read_state(scheduler: Scheduler) -> Operation[SavedState]:
    ids, points = yield from passes.items(scheduler)
    times = yield from passes.times(scheduler)
    options, admission = scheduler.options, scheduler.admission
    dimension = None if callable(options.metric) else admission.dimension
    centers = scheduler.centers.current.chosen_ids
    return SavedState(
        options, ids, points, times, centers, admission.clock, dimension, admission.columns
    )


def restore(scheduler: Scheduler, saved: SavedState) -> Operation[None]:
    """Bring a new engine, made with `saved.options`, to the saved state."""
    if saved.ids:
        yield from scheduler.bootstrap(
            saved.ids, saved.points, saved.centers, saved.times, is_restoring=True
        )
    scheduler.resume(saved.clock, saved.columns, saved.dimension)


def record(log: StateLog, plans: Sequence[Plan], named: Collection[str] = ()) -> None:
    """Make prepared plans durable in one transaction, before applying them uses them up.

    Only the last may be a `reconfigure`. `named` are the options that it was given.
    """
    if not plans:
        return
    last, change = plans[-1], None
    if (new := last.new_options) is not None:
        change = OptionChange(new.options, new.dimension, last.columns, named)
    columns = next((plan.columns for plan in plans if plan.columns), None)
    log.commit(_entries(plans), last.clock, columns, change)


def _entries(plans: Sequence[Plan]) -> Iterator[Entry]:
    for plan in plans:
        for ids, _, rows, (coordinates, objects, times) in plan.segments:
            points = coordinates if objects is None else objects
            for point_id, row in zip(ids, rows.tolist(), strict=True):
                if is_removal(row):
                    yield Entry(point_id, False)
                else:
                    yield Entry(point_id, True, points[row], None if times is None else times[row])
