"""SIGKILL a real server again and again, and compare what it restores with a model.

SOAK_KILLS is the number of kills (200), and SOAK_SEED chooses the requests and the moments (0).
"""

import collections
import contextlib
import json
import os
import random
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

KILLS = int(os.environ.get("SOAK_KILLS", "200"))
SEED = int(os.environ.get("SOAK_SEED", "0"))
WINDOW, IDS, DIMENSION = 1500, 4000, 8
PATIENCE = 300  # Seconds. The first start may have to compile.
# A start or a stop spends a few milliseconds on the folder, so a kill that is timed from the launch
# would rarely land there. These kills wait until the folder changes, and then up to this long.
LONGEST_AIM = 0.008
MOMENTS = ("serving", "starting", "stopping", "serving", "starting", "stopping", "serving")


def random_request(rng):
    def update():
        if rng.random() < 0.25:
            return {"op": "delete", "id": rng.randrange(IDS), "missing_ok": True}
        point = [rng.randrange(10**6) for _ in range(DIMENSION)]
        return {"op": "upsert", "id": rng.randrange(IDS), "point": point}

    size = rng.choice([1, 1, 1, 1, 5, 20, 150])
    return {"op": "apply", "updates": [update() for _ in range(size)]}


def play(live, request):
    """What a request does to a dict of the live points, oldest first."""
    for update in request["updates"]:
        live.pop(update["id"], None)
        if update["op"] == "upsert":
            if len(live) == WINDOW:
                del live[next(iter(live))]
            live[update["id"]] = update["point"]


class Model:
    """The acknowledged points, and the requests that were sent after them without an answer."""

    def __init__(self):
        self.live, self.unanswered, self.acknowledged = {}, collections.deque(), 0

    def acknowledge(self):
        play(self.live, self.unanswered.popleft())
        self.acknowledged += 1

    def check(self, restored):
        """The restored points must follow from some whole number of the unanswered requests."""
        while restored != list(self.live.items()):
            assert self.unanswered, "an acknowledged update is lost, or a batch is half applied"
            play(self.live, self.unanswered.popleft())
        self.unanswered.clear()


def listing(folder):
    """Something that changes when any file in the folder does."""
    try:
        return {entry.name: entry.stat().st_mtime_ns for entry in os.scandir(folder)}
    except FileNotFoundError:
        return None


def kill_soon_after_a_change(process, folder, before, rng):
    deadline = time.monotonic() + PATIENCE
    while listing(folder) == before and process.poll() is None:
        assert time.monotonic() < deadline
        time.sleep(0.0002)
    time.sleep(LONGEST_AIM * rng.random() ** 2)
    process.kill()


@contextlib.contextmanager
def running_server(folder, log):
    flags = ["--port", "0", "-k", "5", "--window", str(WINDOW), "--state", folder]
    with (
        log.open("wb") as errors,
        subprocess.Popen(
            [sys.executable, "-m", "kcactors", "serve", *flags],
            cwd=Path(__file__).parents[2],
            env={name: value for name, value in os.environ.items() if name != "KCACTORS_TOKEN"},
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
        ) as process,
    ):
        try:
            yield process
        finally:
            process.kill()
    assert process.returncode in (0, -9), log.read_text()
    assert "Traceback" not in log.read_text(), log.read_text()


@contextlib.contextmanager
def checked_connection(process, log, model):
    announcement = process.stdout.readline()
    assert announcement.startswith("listening"), log.read_text()
    address = "127.0.0.1", int(announcement.rpartition(":")[2])
    with socket.create_connection(address, PATIENCE) as client, client.makefile("rb") as replies:
        client.sendall(b'{"op": "items"}\n')
        items = json.loads(replies.readline())
        model.check(list(zip(items["ids"], items["points"], strict=True)))
        yield client, replies


def send_updates(client, replies, model, rng, count):
    """Keep a few requests in flight, until `count` are answered or the server is gone."""
    with contextlib.suppress(ConnectionError):
        for remaining in range(count, 0, -1):
            while len(model.unanswered) < min(remaining, 8):
                model.unanswered.append(random_request(rng))
                client.sendall(json.dumps(model.unanswered[-1]).encode() + b"\n")
            if not (line := replies.readline()).endswith(b"\n"):
                return
            assert json.loads(line)["ok"], line
            model.acknowledge()


def kill_once(moment, folder, log, model, rng):
    """Start a server and kill it. Returns False if it stopped cleanly before the kill came."""
    before = listing(folder)
    with running_server(folder, log) as process:
        if moment == "starting":
            kill_soon_after_a_change(process, folder, before, rng)
            return True
        with checked_connection(process, log, model) as (client, replies):
            send_updates(client, replies, model, rng, rng.randrange(1, 60))
            if moment == "serving":
                timer = threading.Timer(rng.uniform(0, 0.2), process.kill)
                timer.start()
                send_updates(client, replies, model, rng, sys.maxsize)
                timer.join()
        if moment == "stopping":
            before = listing(folder)
            process.terminate()
            kill_soon_after_a_change(process, folder, before, rng)
    return process.returncode != 0


def test_no_kill_loses_an_acknowledged_update_or_splits_a_batch(tmp_path):
    folder, log, model = tmp_path / "state", tmp_path / "server.log", Model()
    kills, rounds = collections.Counter(), 0
    while kills.total() < KILLS:
        rng = random.Random(f"{SEED}/{rounds}")
        # The first rounds cover each moment, starting with the making of the folder.
        moment = MOMENTS[rounds + 1] if rounds < 3 else rng.choice(MOMENTS)
        kills[moment] += kill_once(moment, folder, log, model, rng)
        rounds += 1
    with running_server(folder, log) as process, checked_connection(process, log, model):
        print(f"kills: {dict(kills)}; acknowledged requests: {model.acknowledged}")
    assert model.acknowledged > 0 or KILLS < 2
