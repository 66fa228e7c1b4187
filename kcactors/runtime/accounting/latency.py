"""A histogram of times in constant memory."""

import math

import numpy as np

from kcactors.native import Floats, Ints, Struct, export, lanes, routine, struct
from kcactors.records import Latency

_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023  # Of a double.
_LEAST_EXPONENT, _DOUBLINGS = -30, 46  # From about a nanosecond to 18 hours.


@struct
class LatencyHistogram(Struct):
    """Has 2**`bits` buckets to each doubling. A time's bucket is the top of its binary form."""

    counts: Ints
    shift: int
    first_bucket: int
    buckets: int
    total: float
    longest: float

    def __init__(self, bits: int = 4) -> None:
        self.shift, self.buckets = _MANTISSA_BITS - bits, _DOUBLINGS << bits
        self.first_bucket = (_EXPONENT_BIAS + _LEAST_EXPONENT) << bits
        self.counts = np.zeros(self.buckets, np.int64)

    def upper_edges(self, buckets: Ints) -> Floats:
        """The time at which each of the buckets ends."""
        return ((buckets + self.first_bucket + 1).astype(np.int64) << self.shift).view(np.float64)

    def summary(self) -> Latency:
        """The count, the mean, the maximum, and quantiles rounded up to a bucket's edge."""
        running = np.cumsum(self.counts)
        count = int(running[-1])
        ranks = [math.ceil(share * count) for share in (0.5, 0.9, 0.99, 0.999)]
        edges = self.upper_edges(np.searchsorted(running, ranks))
        p50, p90, p99, p999 = np.minimum(edges, self.longest).tolist()
        return Latency(count, self.total / max(count, 1), p50, p90, p99, p999, self.longest)


@routine
def add_time(histogram: LatencyHistogram, seconds: float) -> None:
    bucket = (lanes.bits_of(seconds) >> histogram.shift) - histogram.first_bucket
    last = histogram.buckets - 1
    histogram.counts[0 if bucket < 0 else bucket if bucket < last else last] += 1
    histogram.total += seconds
    if seconds > histogram.longest:
        histogram.longest = seconds


record_time = export(add_time)
