"""Times every update of one stream for `bench.slowest`, under whichever kcactors is on the path.

Its arguments are the stream's name, a folder of point sets, a scale, and the engine's options in
JSON. It saves the times to the folder, and prints the other figures in JSON. It uses only what
release 0.2 offered, and nothing else of this folder.
"""

import gc
import itertools
import json
import sys
import time
import warnings

import numpy as np

import kcactors
from kcactors.adversaries import attack

K, AUDITS = 50, 40


def _sliding(model, points, live):
    for new in range(live, len(points)):
        yield model.delete, (new - live,)
        yield model.insert, (new, points[new])


def _growing(model, points, live):
    for new in range(len(points)):
        yield model.insert, (new, points[new])


def _draining(model, points, live):
    for old in range(live):
        yield model.delete, (old,)


def _hunting(model, points, live):
    random = np.random.default_rng(0)
    for new in range(live, len(points)):
        centers = model.centers().ids
        yield model.delete, (centers[random.integers(len(centers))],)
        yield model.insert, (new, points[new])


def _attacking(name):
    def calls(model, points, live):
        for update in attack(name, model):
            if isinstance(update, kcactors.Delete):
                yield model.delete, (update.id,)
            elif isinstance(update, kcactors.Upsert):
                yield model.upsert, (update.id, update.point)
            else:
                yield model.insert, (update.id, update.point)

    return calls


# By name: the point set, the live points at the start, the calls, and what makes them.
STREAMS = {
    "Places, shuffled": ("shuffled", 100_000, 220_000, _sliding),
    "Places, id order": ("ordered", 20_000, 240_000, _sliding),
    "A center at every other step": ("shuffled", 100_000, 60_000, _hunting),
    "Uniform, sliding": ("uniform", 1_000_000, 500_000, _sliding),
    "Uniform, growing": ("uniform", 0, 1_000_000, _growing),
    "Uniform, draining": ("uniform", 1_000_000, 1_000_000, _draining),
    "Mixture, 64-D": ("mixture", 50_000, 100_000, _sliding),
}
ATTACKS = {
    name: ("shuffled", 100_000, 30_000, _attacking(name))
    for name in kcactors.adversaries.ADVERSARIES
}


def main(name, folder, scale, options):
    source, live, count, make_calls = (STREAMS | ATTACKS)[name]
    live, count = int(live * float(scale)), int(count * float(scale))
    points = np.array(np.load(f"{folder}/{source}.npy", "r")[: max(count, live + count // 2)])
    model = kcactors.KCenter(K, dimension=points.shape[1], **{"seed": 0} | json.loads(options))
    if live:
        model.bootstrap(range(live), points[:live])
    nanoseconds, work = np.full((2, count), 0)
    radii = []
    gc.collect()  # What the imports left behind. The collector stays on.
    with warnings.catch_warnings(record=True, action="always") as caught:
        calls = itertools.islice(make_calls(model, points, live), count)
        for index, (call, arguments) in enumerate(calls):
            started = time.thread_time_ns()
            receipt = call(*arguments)
            nanoseconds[index] = (time.thread_time_ns() - started) // receipt.updates
            work[index] = receipt.work
            if "seed" in options and index % (count // AUDITS) == 0:
                radii.append(model.audit())  # This empties the caches, so such runs are not timed.
    np.save(f"{folder}/times.npy", [nanoseconds, work])
    stats = model.stats()
    names = ("work_budget", "max_staleness", "overruns", "swaps")
    figures = {name: getattr(stats, name) for name in names}
    print(json.dumps(figures | {"radii": radii, "warnings": [str(one.message) for one in caught]}))


if __name__ == "__main__":
    main(*sys.argv[1:])
