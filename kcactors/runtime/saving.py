"""Between an engine and the whole of its state, as a file holds it."""

from kcactors.inputs.proposals import Bootstrap
from kcactors.runtime import passes
from kcactors.runtime.messages import Operation
from kcactors.runtime.scheduler import Scheduler
from kcactors.storage import SavedState


def read_state(scheduler: Scheduler) -> Operation[SavedState]:
    ids = yield from passes.ids_by_age(scheduler.live)
    points = yield from passes.points_by_age(scheduler)
    times = yield from passes.times(scheduler)
    options, admission = scheduler.options, scheduler.admission
    dimension = None if callable(options.metric) else admission.dimension
    centers = scheduler.centers.current.chosen_ids
    settled = admission.clock, dimension, admission.columns, admission.has_wall_clock
    return SavedState(options, ids, points, times, centers, *settled)


def restore(scheduler: Scheduler, saved: SavedState) -> Operation[None]:
    """Bring a new engine, made with `saved.options`, to the saved state."""
    if len(saved.ids):
        yield from scheduler.submit(
            Bootstrap(saved.ids, saved.points, saved.centers, saved.times, is_restoring=True)
        )
    yield from scheduler.resume(saved.clock, saved.columns, saved.dimension)
