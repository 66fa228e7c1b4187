"""Puts points that have been checked in a store of their own, with no ids and no engine."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kcactors.metrics import MetricOption, metric_of
from kcactors.space.bits import count_ones
from kcactors.space.metric_space import MetricSpace


def space_of(metric: MetricOption, points: Any) -> MetricSpace:
    """At least one point, in the first slots. An array is used as it is, with no copy.

    They are a user's objects, or a C-ordered array of floats, or one of zeros and ones.
    """
    if callable(metric):
        space = MetricSpace(metric, 1, sample=points[0])
        space.objects.reserve(len(points))
        space.objects.set_many(0, points)
        return space
    has_bits = metric_of(metric).has_bits
    space = MetricSpace(metric, points.shape[1], "float64" if has_bits else points.dtype.name)
    space.store.borrow(_packed(points, space.dimension) if has_bits else points)
    return space


def _packed(bits: NDArray[Any], width: int) -> NDArray[np.float64]:
    """Rows in the form that `space.bits` describes."""
    rows = np.zeros((len(bits), width), "<u8")
    octets = np.packbits(bits, axis=1, bitorder="little")
    rows.view(np.uint8)[:, : octets.shape[1]] = octets
    packed = rows.astype(np.uint64, copy=False).view(np.float64)
    count_ones(packed, len(packed), width)
    return packed
