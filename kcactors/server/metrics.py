"""Prometheus metrics. Labels come from fixed sets, and never from what a client sent."""

import contextlib
import functools
from collections.abc import AsyncIterator, Iterable, Iterator
from typing import Any

import trio
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    start_http_server,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from kcactors.protocol.codes import code_of
from kcactors.records import Solution, Stats
from kcactors.runtime.engine import Engine

_BUCKETS = [step * 10.0**power for power in range(-4, 1) for step in (1, 2.5, 5)]
_QUANTILES = {"0.5": "p50", "0.9": "p90", "0.99": "p99", "0.999": "p999", "1": "max"}
_SCRAPE_TIMEOUT = 10
# The keys of these two tables are fields of `Stats`.
_COUNTERS = {
    "updates": "Insertions and deletions, evictions included",
    "swaps": "Centers replaced",
    "overruns": "Updates that took longer than the time budget",
    "late": "Insertions dropped because they were already too old",
}
_GAUGES = {
    "points": "Live points",
    "summary_size": "Points in the summary",
    "levels": "Layers of the summary",
    "staleness": "Greatest share of its points that a layer in use has lost",
    "max_staleness": "Greatest staleness so far",
    "max_work": "Units of work in the costliest update",
    "max_swaps": "Most centers replaced in one update",
    "required_budget": "Units of work that the guarantees may need in one update",
}


class _NamedMetrics(Collector):
    """The part of a registry that a scrape asks for with `?name[]=`.

    A sample's name selects the samples of that name, as in Prometheus's own clients. A family's
    name that no sample has, such as that of a histogram, selects the whole family.
    """

    def __init__(self, source: Collector, names: Iterable[str]) -> None:
        self._source, self._names = source, set(names)

    def collect(self) -> Iterator[Metric]:
        for family in self._source.collect():
            names = self._names
            if family.name in names and all(s.name != family.name for s in family.samples):
                yield family
            elif samples := [sample for sample in family.samples if sample.name in names]:
                part = Metric(family.name, family.documentation, family.type)
                part.samples = samples
                yield part


class _Registry(CollectorRegistry):
    def restricted_registry(self, names: Iterable[str]) -> Any:
        """Answer `?name[]=`. The stock filter misses collectors that do not list their names."""
        return _NamedMetrics(self, names)


class TrafficMetrics:
    """Counts connections, replies and refusals. Its registry is the one that is served."""

    def __init__(self) -> None:
        self.registry = registry = _Registry()
        self.connections = Gauge("kcactors_connections", "Open connections", registry=registry)
        self._refusals = Counter(
            "kcactors_refusals", "Refusals, by error code", ["code"], registry=registry
        )
        replies = Histogram(
            "kcactors_request_seconds",
            "Time from parsing a request to having its reply, queueing and commit included",
            ["op"],
            registry=registry,
            buckets=[round(bound, 6) for bound in _BUCKETS],
        )
        self._histogram_of = functools.cache(replies.labels)

    def count_reply(self, op: str, seconds: float) -> None:
        """Record that a request succeeded, `seconds` after it was parsed."""
        self._histogram_of(op).observe(seconds)

    def count_refusal(self, error: Exception) -> None:
        """Record a refusal under its code."""
        self._refusals.labels(code_of(error)).inc()


class _EngineCollector(Collector):
    """Asks the engine at each scrape, from the scraper's thread."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._loop = engine, trio.lowlevel.current_trio_token()

    async def _read(self) -> tuple[Stats, Solution]:
        return await self._engine.stats(), await self._engine.solution()

    def collect(self) -> Iterator[Metric]:
        stats, solution = trio.from_thread.run(self._read, trio_token=self._loop)
        for name, meaning in _COUNTERS.items():
            yield CounterMetricFamily(f"kcactors_{name}", meaning, getattr(stats, name))
        for name, meaning in _GAUGES.items():
            yield GaugeMetricFamily(f"kcactors_{name}", meaning, getattr(stats, name))
        yield GaugeMetricFamily("kcactors_centers", "Centers", len(solution.ids))
        upper, lower = solution.upper_bound, solution.lower_bound
        yield GaugeMetricFamily("kcactors_upper_bound", "The radius is at most this", upper)
        yield GaugeMetricFamily("kcactors_lower_bound", "The optimum is at least this", lower)
        work = CounterMetricFamily("kcactors_work", "Units of work, by actor", labels=["actor"])
        done = self._engine.work_done()
        for actor in ("scheduler", "levels", "transition", "core"):
            work.add_metric([actor], getattr(done, actor))
        yield work
        latency = stats.update_latency
        times = Metric("kcactors_update_seconds", "Time per update, since the start", "summary")
        for quantile, name in _QUANTILES.items():
            times.add_sample(times.name, {"quantile": quantile}, getattr(latency, name))
        times.add_sample(f"{times.name}_count", {}, latency.count)
        times.add_sample(f"{times.name}_sum", {}, latency.count * latency.mean)
        yield times


@contextlib.asynccontextmanager
async def serve_metrics(
    address: str, port: int, traffic: TrafficMetrics, engine: Engine
) -> AsyncIterator[int]:
    """Answer scrapes from threads for the length of the block, and give the port that is bound.

    Raises `OSError` if the address cannot be bound.
    """
    traffic.registry.register(_EngineCollector(engine))
    ProcessCollector(registry=traffic.registry)
    server, _ = start_http_server(port, address, traffic.registry)
    # By default a scraper that stalls would keep its thread for ever.
    handler: Any = server.RequestHandlerClass
    server.RequestHandlerClass = type("Handler", (handler,), {"timeout": _SCRAPE_TIMEOUT})
    try:
        yield server.server_port
    finally:
        with trio.CancelScope(shield=True):
            await trio.to_thread.run_sync(server.shutdown)
        server.server_close()
