"""Time per update, beside farthest-first and the amortized setting."""

import functools

import numpy as np

import kcactors
from bench import baselines, data, replay, rerunning
from bench.replay import Scenario
from bench.report import duration, table

_TIMES, _QUALITY = ["Mean", "p99.9", "Maximum"], ["Radius", "Swaps per 1,000"]


class Runs:
    """Each scenario is run once, however many tables use it."""

    def __init__(self, quick):
        self.small, self.medium, self.large = (1000, 1500, 2500) if quick else (10**4, 10**5, 10**6)
        self.trace = functools.cache(replay.run_once if quick else replay.run)
        self.quick = quick

    @functools.cache  # noqa: B019
    def recomputes(self, points, n, k):
        return baselines.recompute_seconds(data.load(points, n), k)

    def recompute(self, points, n, k=50):
        return min(self.recomputes(points, n, k).values())

    def datasets(self):
        yield "uniform", "uniform", self.large
        yield "places", "places", self.medium
        yield "mixture, 384-D", "mixture", self.medium


def _times(seconds):
    return list(map(duration, [seconds.mean(), *np.quantile(seconds, [0.999, 1])]))


def _quality(trace):
    radius = "" if np.isnan(trace.radius) else f"{trace.radius:.2f}"
    return [radius, f"{1000 * trace.changed.mean():.2f}"]


def comparison(runs):
    rows = []
    for name, points, n in runs.datasets():
        for method, amortized in (("**kcactors**", False), ("amortized", True)):
            trace = runs.trace(Scenario(points, n, amortized=amortized))
            assert trace.level_0_builds, "the stream is too short to include the largest build"
            figures = *_times(trace.cpu), *_quality(trace), f"{trace.memory:.0f} B"
            rows.append([name, f"{n:,}", method, *figures])
        stream = data.load(points, n + Scenario(points, n).arrivals)
        on_change, swaps = rerunning.slide_on_change(stream, n, 50)
        rows.append(
            [name, f"{n:,}", rerunning.ON_CHANGE, *_times(on_change), 1, f"{swaps:.2f}", ""]
        )
        period = 500 if runs.quick else rerunning.PERIOD
        periodic, swaps, ratios = rerunning.slide_periodically(stream, n, 50, period)
        figures = *_times(periodic), f"{ratios.mean():.2f}", f"{swaps:.2f}", ""
        rows.append([name, f"{n:,}", rerunning.PERIODIC, *figures])
    return table(["Points", "n", "Method", *_TIMES, *_QUALITY, "Memory"], rows)


def recomputes(runs):
    rows = []
    for name, points, n in runs.datasets():
        ways = runs.recomputes(points, n, 50)
        rows.append([name, f"{n:,}", "; ".join(f"{way}: {duration(s)}" for way, s in ways.items())])
    return table(["Points", "n", "One traversal"], rows)


def growth(runs):
    rows = []
    sizes = [("uniform", "uniform", runs.small), *runs.datasets()]
    for name, points, n in (size for size in sizes if size[0] != "places"):
        for motion in ("sliding", "growing", "draining"):
            trace = runs.trace(Scenario(points, n, motion))
            extras = map(duration, (trace.cpu[1:].max(), trace.wall.max()))
            rows.append([name, f"{n:,}", motion, *_times(trace.cpu), *extras])
    return table(["Points", "n", "Motion", *_TIMES, "After the first", "Wall maximum"], rows)


def adversaries(runs):
    rows = []
    for name in kcactors.adversaries.ADVERSARIES:
        trace = replay.run_once(Scenario("uniform", runs.medium, name))
        work = f"{trace.work.mean():,.0f}", f"{trace.work.max():,}"
        rows.append([name, *work, *_quality(trace), f"{trace.stats.max_staleness:.3f}"])
    return table(["Adversary", "Mean work", "Most work", *_QUALITY, "Staleness"], rows)


def limits(runs):
    rows, cases = [], [(300_000, 3000), (10**6, 10_000)]
    for n, k in [(2500, 100)] if runs.quick else cases:
        trace = replay.in_fresh_process(replay.run_once, Scenario("uniform", n, k=k, span=0.14))
        extras = f"{trace.peak_bytes / 1e6:,.0f} MB", duration(trace.bootstrap_seconds)
        rows.append([f"{n:,}", f"{k:,}", *_times(trace.cpu), *_quality(trace), *extras])
    return table(["n", "k", *_TIMES, *_QUALITY, "Peak memory", "`bootstrap`"], rows)
