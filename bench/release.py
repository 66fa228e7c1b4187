"""Today's code beside release 0.1, which is taken from the git history.

python -m bench.release [--quick]
"""

import argparse
import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from bench import data, release_worker
from bench.report import duration, table

RELEASE = "ff97e30"
ROOT = Path(__file__).parent.parent


def _unpack_release(folder):
    command = ["git", "archive", RELEASE, "kcactors"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        raise SystemExit(f"commit {RELEASE} is not in this checkout; run from a full clone")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")


def _worker(package_root, folder, scale):
    return subprocess.Popen(
        [sys.executable, release_worker.__file__, folder, str(scale)],
        env=os.environ | {"PYTHONPATH": str(package_root)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _ask(worker, scenario):
    print(scenario, file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def _take_turns(workers, scenario):
    """Each worker's times. Turns are short, since the machine's speed changes within seconds."""
    times = [[] for _ in workers]
    while any(turns := [_ask(worker, scenario) for worker in workers]):
        for so_far, turn in zip(times, turns, strict=True):
            so_far += turn
    return times


def section(quick=False):
    """Each case runs twice, and a call's time is the lesser of its two."""
    rows, scale = [], 0.02 if quick else 1
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        _unpack_release(folder)
        np.save(f"{folder}/shuffled.npy", data.places())
        np.save(f"{folder}/ordered.npy", data.places(shuffled=False))
        np.save(f"{folder}/mixture.npy", data.mixture(int(25_000 * scale)))
        workers = [stack.enter_context(_worker(root, folder, scale)) for root in (folder, ROOT)]
        for name in release_worker.SCENARIOS:
            runs = [_take_turns(workers, name) for _ in range(1 if quick else 2)]
            then, now = np.min(runs, axis=0)
            worst = f"{now.max() / then.max():.2f}" if len(now) > 1000 else ""
            means = [duration(then.mean()), duration(now.mean()), f"{now.mean() / then.mean():.2f}"]
            rows.append([name, *means, worst])
    return table(["Case", "Mean update in 0.1", "Today", "Ratio", "Ratio of the worst calls"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    print(section(parser.parse_args().quick))
