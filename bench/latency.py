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
    for motion in ("sliding", "growing", "draining"):
        for n in (runs.small, runs.large):
            trace = runs.trace(Scenario("uniform", n, motion))
            rows.append([motion, f"{n:,}", *_figures(trace)[:5], duration(trace.cpu[1:].max())])
    return table(["Motion", "n", *_HEADS[:5], "Maximum after the first"], rows)


def adversaries(runs):
    """Their times are in the comparison with release 0.1."""
    rows = []
    for name in kcactors.adversaries.ADVERSARIES:
        trace = replay.run_once(Scenario("uniform", runs.medium, name))
        work = f"{trace.work.mean():,.0f}", f"{trace.work.max():,}"
        rows.append([name, *work, *_figures(trace)[5:], f"{trace.stats.max_staleness:.3f}"])
    return table(["Adversary", "Mean work", "Most work", *_HEADS[5:], "Staleness"], rows)


def units(runs):
    """What a unit costs in the updates that matter, and whether `time_budget` holds."""
    rows = []
    cases = [(name, Scenario(points, n)) for name, points, n in runs.datasets()]
    for name, scenario in [
        *cases,
        ("center adversary", Scenario("uniform", runs.medium, "center")),
    ]:
        trace = runs.trace(scenario)
        heavy = trace.work >= np.quantile(trace.work, 0.99)
        low, middle, high = np.quantile(
            1e9 * trace.cpu[heavy] / trace.work[heavy], [0.05, 0.5, 0.95]
        )
        allowed = trace.stats.required_time
        rows.append(
            [
                name,
                f"{low:.2f}, {middle:.2f}, {high:.2f}",
                f"{trace.work.max():,}",
                f"{trace.stats.required_budget:,}",
                duration(allowed),
                f"{1000 * (trace.wall > allowed).mean():.3f}",
            ]
        )
    heads = ["Points", "ns per unit: p5, p50, p95", "Most work", "Least work_budget"]
    return table([*heads, "Least time_budget", "Overruns of it per 1,000"], rows)


def limits(runs):
    rows, cases = [], [(300_000, 3000), (10**6, 10_000)]
    for n, k in [(2500, 100)] if runs.quick else cases:
        trace = replay.in_fresh_process(replay.run_once, Scenario("uniform", n, k=k, span=0.14))
        extras = f"{trace.peak_bytes / 1e6:,.0f} MB", duration(trace.bootstrap_seconds)
        rows.append([f"{n:,}", f"{k:,}", *_figures(trace), *extras])
    return table(["n", "k", *_HEADS, "Peak memory", "`bootstrap`"], rows)
