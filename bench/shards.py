"""The rate of a sharded engine beside a plain one, and what its shards should forward.

python -m bench.shards [--forwarding] [--quick]
"""

import argparse
import contextlib
import os
import statistics
import tempfile
import time
from collections import defaultdict

import numpy as np
import psutil
from distributed import Client, LocalCluster

from bench import data
from bench.fleet import gonzalez_km
from bench.report import duration, table
from kcactors import KCenter
from kcactors.dask import ShardedKCenter

K = 50


def blobs(count):
    centers = np.random.default_rng(0).uniform(0, 100, (200, 2))
    random = np.random.default_rng([0, 1])
    return centers[random.integers(200, size=count)] + random.normal(size=(count, 2))


@contextlib.contextmanager
def open_client(workers):
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=0,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster, direct_to_workers=True) as client:
        yield client


def stream(model, live, after_step=lambda: None):
    """Fill an engine in 8 batches, and replace its oldest quarter. Returns updates per second."""
    batch = live // 8
    ids, points = np.arange(10 * batch).reshape(10, -1), blobs(10 * batch).reshape(10, -1, 2)
    started = time.perf_counter()
    for step in range(10):
        if step >= 8:
            model.delete_many(ids[step - 8])
        model.insert_many(ids[step], points[step])
        after_step()
    return 12 * batch / (time.perf_counter() - started)


def bytes_per_point(client, live, state):
    """The growth between two sizes leaves out the interpreter, and the room that a batch takes."""
    processes = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
    memory = []
    with ShardedKCenter(client, K, seed=0, state=state) as model:
        stream(model, live, lambda: memory.append(sum(p.memory_info().rss for p in processes)))
    return (memory[7] - memory[1]) / (live * 6 / 8)


def restoring_seconds(client, state):
    started = time.perf_counter()
    with ShardedKCenter(client, K, state=state):
        return time.perf_counter() - started


def rows_for(workers, live, rounds):
    """The three take turns, as the machine's speed changes in seconds."""
    rates = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        with open_client(workers) as client:
            memory = {False: bytes_per_point(client, live, None)}
        with open_client(workers) as client:
            memory[True] = bytes_per_point(client, live, f"{folder}/first")
            restoring = {False: "", True: duration(restoring_seconds(client, f"{folder}/first"))}
            for number in range(rounds):
                rates["plain"].append(stream(KCenter(K, seed=0), live))
                for is_stored in (False, True):
                    state = f"{folder}/{number}" if is_stored else None
                    with ShardedKCenter(client, K, seed=0, state=state) as model:
                        rates[is_stored].append(stream(model, live))
    for is_stored in (False, True):
        own = np.array(rates[is_stored])
        yield [
            workers,
            "yes" if is_stored else "no",
            f"{round(statistics.median(own), -3):,.0f}",
            f"{statistics.median(own / rates['plain']):.2f}",
            f"{statistics.median(own / rates[False]):.2f}" if is_stored else "",
            f"{memory[is_stored]:.0f} B",
            restoring[is_stored],
        ]


def rates(quick):
    live, rounds = (16_000, 1) if quick else (400_000, 9)
    rows = [row for workers in (1, 2) for row in rows_for(workers, live, rounds)]
    heads = ["Workers", "`state`", "Updates a second", "÷ a plain engine's", "÷ without `state`"]
    return table([*heads, "Memory", "Reopening"], rows)


def forward(client, places, shard_k, seed):
    """Radii over farthest-first's, new centers per batch, and the coordinator's load."""
    order = np.random.default_rng(seed).permutation(len(places)) if seed else np.arange(len(places))
    batches = np.array_split(order, 24)
    live, ratios, swaps = np.zeros(len(places), bool), [], []
    with ShardedKCenter(client, K, 4, metric="haversine", shard_k=shard_k, seed=seed) as model:
        for step, ids in enumerate(batches + batches[:12]):
            live[ids] = step < 24
            receipt = model.insert_many(ids, places[ids]) if step < 24 else model.delete_many(ids)
            swaps.append(len(receipt.added))
            if step % 3 == 2:
                ratios.append(model.audit() / gonzalez_km(places[live], K))
        load = model._session.coordinator.engine.updates / model.solution().update
    return ratios, swaps[1:], load


def forwarding(quick):
    places = data.places(shuffled=False)[:: 30 if quick else 1]
    rows = []
    with open_client(2) as client:
        for name, shard_k in [("default", None), ("k", K), ("6·k", 6 * K)]:
            trials = [forward(client, places, shard_k, seed) for seed in range(1 if quick else 4)]
            ratios, swaps, load = zip(*trials, strict=True)
            radii = f"{np.mean(ratios):.2f}", f"{np.max(ratios):.2f}"
            rows.append([name, *radii, f"{np.mean(swaps):.1f}", f"{np.mean(load):.3f}"])
    heads = ["Mean radius", "Worst radius", "Swaps a batch", "Coordinator's updates"]
    return table(["`shard_k`", *heads], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    parser.add_argument("--forwarding", action="store_true", help="compare what shards forward")
    args = parser.parse_args()
    print(forwarding(args.quick) if args.forwarding else rates(args.quick))


if __name__ == "__main__":
    main()
