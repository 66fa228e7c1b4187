"""Each update's budget, and what a unit of it takes on this machine."""

import contextlib
import functools
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kcactors.core.tariff import Tariff
from kcactors.options import Options
from kcactors.space.metrics import HAVERSINE, Space, kind_of
from kcactors.space.panel import Panel, match
from kcactors.space.prices import Prices
from kcactors.space.store import Store
from kcactors.summary.sizing import Sizing
from kcactors.summary.transition import step_price, update_price

# The calibration runs in a warm cache and an update may not; calls and messages are not counted.
_COLD_FACTOR = 1.5
_OVERHEAD_SECONDS = 100e-6


class Reserve(NamedTuple):
    """The work that the guarantees may need in one update with a summary of m − k points."""

    others: int  # The scheduler, the levels and the transition controller.
    core: float
    per_row: float

    @classmethod
    def of(cls, options: Options, sizing: Sizing, tariff: Tariff, levels: int) -> "Reserve":
        prices, steps = sizing.prices, sizing.most_steps(levels)
        others = scheduler_price(options, prices) + update_price(prices, levels)
        if options.tuning.sparsify:
            others += sizing.level_reserve(levels) + steps * step_price(prices)
        else:
            steps = 0
        swaps = options.tuning.max_swaps or steps + 3
        return cls(others, *tariff.required(steps, swaps))


def scheduler_price(options: Options, prices: Prices) -> int:
    """To check a point, index it and store it; under max_age, also to sift a heap."""
    return prices.chase * (8 if options.max_age is None else 40)


def _best_time(action: Callable[[], object]) -> float:
    best = math.inf
    for _ in range(5):
        started = time.perf_counter()
        action()
        best = min(best, time.perf_counter() - started)
    return max(best, 1e-9)


@functools.cache
def _named_unit_seconds(metric: str, dimension: int) -> float:
    space = Space(metric, Store(dimension, "float64"))
    size, count = 256, max(1, 256 // dimension)
    panel, rows = Panel(space, size), np.ones((count, dimension))
    slots, labels = np.full(count, -1, np.int64), np.empty(count, np.int64)
    seconds = _best_time(lambda: match(panel, size, slots, rows, count, labels, np.empty(count)))
    bookkeeping = 0 if kind_of(metric) == HAVERSINE else Prices.of(space).chase // 4
    return seconds / (count * (size + bookkeeping))


def unit_seconds(options: Options, dimension: int, point: Any = None) -> float:
    """Time this machine. A user's metric is timed on the first point."""
    metric = options.metric
    if isinstance(metric, str):
        return _COLD_FACTOR * _named_unit_seconds(metric, dimension)

    def measure() -> None:
        # Some formulas fail on a point and itself, and take about as long to do so.
        with contextlib.suppress(Exception):
            metric(point, point)

    return _COLD_FACTOR * (_best_time(measure) + 2e-7)


def units_in(seconds: float, unit: float) -> int:
    return max(1, math.floor(min(2.0**62, (seconds - _OVERHEAD_SECONDS) / unit)))


def seconds_for(units: int, unit: float) -> float:
    return (units + 1) * unit + _OVERHEAD_SECONDS
