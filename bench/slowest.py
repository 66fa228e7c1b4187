"""The slowest update of each stream, with no budget and under one.

python -m bench.slowest [--quick] [--beside COMMIT] [--only TEXT]

With `--beside`, the budget is a third of that commit's slowest update, whose times are shown too.

The window is 100,000 of the shuffled places, 20,000 of them in id order, a million uniform points,
or 50,000 of the mixture. A radius is from 40 audits for each of four seeds. A warning goes by
counted work, and not by the clock. An adversary's own work leaves the engine's caches colder.
"""

import argparse
import json
import tempfile

import numpy as np

from bench import data, slowest_worker
from bench.checkouts import ROOT, start_worker, unpack
from bench.report import duration, table

BUDGETS = dict(zip(slowest_worker.STREAMS, [165, 174, 151, 140, 374, 135, 339], strict=True))  # µs.
ADVERSARY_BUDGET = 150e-6


class _Bench:
    """The point sets in a folder, and the processes that run streams on them."""

    def __init__(self, folder, quick):
        self.folder = folder
        self._scale, self._runs, self._seeds = (0.01, 1, 1) if quick else (1, 3, 4)
        np.save(f"{folder}/shuffled.npy", data.places())
        np.save(f"{folder}/ordered.npy", data.places(shuffled=False))
        np.save(f"{folder}/mixture.npy", data.mixture(int(100_000 * self._scale), 64))
        np.save(f"{folder}/uniform.npy", data.load("uniform", int(1_500_000 * self._scale)))

    def _run(self, root, name, options):
        arguments = name, self.folder, self._scale, json.dumps(options)
        with start_worker(root, slowest_worker, *arguments) as worker:
            figures = json.loads(worker.stdout.read())
        seconds, work = np.load(f"{self.folder}/times.npy")
        return figures | {"seconds": seconds / 1e9, "work": work}

    def timed(self, name, budget=None, root=ROOT):
        """The first run's figures, with each update's smallest time. The others replay its work."""
        first = self._run(root, name, {"time_budget": budget})
        for _ in range(self._runs - 1):
            again = self._run(root, name, {"work_budget": first["work_budget"]})
            assert np.array_equal(again["work"], first["work"])
            first["seconds"] = np.minimum(first["seconds"], again["seconds"])
        return first

    def radius(self, name, work_budget):
        options = ({"seed": seed, "work_budget": work_budget} for seed in range(self._seeds))
        return np.mean([self._run(ROOT, name, each)["radii"] for each in options])


def _stream_row(bench, name, has_other):
    budget, cells = BUDGETS[name] / 1e6, []
    if has_other:
        other = bench.timed(name, root=bench.folder)["seconds"]
        budget = other.max() / 3
        cells = [*map(duration, (other.mean(), other.max(), other[1:].max()))]
    free, bounded = bench.timed(name)["seconds"], bench.timed(name, budget)
    later, warned = bounded["seconds"][1:], "yes" if bounded["warnings"] else "no"
    ratio = f"{bench.radius(name, bounded['work_budget']) / bench.radius(name, None):.3f}"
    cells += map(duration, (free.mean(), free[0], free[1:].max(), budget, later.max()))
    return [name, *cells, (later > budget).sum(), warned, f"{bounded['max_staleness']:.2f}", ratio]


def streams(quick=False, beside=None, only=""):
    heads = ["Mean", "First", "Slowest", "Budget", "Slowest under it", "Over it", "Warning"]
    with tempfile.TemporaryDirectory() as folder:
        if beside:
            unpack(beside, folder)
            heads = ["Its mean", "Its slowest", "Less its first", *heads]
        bench = _Bench(folder, quick)
        names = [name for name in slowest_worker.STREAMS if only in name]
        rows = [_stream_row(bench, name, bool(beside)) for name in names]
    return table(["Stream", *heads, "Staleness", "Radius"], rows)


def adversaries(quick=False, budget=ADVERSARY_BUDGET):
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        bench = _Bench(folder, quick)
        for name in slowest_worker.ATTACKS:
            found = bench.timed(name, budget)
            seconds = found["seconds"]
            shares = (seconds > budget).mean(), found["overruns"] / len(seconds)
            times = map(duration, (seconds.mean(), seconds.max()))
            percents = (f"{share:.2%}" for share in shares)
            rows.append([f"`{name}`", *times, *percents, f"{found['max_staleness']:.3f}"])
    return table(["Adversary", "Mean", "Slowest", "Over the budget", "Counted", "Staleness"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    parser.add_argument("--beside", metavar="COMMIT", help="one from release 0.2 on")
    parser.add_argument("--only", default="", metavar="TEXT", help="the streams with it in a name")
    args = parser.parse_args()
    print(streams(args.quick, args.beside, args.only))
