"""A histogram of times in constant memory."""

import math
from collections.abc import Sequence

import numpy as np

from kcactors.native import Floats, Ints, Struct, kernel, lanes, struct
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
        self.shift = _MANTISSA_BITS - bits
        self.buckets = _DOUBLINGS << bits
        self.first_bucket = (_EXPONENT_BIAS + _LEAST_EXPONENT) << bits
        self.counts = np.zeros(self.buckets, np.int64)

    def _ends(self, buckets: Ints) -> Floats:
        return ((buckets + self.first_bucket + 1).astype(np.int64) << self.shift).view(np.float64)

    def _upper_edges(self, buckets: Ints) -> Floats:
        """The time at which each of the buckets ends, or the longest time if that is less."""
        return np.minimum(self._ends(buckets), self.longest)

    def quantile(self, share: float) -> float:
        """The time within which `share` of the times fall, rounded up to a bucket's edge."""
        running = np.cumsum(self.counts)
        bucket = np.searchsorted(running, [math.ceil(share * running[-1])])
        return float(self._upper_edges(bucket)[0])

    def counts_within(self, bounds: Sequence[float]) -> list[int]:
        """How many times are known to be at most each bound. Those just below one may be missed."""
        whole_buckets = np.searchsorted(self._ends(np.arange(self.buckets)), bounds, side="right")
        counts: list[int] = np.append(0, np.cumsum(self.counts))[whole_buckets].tolist()
        return counts

    def tail(self) -> list[tuple[float, int]]:
        """The edges of the buckets in use, each with the count in that bucket or a later one."""
        used = np.flatnonzero(self.counts)
        remaining = np.cumsum(self.counts[::-1])[::-1]
        return list(zip(self._upper_edges(used).tolist(), remaining[used].tolist(), strict=True))

    def summary(self) -> Latency:
        running = np.cumsum(self.counts)
        count = int(running[-1])
        ranks = [math.ceil(share * count) for share in (0.5, 0.9, 0.99, 0.999)]
        p50, p90, p99, p999 = self._upper_edges(np.searchsorted(running, ranks)).tolist()
        return Latency(count, self.total / max(count, 1), p50, p90, p99, p999, self.longest)

    @kernel
    def add(self, seconds: float) -> None:
        bucket = (lanes.bits_of(seconds) >> self.shift) - self.first_bucket
        last = self.buckets - 1
        self.counts[0 if bucket < 0 else bucket if bucket < last else last] += 1
        self.total += seconds
        if seconds > self.longest:
            self.longest = seconds
