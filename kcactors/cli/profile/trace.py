"""What a profile keeps of its updates, in memory that does not grow with their number."""

import math
from collections.abc import Sequence

import attrs

from kcactors.records import Work
from kcactors.runtime.accounting.latency import LatencyHistogram

ACTORS = tuple(field.name for field in attrs.fields(Work))
QUANTILES = {"p50": 0.5, "p90": 0.9, "p99": 0.99, "p999": 0.999}

_MAX_SPANS = 600


@attrs.define
class TraceSpan:
    """The totals and extremes of some consecutive updates."""

    end: int = 0
    count: int = 0
    total_seconds: float = 0.0
    max_seconds: float = 0.0
    swaps: int = 0
    peak_work: Sequence[int] = (0,) * len(ACTORS)
    """The work of the costliest update, by actor."""
    peak_budget: int = 0
    overruns: int = 0
    """Of either budget."""
    max_debt: int = 0
    bounds: tuple[float, float] = (0.0, 0.0)

    def extend(self, later: "TraceSpan") -> None:
        self.end, self.bounds = later.end, later.bounds
        self.count += later.count
        self.total_seconds += later.total_seconds
        self.max_seconds = max(self.max_seconds, later.max_seconds)
        self.swaps += later.swaps
        self.overruns += later.overruns
        self.max_debt = max(self.max_debt, later.max_debt)
        if sum(later.peak_work) >= sum(self.peak_work):
            self.peak_work, self.peak_budget = later.peak_work, later.peak_budget


@attrs.define(eq=False)
class Trace:
    """The measurements of a run: totals, a histogram of times, and at most 600 spans.

    The spans cover every update once, in order, and all but the last have the same length.
    `UpdateTimer` writes it; `Findings` and the charts read it.
    """

    time_budget: float | None
    work_budget: int | None
    cpu_only: bool = False
    overall: TraceSpan = attrs.Factory(TraceSpan)
    spans: list[TraceSpan] = attrs.Factory(list)
    """The run in order, at a resolution that halves as the run grows."""
    work_by_actor: list[int] = attrs.Factory(lambda: [0] * len(ACTORS))
    max_cpu_seconds: float = 0.0
    """Leaves out the time that the system gave to other programs."""
    slowest_call: tuple[float, int] = (0.0, 0)
    """Its time, and how many updates it made."""
    over_time: int = 0
    over_work: int = 0
    last_overrun: int = 0
    """The number of that update."""
    # With 128 buckets to each doubling, a quantile is rounded up by under 1%.
    histogram: LatencyHistogram = attrs.Factory(lambda: LatencyHistogram(bits=7))
    _span_updates: int = 1

    @property
    def time_label(self) -> str:
        return "processor time per update" if self.cpu_only else "time per update"

    def add_call(self, seconds: float, updates: int) -> None:
        self.slowest_call = max(self.slowest_call, (seconds, updates))

    def add_cpu_time(self, seconds: float) -> None:
        self.max_cpu_seconds = max(self.max_cpu_seconds, seconds)

    def add(self, seconds: float, work: Sequence[int], budget: int, swaps: int, debt: int) -> bool:
        """Record one update, and return whether it ended a span."""
        is_late = seconds > (self.time_budget or math.inf)
        is_costly = sum(work) > min(budget, self.work_budget or math.inf)
        number, overruns = self.overall.count + 1, int(is_late or is_costly)
        update = TraceSpan(number, 1, seconds, seconds, swaps, work, budget, overruns, debt)
        self.overall.extend(update)
        self.work_by_actor = [a + b for a, b in zip(self.work_by_actor, work, strict=True)]
        self.over_time += is_late
        self.over_work += is_costly
        self.last_overrun = number if overruns else self.last_overrun
        self.histogram.add(seconds)
        if self.spans and self.spans[-1].count < self._span_updates:
            self.spans[-1].extend(update)
        else:
            if len(self.spans) == _MAX_SPANS:
                self._merge_span_pairs()
            self.spans.append(update)
        return self.spans[-1].count == self._span_updates

    def _merge_span_pairs(self) -> None:
        for earlier, later in zip(self.spans[::2], self.spans[1::2], strict=True):
            earlier.extend(later)
        self.spans = self.spans[::2]
        self._span_updates *= 2

    def latency(self) -> dict[str, float]:
        return {
            "mean": self.overall.total_seconds / max(self.overall.count, 1),
            **{name: self.histogram.quantile(share) for name, share in QUANTILES.items()},
            "max": self.overall.max_seconds,
        }
