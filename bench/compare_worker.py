"""Times one scenario for `bench.compare`, under whichever kcactors is on the path.

For each line that it reads, it takes a short turn, and prints the seconds per update, in JSON.
At the end it prints the growth of its memory, in bytes per point, as a number. It uses only what
every release offers, and nothing else of this folder.
"""

import functools
import gc
import itertools
import json
import sys
import time

import numpy as np
import psutil
import trio

import kcactors
from kcactors.adversaries import attack

K, BATCH, CALLS_PER_TURN = 50, 1000, 500
_models = []  # They are kept until their memory has been measured.


def _filled(points, window, ids=None, /, **options):
    model = kcactors.KCenter(K, seed=0, **options)
    times = np.arange(window) if "max_age" in options else None
    model.bootstrap(range(window) if ids is None else ids[:window], points[:window], times=times)
    gc.collect()
    _models.append(model)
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
            _models.append(engine)
            for start in range(window, len(points), CALLS_PER_TURN):
                turn, started = range(start, len(points))[:CALLS_PER_TURN], time.thread_time()
                for new in turn:
                    await engine.delete(new - window)
                    await engine.insert(new, points[new])
                _report([(time.thread_time() - started) / (2 * len(turn))])

    trio.run(main)


def _attacked(points, window, name):
    model = _filled(points, window)
    _each(
        (model.delete, update.id)
        if isinstance(update, kcactors.Delete)
        else (model.insert, update.id, update.point)
        for update in itertools.islice(attack(name, model), len(points) - window)
    )


def _adversary(name, points="uniform"):
    return points, 100_000, 0.15, functools.partial(_attacked, name=name)


_OTHERS = ("anchors", "deepest", "hollow", "farther", "nearer", "boundary", "transition")
# By name: the point set, the window, the insertions as a share of it, and the way of calling.
SCENARIOS = {
    "Batches, shuffled, integer ids": ("shuffled", 100_000, 1.25, _batches),
    "The same with string ids": ("shuffled", 100_000, 1.25, functools.partial(_batches, name=str)),
    "Batches, id order": ("ordered", 20_000, 4, _batches),
    "Single calls": ("shuffled", 100_000, 0.5, _single),
    "Single calls under `max_age`": ("shuffled", 100_000, 0.25, _aged),
    "Awaited calls": ("shuffled", 100_000, 0.15, _awaited),
    "Single calls, n=1,000,000": ("uniform", 1_000_000, 0.16, _single),
    "Single calls in 384-D": ("mixture", 50_000, 0.4, _single),
    "Adversary `center`": _adversary("center", "shuffled"),
    **{f"Adversary `{name}`": _adversary(name) for name in _OTHERS},
}


def main(name, folder, scale):
    source, window, share, run = SCENARIOS[name]
    window = int(window * float(scale))
    points = np.array(np.load(f"{folder}/{source}.npy", "r")[: int(window * (1 + share))])
    kcactors.KCenter(1).insert(0, points[0])  # This loads the kernels.
    before = psutil.Process().memory_info().rss
    _report([])
    run(points, window)
    print((psutil.Process().memory_info().rss - before) / window - points[0].nbytes, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
