"""What a unit of work takes on this machine, to turn `time_budget` into units and back."""

import contextlib
import functools
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from kcactors.budget.costs import UnitCosts
from kcactors.options import Options
from kcactors.space.block import PointBlock
from kcactors.space.compiled_metric import any_loop, measure_objects
from kcactors.space.metric_space import MetricSpace, call_metric
from kcactors.space.object_column import object_array

# The calibration runs in the nearest cache. In many dimensions, the core's points fit in none.
_COLD_FACTOR, _WIDE_COLD_FACTOR, _WIDE_DIMENSION = 1.0, 2.5, 32
_USER_METRIC_FACTOR = 1.5
_OVERHEAD_SECONDS = 20e-6  # The Python that every update runs, which is not counted.
_CALLBACK_SECONDS = 2e-7  # The engine's own work around each call of a user's metric.
_FETCH_SECONDS = 1e-8  # The same for a compiled one, which must reach two objects.
_LOOP_POINTS = 64


def _best_time(action: Callable[[], object]) -> float:
    best = math.inf
    for _ in range(5):
        started = time.perf_counter()
        action()
        best = min(best, time.perf_counter() - started)
    return max(best, 1e-9)


@functools.cache
def _named_unit_seconds(metric: str, dimension: int) -> float:
    space = MetricSpace(metric, dimension)
    size, count = 256, max(1, 256 // dimension)
    block, rows = PointBlock(space, size), np.ones((count, dimension))
    labels, distances = np.empty(count, np.int64), np.empty(count)
    seconds = _best_time(lambda: block.find_nearest(size, rows, count, labels, distances))
    # Each query is also fetched and compared. Haversine's trigonometry would inflate that part.
    bookkeeping = 0 if space.metric.is_on_earth else UnitCosts.of(space).cache_miss // 4
    return seconds / (count * (size + bookkeeping))


def unit_seconds(options: Options, dimension: int, point: Any = None) -> float:
    """Time this machine. A user's metric is timed on the first point."""
    metric = options.metric
    if isinstance(metric, str):
        factor = np.interp(dimension, [2, _WIDE_DIMENSION], [_COLD_FACTOR, _WIDE_COLD_FACTOR])
        return float(factor) * _named_unit_seconds(metric, dimension)

    if (loop := any_loop(metric, point)) is not None:
        copies = object_array([point.copy()] * _LOOP_POINTS)
        out = np.empty(len(copies))
        if measure_objects(loop.address, point, copies, len(out), out) == len(out):
            seconds = _best_time(
                lambda: measure_objects(loop.address, point, copies, len(out), out)
            )
            return _USER_METRIC_FACTOR * (seconds / len(out) + _FETCH_SECONDS)

    def measure() -> None:
        # Some formulas fail on a point and itself, and take about as long to do so.
        with contextlib.suppress(Exception):
            call_metric(metric, point, point)

    return _USER_METRIC_FACTOR * (_best_time(measure) + _CALLBACK_SECONDS)


def units_in(seconds: float, unit: float) -> int:
    return max(1, math.floor(min(2.0**62, (seconds - _OVERHEAD_SECONDS) / unit)))


def seconds_for(units: int, unit: float) -> float:
    return (units + 1) * unit + _OVERHEAD_SECONDS
