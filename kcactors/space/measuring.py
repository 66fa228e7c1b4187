"""Compiles each metric's own functions into the loops that kernels run.

A metric's *kind* is its index in `KINDS`. Each switch at the end takes a kind, and runs that
metric's loop. Metrics that share a function share the loop too.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba

from kcactors.metrics import NAMED
from kcactors.metrics.base import BitMetric, CoordinateMetric, Metric, UserMetric, add_square
from kcactors.native import Floats, lanes, routine
from kcactors.native.lanes import LANES, Strip, Vector
from kcactors.native.switch import switch
from kcactors.space.bits import pack

KINDS: list[Metric] = [*NAMED.values(), UserMetric()]

_inline = numba.njit(inline="always")  # The function then takes numbers and vectors alike.
add_squares = _inline(add_square)


def kind_of(metric: Metric) -> int:
    return [one.name for one in KINDS].index(metric.name)


def _fold_tile(fold: Any) -> Any:
    def loop(tile: Floats, query: Floats, width: int) -> Vector:
        total = lanes.splat(0.0)
        for axis in range(width):
            total = fold(total, lanes.load(tile, axis * LANES), query[axis])
        return total

    return loop


def _fold_strip(fold: Any) -> Any:
    def loop(tile: Floats, source: Floats, lane: int, width: int) -> Strip:
        total = lanes.splat_strip(0.0)
        for axis in range(width):
            total = fold(total, lanes.load_strip(tile, axis * LANES), source[axis * LANES + lane])
        return total

    return loop


def _fold_lane(fold: Any) -> Any:
    def loop(tile: Floats, lane: int, query: Floats, width: int) -> float:
        total = 0.0
        for axis in range(width):
            total = fold(total, tile[axis * LANES + lane], query[axis])
        return total

    return loop


def _count_tile(of_counts: Any) -> Any:
    def loop(tile: Floats, query: Floats, width: int) -> Vector:
        words = width - 1
        common = lanes.splat(0.0)
        for word in range(words):
            if lanes.bits_of(query[word]):  # Many words of a fingerprint are empty.
                common = lanes.add_common_bits(common, lanes.load(tile, word * LANES), query[word])
        common = lanes.from_counts(common)
        return of_counts(common, lanes.load(tile, words * LANES) + query[words] - common)

    return loop


def _count_lane(of_counts: Any) -> Any:
    def loop(tile: Floats, lane: int, query: Floats, width: int) -> float:
        words = width - 1
        common = 0
        for word in range(words):
            shared = lanes.bits_of(tile[word * LANES + lane]) & lanes.bits_of(query[word])
            common += lanes.count_bits(shared)
        return float(of_counts(common, tile[words * LANES + lane] + query[words] - common))

    return loop


def _admit_row(admits: Any) -> Any:
    def loop(rows: Floats, start: int, dimension: int) -> bool:
        is_admitted = True
        for axis in range(dimension):
            is_admitted &= admits(rows[start + axis], axis)
        return is_admitted

    return loop


@functools.cache
def _compile(make_loop: Callable[[Any], Any], function: Callable[..., Any]) -> Any:
    loop = make_loop(_inline(function))
    # Machine code from several processes is linked by name, so each loop needs one of its own.
    loop.__qualname__ = f"{make_loop.__name__}.{function.__qualname__}"
    return routine(loop)


def _distance_loops(folding: Any, counting: Any) -> list[Any]:
    loops: list[Any] = [None] * len(KINDS)  # `PointBlock` calls a user's metric itself.
    for kind, metric in enumerate(KINDS):
        if isinstance(metric, CoordinateMetric):
            loops[kind] = _compile(folding, metric.fold)
        elif isinstance(metric, BitMetric) and counting is not None:
            loops[kind] = _compile(counting, metric.of_counts)
    return loops


def _pack_in_place(point: Floats, dimension: int) -> None:
    pack(point, 0, dimension, point)


_embedding = functools.cache(routine)

# The distances, with no root, from a query to all points of a tile, or to the one in a lane.
to_tile = switch(_distance_loops(_fold_tile, _count_tile))
to_lane = switch(_distance_loops(_fold_lane, _count_lane))
# From one lane of a tile to a strip. The core needs it only in few dimensions, so never for bits.
to_strip = switch(_distance_loops(_fold_strip, None))
admits_row = switch([_compile(_admit_row, metric.admits) for metric in KINDS])
embed = switch([_embedding(_pack_in_place if one.has_bits else one.embed) for one in KINDS])
