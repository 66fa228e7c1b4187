"""The figures that the project holds itself to, each beside its limit and its aim."""

import numpy as np

from bench import overheads
from bench.replay import Scenario, in_fresh_process
from bench.report import duration, table


def _rows(runs, apart):
    """Each is a name, the measured value, its limit, its aim, and what it came from."""

    def cpu(points, n, motion="sliding"):
        return runs.trace(Scenario(points, n, motion)).cpu

    large, medium = runs.large, runs.medium
    recompute = runs.recompute("uniform", large)
    yield (
        "Worst update / recompute, 2-D",
        cpu("uniform", large).max() / recompute,
        1 / 100,
        1 / 300,
        "",
    )
    yield (
        "Mean update / recompute, 2-D",
        cpu("uniform", large).mean() / recompute,
        1 / 1500,
        1 / 3000,
        "",
    )
    for motion in ("sliding", "growing", "draining"):
        ratio = cpu("uniform", large, motion).max() / cpu("uniform", runs.small, motion).max()
        yield f"Worst update, n={large:,} / n={runs.small:,}, {motion}", ratio, 3, 1.5, ""
    for name, points in runs.vectors.items():
        shares = cpu(points, medium) / runs.recompute(points, medium)
        yield f"Worst update / recompute, 384-D {name}", shares.max(), 1 / 100, 1 / 500, ""
        yield f"Mean update / recompute, 384-D {name}", shares.mean(), 1 / 2000, 1 / 10_000, ""

    direct, single, batched = apart(
        overheads.driver_seconds, medium, 1000 if runs.quick else 60_000
    )
    for name, seconds, limit, aim in (
        ("singly", single, 5, 2.5),
        ("batches of 1,000", batched, 1, 0.3),
    ):
        source = f"{duration(seconds)} / {duration(direct)}, n={medium:,}"
        yield f"Actors, {name} / single `KCenter` calls", seconds / direct, limit, aim, source
    n = runs.small if runs.quick else large // 2
    sizes = apart(overheads.memory_by_window, n)
    yield "Bytes per point beyond coordinates", max(sizes), 400, 200, f"ten windows of {n:,}"
    yield "Memory after 10 windows / after 4", sizes[9] / sizes[3], 1.2, 1.0, ""
    seconds = apart(overheads.bootstrap_seconds, large)
    yield (
        "`bootstrap` / recompute",
        seconds / recompute,
        50,
        20,
        f"{duration(seconds)}, n={large:,}",
    )
    bare, cached, uncached = overheads.startup_seconds(runs.quick)
    for name, seconds, limit, aim in (("cached", cached, 5, 4), ("not cached", uncached, 40, 20)):
        source = f"{duration(seconds)} / {duration(bare)}"
        yield f"First update / `import numba`, kernels {name}", seconds / bare, limit, aim, source


def _apart(runs):
    return (lambda function, *arguments: function(*arguments)) if runs.quick else in_fresh_process


def _number(value):
    return f"1/{1 / value:,.0f}" if 0 < value < 0.02 else f"{value:.3g}"


def section(runs):
    rows = []
    for name, value, limit, aim, source in _rows(runs, _apart(runs)):
        verdict = (
            "aim" if round(value / aim, 2) <= 1 else "limit" if value <= limit else "**neither**"
        )
        rows.append([name, *map(_number, (value, limit, aim)), verdict, source])
    return table(["Figure", "Measured", "Limit", "Aim", "Meets", "From"], rows)


def turns(runs):
    rows = [
        [f"`{name}`", duration(waits.sum()), *map(duration, np.quantile(waits, [0.5, 0.99, 1]))]
        for name, waits in _apart(runs)(overheads.host_waits, runs.large).items()
    ]
    return table(["Call", "It takes", "Median wait", "p99 wait", "Longest wait"], rows)
