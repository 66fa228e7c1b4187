"""Finds points' nearest centers, from a copy of the centers that needs no engine."""

import functools
import math
from typing import Any

import attrs
import numpy as np

from kcactors.annotations import PointRows, Points
from kcactors.budget.costs import UnitCosts
from kcactors.inputs.columns import Names
from kcactors.native import Floats, Ints
from kcactors.options import Options
from kcactors.records import BY_VALUE, Assignment
from kcactors.runtime.admission.reader import BatchReader
from kcactors.runtime.centers import CenterSet
from kcactors.runtime.messages import Operation
from kcactors.space.block import PointBlock, copy_rows, find_nearest
from kcactors.space.live_points import LivePoints
from kcactors.space.metrics import MetricSpace, checked_distance
from kcactors.space.store import NONE, PointStore
from kcactors.space.validation import PointValidator

_PIECE_POINTS = 1024  # Converting a list costs more than measuring it, however small k is.
_PIECE_COORDINATES = 1 << 17
_PIECE_CALLS = 1000  # Of a user's metric.


@functools.lru_cache(maxsize=16)
def _empty_space(metric: str, dimension: int) -> MetricSpace:
    return MetricSpace(metric, PointStore(dimension, "float64"))


class NearestCenters:
    """Measures points against one set of centers. Threads may share it."""

    def __init__(self, options: Options, centers: CenterSet) -> None:
        self._metric, self._centers, count = options.metric, centers, len(centers.seats)
        self._block: PointBlock | None = None
        self.piece = _PIECE_POINTS  # How many points to measure before the host needs a turn.
        if count and isinstance(self._metric, str):
            rows = np.array(centers.points(centers.seats), np.float64)
            self._block = PointBlock(_empty_space(self._metric, rows.shape[1]), count)
            copy_rows(self._block, rows, count)
            costs = UnitCosts.of(self._block.space)
            by_work = costs.units_per_yield // (count + 2 * costs.cache_miss)
            self.piece = max(1, min(self.piece, by_work, _PIECE_COORDINATES // rows.shape[1]))
        elif count:
            self.piece = max(1, _PIECE_CALLS // count)

    def assign(self, reader: BatchReader, points: Any) -> Operation[Assignment]:
        """Check a caller's points, and find their centers."""
        points, seats = reader.points(points), self._centers.seats
        labels, distances = np.full(len(points), NONE, np.int64), np.full(len(points), math.inf)
        for start in range(0, len(points), self.piece):
            if start:
                yield None
            cut = slice(start, start + self.piece)
            numbers = range(len(points))[cut]
            if isinstance(self._metric, str):
                rows = reader.rows(numbers, points[cut])
                if seats:
                    labels[cut], distances[cut] = self._of_rows(rows)
            elif seats:
                for n in numbers:
                    row = [reader.validator.distance(n, points[n], one.point) for one in seats]
                    labels[n], distances[n] = row.index(min(row)), min(row)
        return Assignment(labels, distances, self._centers.ids)

    def of_live(self, live: LivePoints, slots: Ints) -> tuple[Ints, Floats]:
        """The labels and distances of live points. There is a center, or none would be live."""
        metric, seats = self._metric, self._centers.seats
        if isinstance(metric, str):
            return self._of_rows(live.points_at(slots).astype(np.float64, copy=False))
        # A center is at distance 0 from itself, whatever rounding would make of that.
        own_label = {center.slot: label for label, center in enumerate(seats)}
        labels, distances = np.empty(len(slots), np.int64), np.zeros(len(slots))
        try:
            for index, slot in enumerate(slots.tolist()):
                if slot in own_label:
                    labels[index] = own_label[slot]
                    continue
                point = live.space.objects[slot]
                row = [checked_distance(metric, point, center.point) for center in seats]
                labels[index], distances[index] = row.index(min(row)), min(row)
        except Exception as error:
            live.space.note_failure(error)
            raise
        return labels, distances

    def _of_rows(self, rows: Floats) -> tuple[Ints, Floats]:
        # One kernel call holds the interpreter lock throughout, so the block's scratch is safe.
        block, count = self._block, len(rows)
        assert block is not None
        labels, distances = np.empty(count, np.int64), np.empty(count)
        find_nearest(block, len(self._centers.seats), rows, count, labels, distances)
        return labels, block.space.to_user_units(distances)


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
        options, centers, columns = self._source
        reader = BatchReader(PointValidator(options), [], centers.dimension, columns)
        steps = NearestCenters(options, centers).assign(reader, points)
        while True:
            try:
                next(steps)
            except StopIteration as end:
                assignment: Assignment = end.value
                return assignment
