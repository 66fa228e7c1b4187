"""Times scenarios for `bench.release`, under whichever kcactors is on the path.

It reads a scenario's name from each line, and prints the seconds per update as JSON. It uses
only what release 0.1 offered, and nothing else of this folder.
"""

import functools
import gc
import itertools
import json
import sys
import time

import numpy as np
import trio

import kcactors
from kcactors.adversaries import attack

K, BATCH = 50, 1000


def _filled(points, window, ids=None, /, **options):
    model = kcactors.KCenter(K, seed=0, **options)
    times = np.arange(window) if "max_age" in options else None
    model.bootstrap(range(window) if ids is None else ids[:window], points[:window], times=times)
    gc.collect()
    return model


def _batches(points, window, name=None):
    ids = np.arange(len(points)) if name is None else list(map(name, range(len(points))))
    model = _filled(points, window, ids, window=window)
    started = time.thread_time()
    for start in range(window, len(points), BATCH):
        model.insert_many(ids[start : start + BATCH], points[start : start + BATCH])
    return [(time.thread_time() - started) / (2 * (len(points) - window))]


def _each(calls):
    seconds = []
    for call, *arguments in calls:
        started = time.thread_time()
        updates = call(*arguments).updates
        seconds.append((time.thread_time() - started) / updates)
    return seconds


def _single(points, window):
    model = _filled(points, window)
    pairs = (
        ((model.delete, new - window), (model.insert, new, points[new]))
        for new in range(window, len(points))
    )
    return _each(itertools.chain.from_iterable(pairs))


def _aged(points, window):
    model = _filled(points, window, max_age=window)
    return _each((model.insert, new, points[new], new) for new in range(window, len(points)))


def _awaited(points, window):
    async def main():
        async with kcactors.open_engine(K, seed=0) as engine:
            await engine.bootstrap(range(window), points[:window])
            started = time.thread_time()
            for new in range(window, len(points)):
                await engine.delete(new - window)
                await engine.insert(new, points[new])
            return [(time.thread_time() - started) / (2 * (len(points) - window))]

    return trio.run(main)


def _attacked(points, window):
    model = _filled(points, window)
    updates = itertools.islice(attack("center", model), len(points) - window)
    return _each((model.delete, update.id) for update in updates)


# By name: the point set, the window, the insertions as a share of it, and the way of calling.
SCENARIOS = {
    "Batches, shuffled, integer ids": ("shuffled", 100_000, 0.5, _batches),
    "The same with string ids": ("shuffled", 100_000, 0.5, functools.partial(_batches, name=str)),
    "Batches, id order": ("ordered", 20_000, 2, _batches),
    "Single calls": ("shuffled", 100_000, 0.25, _single),
    "Single calls under `max_age`": ("shuffled", 100_000, 0.15, _aged),
    "Awaited calls": ("shuffled", 100_000, 0.1, _awaited),
    "The `center` adversary": ("shuffled", 100_000, 0.1, _attacked),
    "Single calls in 384-D": ("mixture", 20_000, 0.25, _single),
}


def main(folder, scale):
    for line in sys.stdin:
        points, window, share, run = SCENARIOS[line.strip()]
        window = int(window * float(scale))
        seconds = run(np.load(f"{folder}/{points}.npy")[: int(window * (1 + share))], window)
        print(json.dumps(seconds), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
