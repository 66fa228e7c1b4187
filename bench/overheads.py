"""What surrounds the updates: memory, bootstrap and start-up."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

import kcactors
from bench import data
from bench.replay import in_fresh_process, resident
from bench.report import duration, table

_FIRST_UPDATE = "import kcactors; kcactors.KCenter(50).insert(0, (0.0, 0.0))"

_OPENING = """
import time, trio, kcactors

async def main():
    times = [time.perf_counter()]

    async def bystander():
        while True:
            await trio.sleep(0.001)
            times.append(time.perf_counter())

    async with trio.open_nursery() as nursery:
        nursery.start_soon(bystander)
        async with open_engine(50) as engine:
            await engine.insert(0, (0.0, 0.0))
        await trio.sleep(0.002)
        nursery.cancel_scope.cancel()
    print(max(later - earlier for earlier, later in zip(times, times[1:])))

open_engine = kcactors.open_engine
trio.run(main)
"""


def memory_by_window(n):
    """Bytes per live point beyond its coordinates, after each of ten windows."""
    model, random, sizes = kcactors.KCenter(50, seed=0, window=n), np.random.default_rng(0), []
    before = resident()
    for window in range(10):
        for start in range(window * n, (window + 1) * n, 500):
            model.insert_many(range(start, start + 500), random.random((500, 2)))
        sizes.append(max(1, resident() - before - 16 * n) / n)
    return sizes


def bootstrap_seconds(n):
    points, model = data.load("uniform", n), kcactors.KCenter(50, seed=0)
    started = time.perf_counter()
    model.bootstrap(range(n), points)
    return time.perf_counter() - started


def _process_seconds(program, **environment):
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", program], check=True, env=os.environ | environment)
    return time.perf_counter() - started


def startup_seconds(quick):
    """A bare `import numba`, then the first update with kernels cached, and not."""
    bare, cached = (
        min(_process_seconds(program) for _ in range(1 if quick else 3))
        for program in ("import numba", _FIRST_UPDATE)
    )
    if quick:
        return bare, cached, np.nan
    with tempfile.TemporaryDirectory() as empty:
        return bare, cached, _process_seconds(_FIRST_UPDATE, NUMBA_CACHE_DIR=empty)


def _apart(runs, function, *arguments):
    return function(*arguments) if runs.quick else in_fresh_process(function, *arguments)


def section(runs):
    n = runs.small if runs.quick else runs.large // 5
    sizes = _apart(runs, memory_by_window, n)
    bare, cached, uncached = startup_seconds(runs.quick)
    stall = np.median(
        [float(subprocess.check_output([sys.executable, "-c", _OPENING])) for _ in range(3)]
    )
    rows = [
        [f"Memory after 4 windows of {n:,}, and after 10", f"{sizes[3]:.0f} B, {sizes[9]:.0f} B"],
        [
            f"`bootstrap` of {runs.large:,} points",
            duration(_apart(runs, bootstrap_seconds, runs.large)),
        ],
        ["A process that only imports numba", duration(bare)],
        ["One that makes a first update, with the kernels cached", duration(cached)],
        ["The same, compiling them", "" if runs.quick else duration(uncached)],
        ["Another trio task's longest wait while an engine opens, from the cache", duration(stall)],
    ]
    return table(["Figure", "Measured"], rows)
