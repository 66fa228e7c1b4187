"""Time per update, beside a recompute and the amortized setting."""

import functools

import numpy as np

import kcactors
from bench import baselines, data, replay
from bench.replay import Scenario
from bench.report import duration, table

_HEADS = ["Mean", "p99", "p99.9", "Maximum", "Wall maximum", "Radius", "Swaps per 1,000"]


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


def _figures(trace):
    times = [trace.cpu.mean(), *np.quantile(trace.cpu, [0.99, 0.999, 1]), trace.wall.max()]
    radius = "" if np.isnan(trace.radius) else f"{trace.radius:.2f}"
    return [*map(duration, times), radius, f"{1000 * trace.changed.mean():.2f}"]


def comparison(runs):
    rows = []
    for name, points, n in runs.datasets():
        for method, amortized in (("**kcactors**", False), ("amortized", True)):
            trace = runs.trace(Scenario(points, n, amortized=amortized))
            extras = [f"{trace.memory:.0f} B", trace.level_0_builds]
            rows.append([name, f"{n:,}", method, *_figures(trace), *extras])
        ways = runs.recomputes(points, n, 50)
        fastest, seconds = min(ways, key=ways.get), duration(min(ways.values()))
        stream = data.load(points, n + (n // 4 if points in ("uniform", "places") else n // 50))
        swaps = f"{baselines.recompute_changes(stream, n, 50):.2f}"
        rows.append(
            [name, f"{n:,}", f"recompute ({fastest})", *[seconds] * 4, "", 1, swaps, "", ""]
        )
    return table(["Points", "n", "Method", *_HEADS, "Memory", "Builds of level 0"], rows)


def recomputes(runs):
    rows = []
    for name, points, n in runs.datasets():
        ways = runs.recomputes(points, n, 50)
        rows.append([name, f"{n:,}", "; ".join(f"{way}: {duration(s)}" for way, s in ways.items())])
    return table(["Points", "n", "One recompute"], rows)


def growth(runs):
    rows = []
    sizes = [("uniform", "uniform", runs.small), *runs.datasets()]
    for name, points, n in (size for size in sizes if size[0] != "places"):
        for motion in ("sliding", "growing", "draining"):
            trace = runs.trace(Scenario(points, n, motion))
            later = duration(trace.cpu[1:].max())
            rows.append([name, f"{n:,}", motion, *_figures(trace)[:5], later])
    return table(["Points", "n", "Motion", *_HEADS[:5], "Maximum after the first"], rows)


def adversaries(runs):
    rows = []
    for name in kcactors.adversaries.ADVERSARIES:
        trace = replay.run_once(Scenario("uniform", runs.medium, name))
        work = f"{trace.work.mean():,.0f}", f"{trace.work.max():,}"
        rows.append([name, *work, *_figures(trace)[5:], f"{trace.stats.max_staleness:.3f}"])
    return table(["Adversary", "Mean work", "Most work", *_HEADS[5:], "Staleness"], rows)


def limits(runs):
    rows, cases = [], [(300_000, 3000), (10**6, 10_000)]
    for n, k in [(2500, 100)] if runs.quick else cases:
        trace = replay.in_fresh_process(replay.run_once, Scenario("uniform", n, k=k, span=0.14))
        extras = f"{trace.peak_bytes / 1e6:,.0f} MB", duration(trace.bootstrap_seconds)
        rows.append([f"{n:,}", f"{k:,}", *_figures(trace), *extras])
    return table(["n", "k", *_HEADS, "Peak memory", "`bootstrap`"], rows)
