"""Times the engine's *holds*: each stretch from getting the event loop to giving it back."""

from kcactors.native import Struct, kernel, struct
from kcactors.runtime.accounting.latency import LatencyHistogram


@struct
class HoldTimer(Struct):
    """An async driver tells it of each wait. The engine's *own time* is the clock less `away`."""

    latency: LatencyHistogram
    away: float  # In seconds, in all.
    since: float

    def __init__(self) -> None:
        self.latency = LatencyHistogram()

    @kernel
    def begin(self, now: float) -> None:
        self.away += now - self.since
        self.since = now

    @kernel
    def end(self, now: float) -> None:
        self.latency.add(now - self.since)
        self.since = now
