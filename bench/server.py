"""What `kcactors serve` costs: throughput, reply times, and memory and disk as the window slides.

    python -m bench.server [--quick]

Each server is a process of its own on loopback. Every request inserts one point into a full
window, so it also evicts one. State folders go where TMPDIR says, which should be a real disk.
"""

import argparse
import contextlib
import json
import selectors
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import attrs
import numpy as np
import psutil
import trio

import kcactors
from bench.report import table

K = 50
MODES = {"in memory": False, "with --state": True}


@attrs.define
class Feed:
    """Points in 200 blobs, under ids that never repeat."""

    rng: np.random.Generator = attrs.Factory(lambda: np.random.default_rng(0))
    blobs: np.ndarray = attrs.Factory(lambda: np.random.default_rng(1).uniform(0, 100, (200, 2)))
    count: int = 0

    def take(self, count: int) -> list[tuple[int, list[float]]]:
        points = self.blobs[self.rng.integers(200, size=count)] + self.rng.normal(size=(count, 2))
        self.count += count
        return list(enumerate(points.tolist(), self.count - count))

    def inserts(self, count: int) -> list[bytes]:
        return [encode(op="insert", id=id, point=point) for id, point in self.take(count)]

    def batches(self, count: int) -> list[bytes]:
        cuts = [zip(*self.take(1000), strict=True) for _ in range(count // 1000)]
        return [encode(op="insert_many", ids=ids, points=points) for ids, points in cuts]


def encode(**request) -> bytes:
    return json.dumps(request).encode() + b"\n"


@attrs.frozen
class Server:
    process: psutil.Process
    port: int
    folder: Path
    feed: Feed = attrs.Factory(Feed)

    def connect(self) -> socket.socket:
        return socket.create_connection(("127.0.0.1", self.port))

    def cpu_seconds(self) -> float:
        return sum(self.process.cpu_times()[:2])

    def pipeline(self, lines: list[bytes]) -> None:
        with self.connect() as client, client.makefile("rb") as replies:
            sender = threading.Thread(target=client.sendall, args=(b"".join(lines),))
            sender.start()
            for _ in lines:
                check(replies.readline())
            sender.join()


def check(reply: bytes) -> None:
    if not reply.startswith(b'{"ok": true'):
        raise RuntimeError(f"the server replied {reply!r}")


@contextlib.contextmanager
def full_server(window: int, durable: bool) -> Iterator[Server]:
    with tempfile.TemporaryDirectory() as folder:
        flags = f"serve -k {K} --seed 0 --port 0 --window {window} --log-level warning".split()
        command = [sys.executable, "-m", "kcactors", *flags, *["--state", folder] * durable]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            try:
                port = int(process.stdout.readline().rpartition(b":")[2])
                server = Server(psutil.Process(process.pid), port, Path(folder))
                server.pipeline(server.feed.batches(window))
                yield server
            finally:
                process.terminate()


async def in_process(window: int, count: int) -> tuple[float, float]:
    feed = Feed()
    async with kcactors.open_engine(K, window=window, seed=0) as engine:
        for _ in range(window // 1000):
            await engine.insert_many(*zip(*feed.take(1000), strict=True))
        points = feed.take(count)
        started, cpu = time.perf_counter(), time.process_time()
        for id, point in points:
            await engine.insert(id, point)
        return time.perf_counter() - started, time.process_time() - cpu


def pipelined(server: Server, count: int) -> tuple[float, float]:
    lines = server.feed.inserts(count)
    started, cpu = time.perf_counter(), server.cpu_seconds()
    server.pipeline(lines)
    return time.perf_counter() - started, server.cpu_seconds() - cpu


def reply_times(server: Server, clients: int, count: int) -> np.ndarray:
    """Each client sends its next request as soon as it has the reply to its last."""
    lines, times = server.feed.inserts(count), []
    with selectors.DefaultSelector() as selector, contextlib.ExitStack() as stack:
        sent_at = {stack.enter_context(server.connect()): 0.0 for _ in range(clients)}

        def send(client: socket.socket) -> None:
            if lines:
                sent_at[client] = time.perf_counter()
                client.sendall(lines.pop())

        for client in sent_at:
            selector.register(
                client, selectors.EVENT_READ, stack.enter_context(client.makefile("rb"))
            )
            send(client)
        while len(times) < count:
            for key, _ in selector.select():
                check(key.data.readline())
                times.append(time.perf_counter() - sent_at[key.fileobj])
                send(key.fileobj)
    return np.array(times)


@contextlib.contextmanager
def rubbish(server: Server) -> Iterator[None]:
    """A client that sends lines of no meaning as fast as it can, and reads its refusals."""

    def repeat(action) -> None:
        with contextlib.suppress(OSError):
            while action():
                pass

    with server.connect() as client:
        actions = (lambda: client.send(b"rubbish\n" * 1024), lambda: client.recv(1 << 16))
        threads = [threading.Thread(target=repeat, args=(action,)) for action in actions]
        for thread in threads:
            thread.start()
        yield
        client.shutdown(socket.SHUT_RDWR)
        for thread in threads:
            thread.join()


def print_table(title: str, header: list[str], rows: list[list[str]]) -> None:
    print(f"### {title}\n\n{table(header, rows)}\n", flush=True)


def speed(window: int, count: int) -> None:
    timings = {"actors in process, awaited one by one": trio.run(in_process, window, count)}
    replies = {}
    for mode, durable in MODES.items():
        with full_server(window, durable) as server:
            timings[f"server {mode}, pipelined"] = pipelined(server, count)
            replies[mode, "1"] = reply_times(server, 1, count // 20)
            replies[mode, "200"] = reply_times(server, 200, count // 2)
            with rubbish(server):
                replies[mode, "1, beside one that sends rubbish"] = reply_times(
                    server, 1, count // 20
                )
    base = next(iter(timings.values()))[0]
    print_table(
        f"Throughput: {count:,} insertions, k={K}, a window of {window:,}",
        ["Driver", "Requests/s", "Of in-process", "CPU µs per request"],
        [
            [name, f"{count / wall:,.0f}", f"{base / wall:.2f}", f"{cpu / count * 1e6:.0f}"]
            for name, (wall, cpu) in timings.items()
        ],
    )
    print_table(
        "Reply times in ms, with one request in flight per client",
        ["Server", "Clients", "p50", "p90", "p99", "max"],
        [
            [*case, *(f"{1e3 * q:.2f}" for q in np.quantile(times, [0.5, 0.9, 0.99, 1]))]
            for case, times in replies.items()
        ],
    )


def footprint(window: int) -> None:
    rows = []
    with full_server(window, durable=True) as server:
        for number in range(1, 11):
            server.pipeline(server.feed.batches(window))
            memory = server.process.memory_info().rss
            disk = sum(path.stat().st_size for path in server.folder.iterdir())
            rows.append([str(number), f"{memory / 1e6:.1f}", f"{disk / 1e6:.1f}"])
    print_table(
        f"Footprint with --state: a window of {window:,}, in batches of 1,000",
        ["Windows passed", "Memory, MB", "Disk, MB"],
        rows,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    window, count = (5000, 6000) if parser.parse_args().quick else (50_000, 50_000)
    speed(window, count)
    footprint(window)


if __name__ == "__main__":
    main()
