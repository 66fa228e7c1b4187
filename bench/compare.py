"""Today's code beside that of another commit, which is taken from the git history.

python -m bench.compare [--quick] COMMIT
"""

import argparse
import contextlib
import json
import tempfile

import numpy as np

from bench import compare_worker, data
from bench.checkouts import ROOT, start_worker, unpack
from bench.report import duration, table


def _write_points(folder, scale):
    np.save(f"{folder}/shuffled.npy", data.places())
    np.save(f"{folder}/ordered.npy", data.places(shuffled=False))
    np.save(f"{folder}/mixture.npy", data.mixture(int(70_000 * scale)))
    np.save(f"{folder}/uniform.npy", data.load("uniform", int(1_160_000 * scale)))


def _take_turns(name, folder, scale):
    """Each side's times and memory. Turns are short, as the machine's speed changes in seconds."""
    with contextlib.ExitStack() as stack:
        workers = [
            stack.enter_context(start_worker(r, compare_worker, name, folder, scale))
            for r in (folder, ROOT)
        ]
        times = [json.loads(worker.stdout.readline()) for worker in workers]
        while True:
            turns = []
            for worker in workers:
                print(file=worker.stdin, flush=True)
                turns.append(json.loads(worker.stdout.readline()))
            if not isinstance(turns[0], list):
                return times, turns
            for so_far, turn in zip(times, turns, strict=True):
                so_far += turn


def compare(name, folder, scale, runs):
    """A row of the table. A call's time is the least of its runs."""
    times, memories = zip(*(_take_turns(name, folder, scale) for _ in range(runs)), strict=True)
    then, now = np.min(times, axis=0)

    def cells(measure):
        return [
            f"{duration(measure(then))} → {duration(measure(now))}",
            f"{measure(now) / measure(then):.2f}",
        ]

    worst = cells(np.max) if len(now) > 1000 else ["", ""]
    return [name, *cells(np.mean), *worst, "{:.0f} → {:.0f} B".format(*memories[0])]


def section(commit, quick=False):
    scale, runs = (0.02, 1) if quick else (1, 2)
    with tempfile.TemporaryDirectory() as folder:
        unpack(commit, folder)
        _write_points(folder, scale)
        rows = [compare(name, folder, scale, runs) for name in compare_worker.SCENARIOS]
    return table(["Case", "Mean update", "Ratio", "Worst update", "Ratio", "Memory"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    parser.add_argument("commit", metavar="COMMIT")
    args = parser.parse_args()
    print(section(args.commit, args.quick))
