"""Times scenarios for `bench.release`, under whichever kcactors is on the path.

It reads a scenario's name from a line. For each further line it then takes a short turn, and prints
the seconds per update as a JSON list, which is empty at the end. It uses only what release 0.1
offered, and nothing else of this folder.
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

K, BATCH, CALLS_PER_TURN = 50, 1000, 500


def _filled(points, window, ids=None, /, **options):
    model = kcactors.KCenter(K, seed=0, **options)
    times = np.arange(window) if "max_age" in options else None
    model.bootstrap(range(window) if ids is None else ids[:window], points[:window], times=times)
    gc.collect()
    return model


def _report(seconds):
    """End a turn, and wait for the next."""
    print(json.dumps(seconds), flush=True)
    sys.stdin.readline()


def _batches(points, window, name=None):
    ids = np.arange(len(points)) if name is None else list(map(name, range(len(points))))
    model = _filled(points, window, ids, window=window)
    for start in range(window, len(points), BATCH):
        _each([(model.insert_many, ids[start : start + BATCH], points[start : start + BATCH])])


def _each(calls):
    seconds = []
    for call, *arguments in calls:
        started = time.thread_time()
        updates = call(*arguments).updates
        seconds.append((time.thread_time() - started) / updates)
        if len(seconds) == CALLS_PER_TURN:
            _report(seconds)
            seconds = []
    if seconds:
        _report(seconds)


def _single(points, window):
    model = _filled(points, window)
    pairs = (
        ((model.delete, new - window), (model.insert, new, points[new]))
        for new in range(window, len(points))
    )
    _each(itertools.chain.from_iterable(pairs))


def _aged(points, window):
    model = _filled(points, window, max_age=window)
    _each((model.insert, new, points[new], new) for new in range(window, len(points)))


def _awaited(points, window):
    async def main():
        async with kcactors.open_engine(K, seed=0) as engine:
            await engine.bootstrap(range(window), points[:window])
            for start in range(window, len(points), CALLS_PER_TURN):
                turn, started = range(start, len(points))[:CALLS_PER_TURN], time.thread_time()
                for new in turn:
                    await engine.delete(new - window)
                    await engine.insert(new, points[new])
                _report([(time.thread_time() - started) / (2 * len(turn))])

    trio.run(main)


def _attacked(points, window):
    model = _filled(points, window)
    updates = itertools.islice(attack("center", model), len(points) - window)
    _each((model.delete, update.id) for update in updates)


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
        run(np.load(f"{folder}/{points}.npy")[: int(window * (1 + share))], window)
        print("[]", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
