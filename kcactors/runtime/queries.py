"""The calls that change nothing."""

import math
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from kcactors.core.core import Core
from kcactors.native import Floats, Ints
from kcactors.records import Assignment, Coreset, Solution, Stats
from kcactors.runtime import budget
from kcactors.runtime.messages import CONTROLLER, CORE, Message, Operation
from kcactors.runtime.scheduler import Scheduler
from kcactors.space.metrics import CUSTOM, checked_distance
from kcactors.space.panel import Panel, match, place
from kcactors.space.store import ALIVE, NONE
from kcactors.summary.transition import Controller

_PIECE = 1024


def _bounds(controller: Controller) -> Message:
    slots, reaches, _ = controller.cover()
    return Message(CORE, Core.bounds, (slots, reaches))


def solution(scheduler: Scheduler) -> Operation[Solution]:
    lower = upper = 0.0
    if scheduler.size:
        space = scheduler.population.space
        lower, upper = yield Message(CONTROLLER, _bounds)
        # Halving comes last, as an angle is more than its chord.
        lower, upper = space.report_bound(2 * lower, -1) / 2, space.report_bound(upper, +1)
    centers = scheduler.centers
    return Solution(centers.ids, centers.points(centers.seats), upper, lower, scheduler.updates)


def coreset(scheduler: Scheduler) -> Operation[Coreset]:
    if not scheduler.size:
        return Coreset((), scheduler.centers.points(()), np.zeros(0, np.int64))
    population = scheduler.population
    slots, _, weights = yield Message(CONTROLLER, Controller.cover)
    return Coreset(tuple(population.ids_at(slots)), population.points_at(slots), weights)


def _live_slots(scheduler: Scheduler, most: int = _PIECE) -> Iterator[Ints]:
    if scheduler.size:
        piece = min(most, max(1, (1 << 17) // scheduler.population.store.dimension))
        yield from scheduler.population.by_age(piece)


def items(scheduler: Scheduler) -> Operation[tuple[tuple[Hashable, ...], Any]]:
    ids: list[Hashable] = []
    points = scheduler.centers.no_points
    holds_objects = isinstance(points, tuple)
    points = [] if holds_objects else np.empty((scheduler.size, points.shape[1]), points.dtype)
    for slots in _live_slots(scheduler):
        points[len(ids) : len(ids) + len(slots)] = scheduler.population.points_at(slots)
        ids += scheduler.population.ids_at(slots)
        yield None
    return tuple(ids), tuple(points) if holds_objects else points


def times(scheduler: Scheduler) -> Operation[Floats | None]:
    """The times that go with `items`, under max_age."""
    if scheduler.options.max_age is None:
        return None
    found = [np.zeros(0)]
    for slots in _live_slots(scheduler):
        found.append(scheduler.population.times_at(slots))
        yield None
    return np.concatenate(found)


class _Matcher:
    """Finds nearest centers under a named metric."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._space, self._size = scheduler.population.space, len(scheduler.centers.seats)
        self._panel = Panel(self._space, self._size)
        for index, center in enumerate(scheduler.centers.seats):
            place(self._panel, index, center.slot)

    def match(self, slots: Ints, rows: Floats) -> tuple[Ints, Floats]:
        labels, distances = np.empty(len(slots), np.int64), np.empty(len(slots))
        match(self._panel, self._size, slots, rows, len(slots), labels, distances)
        return labels, self._space.report(distances)


def _piece(scheduler: Scheduler) -> int:
    """How many points can be matched to the centers before the host needs a turn."""
    prices = scheduler.pipeline.prices
    return max(1, prices.quantum // (scheduler.options.k + 2 * prices.chase))


def audit(scheduler: Scheduler) -> Operation[float]:
    if not scheduler.size:
        return 0.0
    population, metric, radius = scheduler.population, scheduler.options.metric, 0.0
    matcher = None if callable(metric) else _Matcher(scheduler)
    for slots in population.by_age(_piece(scheduler)):
        if matcher is not None:
            radius = max(radius, float(matcher.match(slots, np.zeros(0))[1].max()))
        else:
            radius = max(radius, _farthest_object(scheduler, slots))
        yield None
    return radius


def _farthest_object(scheduler: Scheduler, slots: Ints) -> float:
    space, centers = scheduler.population.space, scheduler.centers.seats
    metric = scheduler.options.metric
    assert callable(metric)
    # A center is at distance 0 from itself, whatever rounding would make of that.
    others = slots[~np.isin(slots, [center.slot for center in centers])]
    try:
        distances = (
            min(checked_distance(metric, point, center.point) for center in centers)
            for point in scheduler.population.points_at(others)
        )
        return max(distances, default=0.0)
    except Exception as error:
        space.failure = error
        raise


def assign(scheduler: Scheduler, points: Any) -> Operation[Assignment]:
    reader, intake, centers = scheduler.reader(), scheduler.intake, scheduler.centers
    points = reader.points(points)
    labels, distances = np.full(len(points), NONE, np.int64), np.full(len(points), math.inf)
    matcher = _Matcher(scheduler) if centers.seats and intake.kind != CUSTOM else None
    # Converting a list costs more than measuring it.
    piece = min(_piece(scheduler), _PIECE) if centers.seats else _PIECE
    for start in range(0, len(points), piece):
        cut = slice(start, start + piece)
        numbers = range(len(points))[cut]
        if intake.kind != CUSTOM:
            rows = reader.rows(numbers, points[cut])
            if matcher is not None:
                labels[cut], distances[cut] = matcher.match(labels[cut], rows)
        elif centers.seats:
            for number in numbers:
                row = [intake.distance(number, points[number], c.point) for c in centers.seats]
                labels[number], distances[number] = row.index(min(row)), min(row)
        if start + piece < len(points):
            yield None
    return Assignment(labels, distances, centers.ids)


def stats(scheduler: Scheduler) -> Operation[Stats]:
    ledger, options = scheduler.ledger, scheduler.options
    size, staleness, max_staleness, levels, required, unit = 0, 0.0, 0.0, 0, 0, math.nan
    if scheduler.is_open:
        size, staleness, max_staleness = yield Message(CONTROLLER, Controller.gauges)
        levels = len(scheduler.pipeline.chain.layers)
        required = max(ledger.required, int(ledger.fixed + ledger.per_row * (size + options.k)))
        if scheduler.unit_seconds is not None:
            unit = scheduler.unit_seconds
        elif not callable(options.metric):
            unit = budget.unit_seconds(options, scheduler.population.store.dimension)
    max_age = options.max_age or math.inf
    return Stats(
        points=scheduler.size,
        updates=scheduler.updates,
        summary_size=size,
        levels=levels,
        staleness=staleness,
        max_staleness=max_staleness,
        max_work=ledger.max_work,
        max_swaps=ledger.max_swaps,
        max_summary_changes=ledger.max_recourse,
        swaps=ledger.swaps,
        overruns=ledger.overruns,
        late=scheduler.late,
        seed=options.seed,
        work_budget=None if ledger.ceiling == ALIVE else ledger.ceiling,
        required_budget=required,
        required_time=budget.seconds_for(required, unit),
        update_latency=ledger.latency.summary(),
        call_latency=scheduler.call_latency.summary(),
        clock=scheduler.clock if scheduler.clock > -math.inf else None,
        overdue=scheduler.clock - scheduler.population.earliest_time() >= max_age,
    )
