"""Starts servers of today's code or of another commit, and drives them over loopback."""

import contextlib
import json
import os
import selectors
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import attrs
import numpy as np
import psutil

K = 50


def encode(**request):
    return json.dumps(request).encode() + b"\n"


def check(reply):
    if not reply.startswith(b'{"ok": true'):
        raise RuntimeError(f"the server replied {reply[:200]!r}")
    return reply


@attrs.define
class Feed:
    """Points in 200 blobs, under ids that never repeat. Each id is also its point's time."""

    rng: np.random.Generator = attrs.Factory(lambda: np.random.default_rng(0))
    blobs: np.ndarray = attrs.Factory(lambda: np.random.default_rng(1).uniform(0, 100, (200, 2)))
    count: int = 0

    def take(self, count):
        points = self.blobs[self.rng.integers(200, size=count)] + self.rng.normal(size=(count, 2))
        self.count += count
        return list(range(self.count - count, self.count)), points.round(6).tolist()

    def upserts(self, count):
        return [
            encode(op="upsert", id=id, point=at) for id, at in zip(*self.take(count), strict=True)
        ]

    def batch(self, count):
        ids, points = self.take(count)
        return encode(op="insert_many", ids=ids, points=points, times=ids)


@attrs.frozen
class Server:
    process: psutil.Process
    port: int
    folder: Path
    feed: Feed = attrs.Factory(Feed)

    @contextlib.contextmanager
    def connect(self):
        """Give a socket, and a file of its replies."""
        with (
            socket.create_connection(("127.0.0.1", self.port)) as client,
            client.makefile("rb") as replies,
        ):
            yield client, replies

    def pipeline(self, lines):
        """Send the lines without waiting, and return the seconds until the last reply."""
        with self.connect() as (client, replies):
            sender = threading.Thread(target=client.sendall, args=(b"".join(lines),))
            started = time.perf_counter()
            sender.start()
            for _ in lines:
                check(replies.readline())
            sender.join()
            return time.perf_counter() - started

    def fill(self, count):
        self.pipeline([self.feed.batch(1000) for _ in range(count // 1000)])

    def reply_times(self, clients, count):
        """Each client sends its next request as soon as it has the reply to its last."""
        lines, times, sent_at = self.feed.upserts(count), [], {}

        def send(client):
            if lines:
                sent_at[client] = time.perf_counter()
                client.sendall(lines.pop())

        with selectors.DefaultSelector() as selector, contextlib.ExitStack() as stack:
            for client, replies in [stack.enter_context(self.connect()) for _ in range(clients)]:
                selector.register(client, selectors.EVENT_READ, replies)
                send(client)
            while len(times) < count:
                for key, _ in selector.select():
                    check(key.data.readline())
                    times.append(time.perf_counter() - sent_at[key.fileobj])
                    send(key.fileobj)
        return np.array(times)


@contextlib.contextmanager
def serving(root, flags, durable=False, folder=None):
    """Run the package that is in the folder `root`. By default, its state folder is new."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = folder or scratch
        flags = f"serve -k {K} --seed 0 --port 0 --log-level error {flags}".split()
        command = [sys.executable, "-m", "kcactors", *flags, *["--state", folder] * durable]
        environment = os.environ | {"PYTHONPATH": str(root)}
        with subprocess.Popen(
            command, cwd=root, env=environment, stdout=subprocess.PIPE
        ) as process:
            try:
                port = int(process.stdout.readline().rpartition(b":")[2])
                yield Server(psutil.Process(process.pid), port, Path(folder))
            finally:
                process.terminate()
