"""What many small, idle collections cost a server, and how long it takes to restart with them."""

import tempfile
import time

from bench.checkouts import ROOT
from bench.report import duration, table
from bench.serving import encode, serving

POINTS, K = 100, 10


def _idle_share(process, seconds):
    before = sum(process.cpu_times()[:2])
    time.sleep(seconds)
    return (sum(process.cpu_times()[:2]) - before) / seconds


def _start_seconds(folder):
    started = time.perf_counter()
    with serving(ROOT, "", True, folder):
        return time.perf_counter() - started


def section(quick):
    count, rows = 5 if quick else 200, []
    names = [f"city-{number}" for number in range(count)]
    cases = [("in memory", False, {}), ("with `--state`", True, {})]
    cases.append(("the same, under the wall clock", True, {"max_age": 3600, "clock": "wall"}))
    for case, durable, options in cases[2 * quick :]:
        with tempfile.TemporaryDirectory() as folder:
            bare = _start_seconds(folder) if durable else 0
            with serving(ROOT, "", durable, folder) as server:
                before = server.process.memory_info().rss
                creating = server.pipeline(
                    [encode(op="create", collection=name, k=K, **options) for name in names]
                )
                ids, points = server.feed.take(POINTS)
                server.pipeline(
                    [
                        encode(op="insert_many", collection=one, ids=ids, points=points)
                        for one in names
                    ]
                )
                memory = (server.process.memory_info().rss - before) / count / 1e6
                idle = _idle_share(server.process, 0.1 if quick else 20)
            restart = f"{duration(_start_seconds(folder))}, {duration(bare)}" if durable else ""
        rows.append([case, duration(creating / count), f"{memory:.2f} MB", f"{idle:.2%}", restart])
    heads = ["`create`", "Memory of each", "A core's use, idle", "A start with them, and without"]
    return table([f"{count} collections", *heads], rows)
