"""A server as a real process, and a client that knows only sockets and JSON."""

import contextlib
import json
import multiprocessing
import os
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from kcactors.kernel_modules import ALL_KERNELS

PATIENCE = 120  # Seconds. Only a test that fails waits this long.

# Servers are forked from a process that has loaded the kernels, which saves seconds for each.
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["pytest", "kcactors.cli", "kcactors.server.service", *ALL_KERNELS])


def encode(request):
    return request if isinstance(request, bytes) else json.dumps(request).encode() + b"\n"


def insert(point_id, point=(0, 0), **more):
    return {"op": "insert", "id": point_id, "point": point, **more}


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def _not_json(name):
    raise AssertionError(f"the server sent {name}, which is not JSON")


class Client:
    def __init__(self, connected):
        self.socket, self._replies = connected, connected.makefile("rb")

    def send(self, *requests):
        self.socket.sendall(b"".join(map(encode, requests)))

    def send_in_background(self, requests):
        def send():
            with contextlib.suppress(OSError):
                self.send(*requests)

        threading.Thread(target=send, daemon=True).start()

    def read(self):
        """The next line, or None once the server has hung up."""
        try:
            line = self._replies.readline()
        except ConnectionResetError:
            return None
        return json.loads(line, parse_constant=_not_json) if line.endswith(b"\n") else None

    def read_to_end(self):
        return list(iter(self.read, None))

    def ask(self, request):
        self.send(request)
        return self.read()

    def call(self, op, **fields):
        reply = self.ask({"op": op, **fields})
        assert reply["ok"], reply
        return reply

    def pipeline(self, requests):
        self.send_in_background(requests)
        return [self.read() for _ in requests]

    def items(self):
        reply = self.call("items")
        return list(zip(reply["ids"], reply["points"], strict=True))

    def centers(self):
        return {center["id"]: center["point"] for center in self.call("solution")["centers"]}

    def close(self):
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)
        self._replies.close()
        self.socket.close()


def _run_command(arguments, env, out, log, prepare):
    from kcactors.cli import main

    for descriptor, path in ((1, out), (2, log)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), descriptor)
    os.environ.clear()
    os.environ.update(env)
    if prepare is not None:
        prepare()
    sys.exit(main(arguments))


class _Fork(_FORKS.Process):
    """A forked process with the `poll` and `wait` of `subprocess.Popen`."""

    def poll(self):
        return self.exitcode

    def wait(self, timeout=None):
        self.join(timeout)
        return self.exitcode


class Server:
    """`prepare` runs first in the server's process. `is_fresh` starts a new interpreter."""

    def __init__(self, folder, flags, *more, env=None, prepare=None, is_fresh=False):
        self._out, self._log = Path(folder, "server.out"), Path(folder, "server.log")
        self._clients = []
        arguments = ["serve", "--port", "0", *flags.split(), *map(str, more)]
        inherited = {name: value for name, value in os.environ.items() if name != "KCACTORS_TOKEN"}
        env = inherited | (env or {})
        with self._out.open("wb") as out, self._log.open("ab") as log:
            if is_fresh:
                command, root = [sys.executable, "-m", "kcactors"], Path(__file__).parents[2]
                self.process = subprocess.Popen(
                    command + arguments, cwd=root, env=env, stdout=out, stderr=log
                )
            else:
                job = (arguments, env, self._out, self._log, prepare)
                self.process = _Fork(target=_run_command, args=job, daemon=True)
                self.process.start()
        self.port = self._announced(0, "listening")
        if "--metrics-port" in flags:
            self.metrics_port = self._announced(1, "metrics")
        lines = self._out.read_text().splitlines()
        self.url = next((line.replace(" on ", "://") for line in lines if line[:4] == "http"), None)
        self.sources = [
            line.removeprefix("source ") for line in lines if line.startswith("source ")
        ]

    def _announced(self, line, what):
        def has_come():
            assert self.process.poll() is None, self.log
            return self._out.read_text().count("\n") > line

        eventually(has_come)
        place, _, port = self._out.read_text().splitlines()[line].rpartition(":")
        assert place == f"{what} on 127.0.0.1", self.log
        return int(port)

    @property
    def log(self):
        return self._log.read_text()

    def connect(self, tls=None):
        connected = socket.create_connection(("127.0.0.1", self.port), PATIENCE)
        if tls is not None:
            connected = tls.wrap_socket(connected, server_hostname="127.0.0.1")
        self._clients.append(Client(connected))
        return self._clients[-1]

    def metrics(self):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{self.metrics_port}/metrics", None, PATIENCE) as page:
            families = list(text_string_to_metric_families(page.read().decode()))
        samples = [sample for family in families for sample in family.samples]
        return {":".join([s.name, *s.labels.values()]): s.value for s in samples}

    def hang_up(self):
        while self._clients:
            self._clients.pop().close()

    def terminate(self):
        self.process.terminate()
        return self.process.wait(PATIENCE)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self.hang_up()
        assert "Traceback" not in self.log, self.log
