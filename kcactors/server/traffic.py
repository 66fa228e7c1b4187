"""Counts what clients do. Labels come from fixed sets, and never from what a client sent."""

import bisect
import itertools
import time
from collections.abc import Iterator

import attrs
from prometheus_client import Counter, Gauge
from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from kcactors.protocol.codes import code_of

_BUCKETS = [round(step * 10.0**power, 6) for power in range(-4, 1) for step in (1, 2.5, 5)]
_REQUEST_SECONDS = "kcactors_request_seconds"


@attrs.define
class _Histogram:
    """Counts of times, in Prometheus's buckets."""

    counts: list[int] = attrs.Factory(lambda: [0] * (len(_BUCKETS) + 1))
    total: float = 0.0
    created: float = attrs.Factory(time.time)


class TrafficMetrics(Collector):
    """Counts connections, replies and refusals.

    It keeps the replies' histograms itself, since the library's take longer than a request does.
    """

    def __init__(self) -> None:
        self.connections = Gauge("kcactors_connections", "Open connections", registry=None)
        self._refusals = Counter(
            "kcactors_refusals", "Refusals, by error code", ["code"], registry=None
        )
        self._replies: dict[str, _Histogram] = {}

    def count_reply(self, op: str, seconds: float) -> None:
        """Record that a request succeeded, `seconds` after it was parsed."""
        histogram = self._replies.get(op) or self._replies.setdefault(op, _Histogram())
        histogram.counts[bisect.bisect_left(_BUCKETS, seconds)] += 1
        histogram.total += seconds

    def count_refusal(self, error: Exception) -> None:
        """Record a refusal under its code."""
        self._refusals.labels(code_of(error)).inc()

    def collect(self) -> Iterator[Metric]:
        yield from self.connections.collect()
        yield from self._refusals.collect()
        meaning = "Time from parsing a request to having its reply, queueing and commit included"
        family = HistogramMetricFamily(_REQUEST_SECONDS, meaning, labels=["op"])
        bounds = [*map(str, _BUCKETS), "+Inf"]
        for op, histogram in list(self._replies.items()):
            running = itertools.accumulate(histogram.counts)
            family.add_metric([op], list(zip(bounds, running, strict=True)), histogram.total)
            family.add_sample(f"{_REQUEST_SECONDS}_created", {"op": op}, histogram.created)
        yield family
