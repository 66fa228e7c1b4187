"""What surrounds the updates: the actors, memory, bootstrap, start-up, and the host's turns."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import trio

import kcactors
from bench import data
from bench.replay import resident

_FIRST_UPDATE = "import kcactors; kcactors.KCenter(50).insert(0, (0.0, 0.0))"


def driver_seconds(n, updates):
    """Per update: single `KCenter` calls, and then the actors, singly and in batches."""
    points = data.load("uniform", n + updates // 2)
    arrivals = range(n, len(points))

    def direct():
        model = kcactors.KCenter(50, seed=0)
        model.bootstrap(range(n), points[:n])
        started = time.perf_counter()
        for new in arrivals:
            model.delete(new - n)
            model.insert(new, points[new])
        return time.perf_counter() - started

    async def actors(batched):
        async with kcactors.open_engine(50, seed=0, window=n if batched else None) as engine:
            await engine.bootstrap(range(n), points[:n])
            started = time.perf_counter()
            for new in arrivals[:: 500 if batched else 1]:
                if batched:  # 500 insertions and their 500 evictions.
                    await engine.insert_many(range(new, new + 500), points[new : new + 500])
                else:
                    await engine.delete(new - n)
                    await engine.insert(new, points[new])
            return time.perf_counter() - started

    rounds = [(direct(), trio.run(actors, False), trio.run(actors, True)) for _ in range(3)]
    return np.min(rounds, axis=0) / updates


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
        min(_process_seconds(program) for _ in range(1 if quick else 5))
        for program in ("import numba", _FIRST_UPDATE)
    )
    if quick:
        return bare, cached, np.nan
    with tempfile.TemporaryDirectory() as empty:
        return bare, cached, _process_seconds(_FIRST_UPDATE, NUMBA_CACHE_DIR=empty)


def host_waits(n):
    """The waits of another trio task during each kind of long call."""
    points, waits = data.load("uniform", n), {}

    async def watch(name, call, *arguments):
        times = [time.perf_counter()]

        async def bystander():
            while True:
                await trio.lowlevel.checkpoint()
                times.append(time.perf_counter())

        async with trio.open_nursery() as nursery:
            nursery.start_soon(bystander)
            await call(*arguments)
            times.append(time.perf_counter())
            nursery.cancel_scope.cancel()
        waits[name] = np.diff(times)

    async def main():
        async with kcactors.open_engine(50, seed=0) as engine:
            await watch("bootstrap", engine.bootstrap, range(n), points)
            await watch("audit", engine.audit)
            await watch("insert_many", engine.insert_many, range(n, n + n // 4), points[: n // 4])
            await watch("delete_many", engine.delete_many, range(n // 4))

    trio.run(main)
    return waits
