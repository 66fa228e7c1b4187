"""Times the engine's *holds*: each stretch from getting the event loop to giving it back."""

from time import perf_counter

from kcactors.runtime.accounting.latency import LatencyHistogram


class HoldTimer:
    """An async driver tells it of each wait. The engine's *own time* is the clock less `away`."""

    __slots__ = ("_since", "away", "latency")

    def __init__(self) -> None:
        self.latency = LatencyHistogram()
        self.away = 0.0  # In seconds, in all.
        self._since = perf_counter()

    def begin(self) -> None:
        now = perf_counter()
        self.away += now - self._since
        self._since = now

    def end(self) -> None:
        now = perf_counter()
        self.latency.add(now - self._since)
        self._since = now
