"""How long each kind of call keeps other tasks from the event loop.

python -m bench.holds [--quick]

A task that does nothing but pause notes the longest time between its turns. Each figure is the
least of a few runs, since the machine's own stalls last longer than any hold.

While `save`, restoring and `certify` use a thread, the task also waits for the system to wake it.
"""

import argparse
import asyncio
import gc
import itertools
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import trio

import kcactors
import kcactors.aio
from bench import data
from bench.report import duration, table

K, BUDGET = 50, 500e-6
LOOPS = {
    "trio": (trio.run, kcactors.open_engine, trio.sleep),
    "asyncio": (lambda main: asyncio.run(main()), kcactors.aio.open_engine, asyncio.sleep),
}


class _Ticker:
    """Keeps the longest wait between its turns, under the name of the call in hand."""

    def __init__(self):
        self.longest, self.name, self.is_over = {}, None, False

    async def run(self, sleep):
        last = time.perf_counter()
        while not self.is_over:
            name = self.name
            await sleep(0)
            now = time.perf_counter()
            if name is not None:
                self.longest[name] = max(self.longest.get(name, 0), now - last)
            last = now


async def _calls(open_engine, sleep, ticker, points, options, path):
    n, results = len(points) // 2, []  # To free a result is the caller's work.

    async def begin(name):
        ticker.name = None
        await sleep(0.001)
        gc.collect()  # Or it would walk the results of earlier calls during this one.
        ticker.name = name
        await sleep(0.001)

    async def timed(name, call):
        await begin(name)
        results.append(await call)

    ids, times = np.arange(2 * n), np.linspace(0, 1, n)
    async with open_engine(K, seed=0, max_age=10, **options) as engine:
        await timed("`bootstrap`", engine.bootstrap(ids[:n], points[:n], times=times))
        await timed("Batches", engine.insert_many(ids[n:], points[n:], times))
        await timed("Batches", engine.delete_many(ids[n:]))
        for _ in range(5):
            await timed("Batches", engine.delete_many(engine.centers().ids))
        live = (await engine.items())[0]
        await timed("Batches", engine.upsert_many(live[:5000], points[-5000:], times[-5000:]))
        for query in (engine.solution, engine.coreset, engine.stats):
            await timed("`solution`, `coreset`, `stats`", query())
        await timed("`assign`, `assign_ids`, `points_of`", engine.assign(points))
        for query in (engine.assign_ids, engine.points_of):
            await timed("`assign`, `assign_ids`, `points_of`", query(live))
        for query in (engine.audit, engine.items, engine.clusters):
            await timed("`audit`, `items`, `clusters`", query())
        await timed("`optimize`", engine.optimize())
        await timed("`certify`", engine.certify(1))
        await timed("`save`", engine.save(path))
        for change in ({"k": K + 10}, {"window": n // 2}, {"work_budget": 10**9}):
            await timed("`reconfigure`", engine.reconfigure(**change))
        await timed("Expiry after a silence", engine.expire(100))
        await begin(None)
    await begin("Restoring")
    async with open_engine(restore=path) as engine:
        await begin("Closing")
    await begin(None)
    ticker.is_over = True


def longest_holds(loop, points, options):
    """By kind of call, in one run."""
    run, open_engine, sleep = LOOPS[loop]
    ticker = _Ticker()

    async def main():
        arguments = open_engine, sleep, ticker, points, options, Path(folder, "saved.db")
        if loop == "asyncio":
            await asyncio.gather(ticker.run(sleep), _calls(*arguments))
            return
        async with trio.open_nursery() as nursery:
            nursery.start_soon(ticker.run, sleep)
            await _calls(*arguments)

    gc.collect()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        run(main)
    return ticker.longest


def section(quick=False):
    points = data.places()[: 12_000 if quick else 200_000]
    cases = {
        "trio, 500 µs": ("trio", {"time_budget": BUDGET}),
        "asyncio, 500 µs": ("asyncio", {"time_budget": BUDGET}),
        "trio, 500 µs, `outliers`": ("trio", {"time_budget": BUDGET, "outliers": 0.01}),
        "trio, no budget": ("trio", {}),
    }
    columns = []
    for loop, options in itertools.islice(cases.values(), 2 if quick else None):
        runs = [longest_holds(loop, points, options) for _ in range(1 if quick else 3)]
        columns.append({name: min(run[name] for run in runs) for name in runs[0]})
    rows = [[name, *(duration(column[name]) for column in columns)] for name in columns[0]]
    return table(["Call", *list(cases)[: len(columns)]], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    print(section(parser.parse_args().quick))
