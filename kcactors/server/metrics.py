"""The metrics port: Prometheus's page, and `/healthz`.

`/` has the metrics too, and `?name[]=NAME` keeps only that name's samples. A time within 1/16 below
a histogram's bound may be counted above it. After a failed commit the disk is tried once a second,
so health recovers even if no update comes.
"""

import contextlib
import math
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Sequence
from typing import Any

import trio
from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from kcactors.records import Latency, SourceStats
from kcactors.runtime.inner import LatencyHistogram
from kcactors.server.registry import Registry
from kcactors.server.traffic import TrafficMetrics
from kcactors.server.writer import Writer
from kcactors.storage import without_none

_QUANTILES = {"0.5": "p50", "0.9": "p90", "0.99": "p99", "0.999": "p999", "1": "max"}
_MICROSECONDS = (10, 25, 50, 100, 150, 250, 500, 750, 1000, 2500, 5000, 10_000, 100_000)
_SCRAPE_TIMEOUT = 10
_METRICS_PATHS, _HEALTH_PATH = ("", "/metrics"), "/healthz"  # Each may also end in a slash.
# The keys of these two tables are fields of `Stats`.
_COUNTERS = {
    "updates": "Insertions and deletions, evictions included",
    "swaps": "Centers replaced",
    "overruns": "Updates that passed the time budget or the work budget",
    "late": "Insertions dropped as too old, or as older than their ids' last reports",
}
_GAUGES = {
    "points": "Live points",
    "summary_size": "Points in the summary",
    "levels": "Layers of the summary",
    "staleness": "Greatest share of its points that a layer in use has lost",
    "max_staleness": "Greatest staleness so far",
    "max_work": "Units of work in the costliest update",
    "max_swaps": "Most centers replaced in one update",
    "overdue": "1 while points that are too old are still live",
    "required_budget": "Units of work in the worst conceivable update",
    "debt": "Units of required work that are put off for now",
    "guarantee_holds": "1 while the conditions of the proved factor on the radius hold",
}
_BY_SOURCE: dict[str, tuple[Any, str, Callable[[SourceStats], float | None]]] = {
    "connected": (GaugeMetricFamily, "1 while it has a connection", lambda one: one.connected),
    "failing": (GaugeMetricFamily, "1 while only bad records come", lambda one: bool(one.problem)),
    "last_record_age_seconds": (
        GaugeMetricFamily,
        "Time since a record was applied",
        lambda one: one.last_record_age,
    ),
    "records": (CounterMetricFamily, "Records applied", lambda one: one.records),
    "drops": (CounterMetricFamily, "Datagrams or producers turned away", lambda one: one.drops),
    "reconnections": (CounterMetricFamily, "Later connections", lambda one: one.reconnections),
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
    """The collectors that one page of metrics is made from."""

    def restricted_registry(self, names: Iterable[str]) -> Any:
        """Answer `?name[]=`. The stock filter misses collectors that do not list their names."""
        return _NamedMetrics(self, names)


class _EngineCollector(Collector):
    """Takes a reading at each scrape, from the scraper's thread."""

    def __init__(self, collections: Registry) -> None:
        self._collections, self._loop = collections, trio.lowlevel.current_trio_token()

    def collect(self) -> Iterator[Metric]:
        families: dict[str, Metric] = {}
        collections = trio.from_thread.run_sync(list, self._collections, trio_token=self._loop)
        for collection in collections:
            # The server's own engine has no label.
            label = without_none({"collection": collection.name})
            for family in self._of_one(collection.writer):
                samples = [one._replace(labels=one.labels | label) for one in family.samples]
                family.samples = []
                families.setdefault(family.name, family).samples += samples
        yield from families.values()
        named = sum(one.name is not None for one in collections)
        yield GaugeMetricFamily("kcactors_collections", "Named collections", named)

    def _of_one(self, writer: Writer) -> Iterator[Metric]:
        read, disk = writer.readings.whole, writer.disk
        solution, stats, done, _ = trio.from_thread.run(read, trio_token=self._loop)
        for name, meaning in _COUNTERS.items():
            yield CounterMetricFamily(f"kcactors_{name}", meaning, getattr(stats, name))
        for name, meaning in _GAUGES.items():
            yield GaugeMetricFamily(f"kcactors_{name}", meaning, getattr(stats, name))
        yield GaugeMetricFamily("kcactors_centers", "Centers", len(solution.ids))
        upper, lower = solution.upper_bound, solution.lower_bound
        yield GaugeMetricFamily("kcactors_upper_bound", "The radius is at most this", upper)
        yield GaugeMetricFamily("kcactors_lower_bound", "The optimum is at least this", lower)
        work = CounterMetricFamily("kcactors_work", "Units of work, by actor", labels=["actor"])
        for actor in ("scheduler", "levels", "transition", "core"):
            work.add_metric([actor], getattr(done, actor))
        yield work
        yield _summary("kcactors_update_seconds", "Time per update", stats.update_latency)
        yield _summary("kcactors_call_seconds", "Time per request that updates", stats.call_latency)
        updates, holds = trio.from_thread.run_sync(
            writer.readings.histograms, trio_token=self._loop
        )
        yield _histogram("kcactors_update_duration_seconds", "Own time per update", updates)
        yield _histogram("kcactors_hold_duration_seconds", "Holds of the event loop", holds)
        if stats.clock is not None:
            yield GaugeMetricFamily("kcactors_clock_seconds", "The clock of max_age", stats.clock)
        yield from _of_sources(stats.sources)
        failed = 0 if disk is None else disk.failed_commits
        yield CounterMetricFamily(
            "kcactors_failed_commits", "Commits that the disk refused", failed
        )


def _of_sources(sources: Sequence[SourceStats]) -> Iterator[Metric]:
    if not sources:
        return
    for name, (kind, meaning, read) in _BY_SOURCE.items():
        family = kind(f"kcactors_source_{name}", meaning, labels=["source"])
        for source in sources:
            if (value := read(source)) is not None:
                family.add_metric([source.name], value)
        yield family
    meaning, labels = "Lines and records that were not applied", ["source", "cause"]
    skipped = CounterMetricFamily("kcactors_source_skipped", meaning, labels=labels)
    for source in sources:
        for cause, count in source.skipped.items():
            skipped.add_metric([source.name, cause], count)
    yield skipped


def _summary(name: str, meaning: str, latency: Latency) -> Metric:
    times = Metric(name, f"{meaning}, since the start", "summary")
    for quantile, field in _QUANTILES.items():
        times.add_sample(name, {"quantile": quantile}, getattr(latency, field))
    times.add_sample(f"{name}_count", {}, latency.count)
    times.add_sample(f"{name}_sum", {}, latency.count * latency.mean)
    return times


def _histogram(name: str, meaning: str, times: LatencyHistogram) -> Metric:
    bounds = [microseconds / 1e6 for microseconds in _MICROSECONDS] + [math.inf]
    buckets = list(zip(map(floatToGoString, bounds), times.counts_within(bounds), strict=True))
    return HistogramMetricFamily(name, meaning, buckets, times.total)


def _with_routes(metrics_page: Any, collections: Registry) -> Callable[..., Any]:
    loop = trio.lowlevel.current_trio_token()

    def is_failing() -> bool:
        return not collections.is_healthy

    def route(environment: dict[str, Any], start_response: Callable[..., Any]) -> Any:
        path = environment["PATH_INFO"].removesuffix("/")
        if path in _METRICS_PATHS:
            return metrics_page(environment, start_response)
        if path != _HEALTH_PATH:
            status, body = "404 Not Found", b"there are only /metrics and /healthz\n"
        elif trio.from_thread.run_sync(is_failing, trio_token=loop):  # So the loop is running.
            status = "503 Service Unavailable"
            body = b"the state folder takes no updates; see the server's log\n"
        else:
            status, body = "200 OK", b"ok\n"
        start_response(status, [("Content-Type", "text/plain")])
        return [body]

    def answer(environment: dict[str, Any], start_response: Callable[..., Any]) -> Any:
        if environment["REQUEST_METHOD"] != "HEAD":
            return route(environment, start_response)
        started: list[Any] = []
        pieces = route(
            environment | {"REQUEST_METHOD": "GET"}, lambda *given: started.extend(given)
        )
        status, headers = started
        start_response(status, [*headers, ("Content-Length", str(sum(map(len, pieces))))])
        return []

    return answer


@contextlib.asynccontextmanager
async def serve_metrics(
    address: str, port: int, traffic: TrafficMetrics, collections: Registry
) -> AsyncIterator[int]:
    """Answer scrapes from threads for the length of the block, and give the port that is bound.

    Raises `OSError` if the address cannot be bound.
    """
    registry = _Registry()
    registry.register(traffic)
    registry.register(_EngineCollector(collections))
    ProcessCollector(registry=registry)
    server, _ = start_http_server(port, address, registry)
    server.set_app(_with_routes(server.get_app(), collections))
    # By default a scraper that stalls would keep its thread for ever.
    handler: Any = server.RequestHandlerClass
    server.RequestHandlerClass = type("Handler", (handler,), {"timeout": _SCRAPE_TIMEOUT})
    try:
        yield server.server_port
    finally:
        with trio.CancelScope(shield=True):
            await trio.to_thread.run_sync(server.shutdown)
        server.server_close()
