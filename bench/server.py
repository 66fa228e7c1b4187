"""`kcactors serve`: throughput, reply times, subscribers and waits.

    python -m bench.server [--quick]

State folders go where TMPDIR says, which should be a real disk.

Each figure is the median of three runs. A client has one request in flight, unless it pipelines. A
change lasts from the request that deletes a center until every subscriber has read the event.
"""

import argparse
import contextlib
import json
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bench.checkouts import ROOT
from bench.report import duration, table
from bench.serving import K, check, encode, serving


def _change_seconds(server, subscribers, changes):
    """From asking to delete a center until every subscriber has the event."""
    with contextlib.ExitStack() as stack:
        asker, answers = stack.enter_context(server.connect())
        followers = [stack.enter_context(server.connect()) for _ in range(subscribers)]
        for client, replies in followers:
            client.sendall(encode(op="subscribe"))
            check(replies.readline())
            centers = json.loads(replies.readline())["added"]
        times = []
        for _ in range(changes):
            started = time.perf_counter()
            asker.sendall(encode(op="delete", id=centers.pop(0)))
            for _, replies in followers:
                replies.readline()
            times.append(time.perf_counter() - started)
            change = json.loads(check(answers.readline()))
            centers = [one for one in centers if one not in change["removed"]] + change["added"]
        return np.median(times)


def speed(window, count):
    rows = []
    for mode, durable in (("in memory", False), ("with `--state`", True)):
        cases = {
            "A pipelined upsert": lambda one: one.pipeline(one.feed.upserts(count)) / count,
            "A reply, 1 client": lambda one: np.median(one.reply_times(1, count // 20)),
            "A reply, 200 clients": lambda one: np.median(one.reply_times(200, count // 2)),
        }
        if not durable:
            cases["A change, 500 subscribers"] = lambda one: _change_seconds(one, 500, 8)
        with serving(ROOT, f"--window {window}", durable) as server:
            server.fill(window)
            for name, measure in cases.items():
                seconds = np.median([measure(server) for _ in range(3)])
                rows.append([f"{name}, {mode}", duration(seconds)])
    return table(["Case", "Time"], rows)


def _behind(server, line):
    """A request's time, and the longest that another client's one-point `assign` took meanwhile."""
    small, longest = encode(op="assign", points=[[0, 0]]), 0.0
    with ThreadPoolExecutor(1) as pool, server.connect() as (client, replies):
        request = pool.submit(server.pipeline, [line])
        while not request.done():
            started = time.perf_counter()
            client.sendall(small)
            check(replies.readline())
            longest = max(longest, time.perf_counter() - started)
            time.sleep(0.005)
        return request.result(), longest


def _long_requests(feed, batch):
    """By name, what makes each one's line."""

    def upserts():
        pairs = zip(*feed.take(batch), strict=True)
        steps = [{"op": "upsert", "id": id, "point": point, "time": id} for id, point in pairs]
        return json.dumps({"op": "apply", "updates": steps}, separators=(",", ":")).encode() + b"\n"

    return {
        f"`insert_many` of {batch:,}": lambda: feed.batch(batch),
        f"`apply` of {batch:,}": upserts,
        f"`assign` of {batch:,}": lambda: encode(op="assign", points=feed.take(batch)[1]),
        "`items`": lambda: encode(op="items"),
        "`audit`": lambda: encode(op="audit"),
        "`clusters`": lambda: encode(op="clusters"),
        "`optimize`": lambda: encode(op="optimize"),
        "`reconfigure` of k": lambda: encode(op="reconfigure", k=K + 1),
        "`expire` of all": lambda: encode(op="expire", now=10**7, receipt=True),
    }


def waits(size):
    with serving(ROOT, f"--max-age {size}") as server:
        server.fill(size)
        requests = _long_requests(server.feed, size // 10).items()
        rows = [[name, *map(duration, _behind(server, make()))] for name, make in requests]
    return table(["Request", "Its time", "Longest wait"], rows)


def footprint(window):
    rows = []
    with serving(ROOT, f"--window {window}", durable=True) as server:
        for passed in range(1, 7):
            server.fill(window)
            memory = server.process.memory_info().rss
            disk = sum(path.stat().st_size for path in server.folder.iterdir())
            rows.append([passed, f"{memory / 1e6:.1f} MB", f"{disk / 1e6:.1f} MB"])
    return table(["Windows passed, with `--state`", "Memory", "Disk"], rows[1::2])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    window, count = (2000, 500) if parser.parse_args().quick else (50_000, 10_000)
    print(speed(window, count), end="\n\n", flush=True)
    print(waits(10 * window), end="\n\n", flush=True)
    print(footprint(window))


if __name__ == "__main__":
    main()
