"""A histogram of times, with 16 buckets to each doubling, in constant memory."""

import math

import numpy as np

from kcactors.native import Ints, Struct, export, lanes, routine, struct
from kcactors.records import Latency

_SHIFT = 48  # Leaves a double's exponent and four bits of its mantissa.
_FIRST = (1023 - 30) << 4  # About a nanosecond.
_BUCKETS = 46 << 4


@struct
class Histogram(Struct):
    counts: Ints
    total: float
    longest: float

    def __init__(self) -> None:
        self.counts = np.zeros(_BUCKETS, np.int64)

    def summary(self) -> Latency:
        running = np.cumsum(self.counts)
        count = int(running[-1])
        ranks = [math.ceil(share * count) for share in (0.5, 0.9, 0.99, 0.999)]
        edges = (np.searchsorted(running, ranks) + _FIRST + 1).astype(np.int64) << _SHIFT
        quantiles = np.minimum(edges.view(np.float64), self.longest).tolist()
        return Latency(count, self.total / max(count, 1), *quantiles, max=self.longest)  # type: ignore[misc]


@routine
def note_time(histogram: Histogram, seconds: float) -> None:
    bucket = (lanes.bits_of(seconds) >> _SHIFT) - _FIRST
    histogram.counts[0 if bucket < 0 else bucket if bucket < _BUCKETS else _BUCKETS - 1] += 1
    histogram.total += seconds
    if seconds > histogram.longest:
        histogram.longest = seconds


record_time = export(note_time)
