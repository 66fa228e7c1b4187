"""A histogram of times, from which a profile takes its quantiles."""

import collections
import math

_BIN_RATIO = 1.01
_LEAST_SECONDS = 1e-9


class TimeHistogram:
    """Counts times in bins that are each 1% wider than the last. The greatest is kept exactly."""

    def __init__(self) -> None:
        self._bins = collections.Counter[int]()
        self._count, self._greatest = 0, 0.0

    def add(self, seconds: float) -> None:
        self._bins[math.ceil(math.log(max(seconds, _LEAST_SECONDS), _BIN_RATIO))] += 1
        self._count += 1
        self._greatest = max(self._greatest, seconds)

    def tail(self) -> list[tuple[float, int]]:
        """Times in rising order, rounded up by at most 1%, each with the count at or above it."""
        steps, remaining = [], self._count
        for index in sorted(self._bins):
            steps.append((min(_BIN_RATIO**index, self._greatest), remaining))
            remaining -= self._bins[index]
        return steps

    def quantile(self, share: float) -> float:
        slower = self._count - math.ceil(share * self._count)
        return max((seconds for seconds, count in self.tail() if count > slower), default=0.0)
