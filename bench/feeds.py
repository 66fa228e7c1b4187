"""`serve --source` beside pipelined upserts, and `run` beside `insert_many`.

    python -m bench.feeds [--quick] [--requests-at COMMIT]

State folders go where TMPDIR says, which should be a real disk.

The two servers take turns five times, with 50,000 points each. A read is a `stats` every 5 ms
during a flood, and memory is the server's growth over 400,000 records.
"""

import argparse
import contextlib
import io
import json
import socket
import tempfile
import threading
import time
from pathlib import Path
from unittest import mock

import numpy as np

from bench.checkouts import ROOT, unpack
from bench.report import duration, table
from bench.serving import K, check, encode, serving
from kcactors import KCenter
from kcactors.cli import main as command
from kcactors.cli.run.feeder import Feeder

_LEAST_SECONDS_EACH = 4e-6  # Sleeping too long could only make a feed look slower.


class FedServer(contextlib.ExitStack):
    """A server, the connection of its one source, and a client."""

    def __init__(self, window, durable):
        super().__init__()
        peer = self.enter_context(socket.create_server(("127.0.0.1", 0)))
        source = f"--source tcp://127.0.0.1:{peer.getsockname()[1]} --id id --columns x,y"
        self.server = self.enter_context(serving(ROOT, f"--window {window} {source}", durable))
        self._source = self.enter_context(peer.accept()[0])
        self._source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._client, self._replies = self.enter_context(self.server.connect())
        self._sent = 0

    def _records(self, count):
        self._sent += count
        pairs = zip(*self.server.feed.take(count), strict=True)
        return b"".join(encode(id=id, x=x, y=y) for id, (x, y) in pairs)

    def _ask(self, **request):
        self._client.sendall(encode(**request))
        return self._replies.readline()

    def flood(self, count, is_watched=False):
        """The time per record, and that of each `stats` meanwhile. Unwatched, it asks for few."""
        sender = threading.Thread(target=self._source.sendall, args=(self._records(count),))
        started, reads, left = time.perf_counter(), [], count
        sender.start()
        while left:
            time.sleep(0.005 if is_watched else max(0.002, left * _LEAST_SECONDS_EACH))
            asked = time.perf_counter()
            left = self._sent - json.loads(check(self._ask(op="stats")))["sources"][0]["records"]
            reads.append(time.perf_counter() - asked)
        return (time.perf_counter() - started) / count, reads

    def lone_record(self):
        """From sending it until a query finds it."""
        line = self._records(1)
        time.sleep(0.01)
        started = time.perf_counter()
        self._source.sendall(line)
        while b'"ok": true' not in self._ask(op="points_of", ids=[self.server.feed.count - 1]):
            pass
        return time.perf_counter() - started


def _median_and_worst(times):
    return f"{duration(np.median(times))}, {duration(max(times))}"


def sources(requests_root, window, count):
    """The two servers take turns, so that they share the machine's changes of speed."""
    rows = []
    for mode, durable in (("in memory", False), ("with `--state`", True)):
        with (
            serving(requests_root, f"--window {window}", durable) as other,
            FedServer(window, durable) as fed,
        ):
            other.fill(window)
            fed.flood(window)
            pairs, reads, memory = [], [], []
            for _ in range(5):
                pairs.append(
                    (fed.flood(count)[0], other.pipeline(other.feed.upserts(count)) / count)
                )
                reads += fed.flood(count, is_watched=True)[1]
                memory.append(fed.server.process.memory_info().rss / 1e6)
            ours, theirs = np.median(pairs, axis=0)
            lone = [fed.lone_record() for _ in range(count // 250)]
            times = duration(ours), duration(theirs), _median_and_worst(lone)
            rows.append(
                [mode, *times, _median_and_worst(reads), f"{memory[-1] - memory[0]:+.1f} MB"]
            )
    heads = ["A record", "A pipelined upsert", "A lone record", "A read in a flood", "Memory"]
    return table(["The server", *heads], rows)


def _clustering_seconds(arguments):
    """The time that `run` spends on its batches once they are read."""
    spent, feed = 0.0, Feeder.feed

    def timed(*given):
        nonlocal spent
        started = time.perf_counter()
        feed(*given)
        spent += time.perf_counter() - started

    with (
        mock.patch.object(Feeder, "feed", timed),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        if command(arguments):
            raise RuntimeError(f"{arguments} failed")
    return spent


def files(count, folder):
    points, times = np.random.default_rng(0).random((count, 2)).round(6), np.arange(count)
    names, path = [f"v{row}" for row in range(count)], Path(folder, "points.csv")
    lines = (f"{name},{t},{x},{y}\n" for name, t, (x, y) in zip(names, times, points, strict=True))
    path.write_text("id,t,x,y\n" + "".join(lines))
    rows = []
    for flags, ids, max_age in [
        ("", range(count), None),
        ("--id id", names, None),
        (f"--id id --time t --max-age {count // 4}", names, count // 4),
    ]:
        pairs = []
        for _ in range(3):
            model, started = KCenter(K, seed=0, max_age=max_age), time.perf_counter()
            model.insert_many(ids, points, times)
            direct = time.perf_counter() - started
            arguments = ["run", str(path), *f"-k {K} --seed 0 --columns x,y {flags}".split()]
            pairs.append((_clustering_seconds(arguments), direct))
        ours, direct = np.min(pairs, axis=0)
        shown = duration(ours / count), duration(direct / count), f"{ours / direct:.2f}"
        rows.append([f"`{flags}`" if flags else "none", *shown])
    return table(["Flags of `run`", "Clustering a row", "`insert_many`", "Ratio"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    parser.add_argument("--requests-at", metavar="COMMIT", help="whose server takes the upserts")
    args = parser.parse_args()
    window, count = (2000, 1000) if args.quick else (50_000, 50_000)
    with tempfile.TemporaryDirectory() as folder:
        if args.requests_at:
            unpack(args.requests_at, folder)
        print(sources(folder if args.requests_at else ROOT, window, count), end="\n\n", flush=True)
        print(files(4 * count, folder))


if __name__ == "__main__":
    main()
