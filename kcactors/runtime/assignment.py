"""Finds points' nearest centers, from a copy of the centers that needs no engine."""

import functools
import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from kcactors.annotations import PointRows, Points
from kcactors.budget.costs import UnitCosts
from kcactors.inputs.columns import Names
from kcactors.native import Floats, Ints
from kcactors.options import Options
from kcactors.records import BY_VALUE, Assignment
from kcactors.runtime.admission.reader import BatchReader
from kcactors.runtime.centers import CenterSet
from kcactors.runtime.drivers.stepping import run_directly
from kcactors.runtime.messages import Operation
from kcactors.space.block import PointBlock
from kcactors.space.compiled_metric import any_loop, measure_objects
from kcactors.space.live_points import LivePoints
from kcactors.space.metric_space import MetricSpace, checked_distance
from kcactors.space.object_column import object_array
from kcactors.space.store import NONE
from kcactors.space.validation import PointValidator

_PIECE_POINTS = 512  # Converting a list costs more than measuring it, however small k is.
_PIECE_COORDINATES = 1 << 15
_PIECE_CALLS = 1000  # Of a user's metric.
_PIECE_COMPILED_CALLS, _PIECE_OBJECTS = 20_000, 200


_empty_space = functools.lru_cache(maxsize=16)(MetricSpace)


class NearestCenters:
    """Measures points against one set of centers. Threads may share it."""

    def __init__(self, options: Options, centers: CenterSet) -> None:
        self._metric = options.metric
        self._centers = centers
        count = len(centers.seats)
        self._block: PointBlock | None = None
        self._loop: Any = None  # For a compiled metric.
        self.piece = _PIECE_POINTS  # How many points to measure before the host needs a turn.
        if count and isinstance(self._metric, str):
            rows = np.array(centers.points(centers.seats), np.float64)
            self._block = PointBlock(_empty_space(self._metric, rows.shape[1]), count)
            self._block.copy_rows(rows, count)
            costs = UnitCosts.of(self._block.space)
            by_work = costs.units_per_yield // 8 // (count + 2 * costs.cache_miss)
            self.piece = max(1, min(self.piece, by_work, _PIECE_COORDINATES // rows.shape[1]))
        elif count:
            self.piece = max(1, _PIECE_CALLS // count)
            self._objects = object_array(centers.points(centers.seats))
            self._loop = any_loop(self._metric, self._objects[0])
            if self._loop is not None:
                self.piece = min(_PIECE_OBJECTS, max(1, _PIECE_COMPILED_CALLS // count))

    def assign(self, reader: BatchReader, points: Any) -> Operation[Assignment]:
        """Check a caller's points, and find their centers."""
        points = reader.points(points)
        seats = self._centers.seats
        labels = np.empty(len(points), np.int64)
        distances = np.empty(len(points))
        for start in range(0, len(points), self.piece):
            if start:
                yield None
            cut = slice(start, start + self.piece)
            numbers = range(len(points))[cut]
            labels[cut], distances[cut] = NONE, math.inf
            if isinstance(self._metric, str):
                rows = reader.rows(numbers, points[cut])
                if seats:
                    labels[cut], distances[cut] = self._of_rows(rows)
            elif seats:
                for n in numbers:
                    measure = functools.partial(reader.validator.distance, n)
                    labels[n], distances[n] = self._of_object(points[n], measure)
        return Assignment(labels, distances, self._centers.ids)

    def to_each(self, reader: BatchReader, points: NDArray[Any]) -> Floats:
        """Check a caller's points, and measure each against every center."""
        block = self._block
        size = len(self._centers.seats)
        distances = np.empty((len(points), size))
        for start in range(0, len(points), self.piece):
            cut = slice(start, start + self.piece)
            numbers = range(len(points))[cut]
            if block is None:
                for n in numbers:
                    measure = functools.partial(reader.validator.distance, n)
                    distances[n] = self._measure_object(points[n], measure)
            else:
                rows = np.asarray(reader.rows(numbers, points[cut]), np.float64)
                block.measure_each(size, rows, len(rows), distances[cut])
                distances[cut] = block.space.metric.to_user_units(distances[cut])
        return distances

    def of_live(self, live: LivePoints, slots: Ints) -> tuple[Ints, Floats]:
        """The labels and distances of live points. There is a center, or none would be live."""
        metric = self._metric
        seats = self._centers.seats
        if isinstance(metric, str):
            return self._of_rows(live.points_at(slots))
        # A center is at distance 0 from itself, whatever rounding would make of that.
        own_label = {center.slot: label for label, center in enumerate(seats)}
        labels = np.empty(len(slots), np.int64)
        distances = np.zeros(len(slots))
        measure = functools.partial(checked_distance, metric)
        try:
            for index, slot in enumerate(slots.tolist()):
                if slot in own_label:
                    labels[index] = own_label[slot]
                    continue
                labels[index], distances[index] = self._of_object(live.space.objects[slot], measure)
        except Exception as error:
            live.space.note_failure(error)
            raise
        return labels, distances

    def _measure_object(self, point: Any, measure: Callable[[Any, Any], float]) -> Floats:
        """A point's distance to each center. `measure` finds what a compiled loop does not."""
        others = self._objects
        done = 0
        row = np.empty(len(others))
        if self._loop is not None:
            done = measure_objects(self._loop.address, point, others, len(others), row)
        if done < len(others):
            row[done:] = [measure(point, other) for other in others[done:]]
        return row

    def _of_object(self, point: Any, measure: Callable[[Any, Any], float]) -> tuple[int, float]:
        row = self._measure_object(point, measure)
        label = int(row.argmin())
        return label, row.item(label)

    def _of_rows(self, coordinates: NDArray[Any]) -> tuple[Ints, Floats]:
        rows = np.asarray(coordinates, np.float64)
        # One kernel call holds the interpreter lock throughout, so the block's scratch is safe.
        block = self._block
        count = len(rows)
        assert block is not None
        labels = np.empty(count, np.int64)
        distances = np.empty(count)
        block.find_nearest(len(self._centers.seats), rows, count, labels, distances)
        return labels, block.space.metric.to_user_units(distances)


@attrs.frozen
class Centers:
    """The centers at one moment, detached from their engine. Any thread may use it.

    Attributes:
        ids: The centers' ids, the fixed ones first.
        points: An array with a row for each, or a tuple under a metric of your own.
        update: How many updates the engine had applied.
    """

    ids: tuple[Any, ...]
    points: PointRows = attrs.field(eq=BY_VALUE)
    update: int
    _source: tuple[Options, CenterSet, Names | None] = attrs.field(eq=False, repr=False)

    def assign(self, points: Points) -> Assignment:
        """Find the nearest of these centers to each of the points, without waiting for the engine.

        Raises:
            InvalidPoint: A point cannot be used.
        """
        return run_directly(assign_in_steps(self, points), {})


def _tools_for(centers: Centers) -> tuple[NearestCenters, BatchReader]:
    options, center_set, columns = centers._source
    reader = BatchReader(PointValidator(options), [], center_set.dimension, columns)
    return NearestCenters(options, center_set), reader


def assign_in_steps(centers: Centers, points: Any) -> Operation[Assignment]:
    """`Centers.assign`, which yields None wherever other tasks should get a turn."""
    nearest, reader = _tools_for(centers)
    return nearest.assign(reader, points)


def distances_to_each(centers: Centers, points: NDArray[Any]) -> Floats:
    """A row for each point, with its distance to each center."""
    nearest, reader = _tools_for(centers)
    return nearest.to_each(reader, points)
