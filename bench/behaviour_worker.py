"""Plays seeded streams for `bench.behaviour`, under whichever kcactors is on the path.

It prints a line for each receipt, refusal and query. It uses only the public interface.
"""

import asyncio
import inspect
import json
import socket
import subprocess
import sys
import tempfile
import warnings

import numba
import numpy as np
import trio

import kcactors
from kcactors import Delete, Insert, KCActorsError, KCenter, Tuning, Upsert
from kcactors.adversaries import ADVERSARIES, MOVING_ADVERSARIES, attack

SMALL = {"sample_size": 8, "tail_cap": 24}
TINY = {"sample_size": 2, "tail_cap": 8}  # Its transitions need more swaps than are allowed.
COUNTS = ("points", "updates", "summary_size", "levels", "max_staleness", "max_work", "max_swaps")
COUNTS += ("max_summary_changes", "swaps", "late", "required_budget", "clock", "overdue")


def taxicab(a, b):
    return float(np.abs(a - b).sum())


def cases():
    """By name: the dimension, and the options."""
    depots = {5: (0.5, 0.5), "depot": (0.1, 0.9)}
    found = {
        "plain": (2, {}),
        "default sizes": (2, {"tuning": None, "k": 3}),
        "one center": (1, {"k": 1}),
        "grouped seats": (2, {"k": 70}),
        "sketched": (40, {}),
        "float32": (5, {"dtype": "float32", "metric": "cosine", "dimension": 5}),
        "window": (2, {"window": 300}),
        "max_age": (2, {"max_age": 450}),
        "both": (2, {"max_age": 400, "max_evictions": 3, "window": 200, "max_jump": 1200}),
        "fixed": (2, {"fixed": depots, "window": 400}),
        "outliers": (2, {"outliers": 4, "fixed": depots}),
        "a share of outliers": (9, {"outliers": 0.02, "max_age": 500}),
        "python metric": (3, {"metric": taxicab, "k": 4, "window": 150}),
        "compiled metric": (3, {"metric": numba.njit(taxicab), "max_age": 400}),
        "paper": (2, {"tuning": Tuning.paper(), "k": 2}),
    }
    for metric in ("manhattan", "chebyshev", "cosine", "haversine", "jaccard", "hamming"):
        found[metric] = (
            {"haversine": 2, "jaccard": 70, "hamming": 130}.get(metric, 6),
            {"metric": metric},
        )
    for ceiling in (1, 150_000, 400_000):
        found[f"work_budget={ceiling}"] = 2, {"work_budget": ceiling}
    for change in (
        *({"rebuild": "at_once"}, {"sync": "at_once", "max_swaps": None}, {"sparsify": False}),
        *({"sampling": "bernoulli"}, {"sampling": "best_of"}, {"polish": 0}, {"reuse": False}),
        *({"keep_centers": False}, {"full_decrease": True}, {"closed_balls": True}),
        *({"restart": "always"}, {"search": 0}, {"effort": 0}),
    ):
        sizes = {} if "sparsify" in change or "sampling" in change else SMALL
        found[str(change)] = 2, {"k": 8 if sizes else 2, "tuning": Tuning(**sizes, **change)}
    for keep in (True, False):
        found[f"deferring, {keep}"] = 2, {"k": 40, "tuning": Tuning(**TINY, keep_centers=keep)}
    usual = {"k": 8, "seed": 0, "tuning": Tuning(**SMALL)}
    return {name: (dimension, usual | options) for name, (dimension, options) in found.items()}


class Stream:
    """Updates of which some concern centers, are late, follow a silence, or must be refused."""

    def __init__(self, dimension, options):
        self.random, self.dimension, self.step = np.random.default_rng(1), dimension, 0
        self.metric = options.get("metric")
        self.last_points = {}

    def point(self):
        point = self.random.random(self.dimension) * (9 if self.random.random() < 0.01 else 1)
        if self.metric in ("jaccard", "hamming"):
            return (point < 0.3) * 1.0
        return point % 1 * (170, 720) - (85, 360) if self.metric == "haversine" else point

    def update(self, centers):
        random, self.step = self.random, self.step + 1
        is_center = centers and random.random() < 0.2
        point_id = centers[-1 - random.integers(len(centers))] if is_center else None
        point_id = int(random.integers(900)) if point_id is None else point_id
        if random.random() < 0.25:
            return Delete(point_id, bool(random.integers(2)))
        point = self.point()
        if point_id in self.last_points and random.random() < 0.4:
            share = random.choice([0, 0 if self.metric else 0.02])
            point = self.last_points[point_id] + share * (point - 0.5)
        self.last_points[point_id] = point
        if random.random() < 0.002 and not callable(self.metric):
            point = np.full_like(point, np.inf)
        time = self.step + 1000 * (self.step // 1500) - 500.0 * (random.random() < 0.03)
        return (Insert if random.random() < 0.2 else Upsert)(point_id, point, time)

    def single(self, centers):
        update = self.update(centers)
        if isinstance(update, Delete):
            return "delete", update.id, update.missing_ok
        return type(update).__name__.lower(), update.id, update.point, update.time

    def batch(self, centers, size):
        """Lenient updates, since one refusal would refuse them all."""
        updates = (self.update(centers) for _ in range(size))
        return [
            Delete(one.id, True) if isinstance(one, Delete) else Upsert(one.id, one.point, one.time)
            for one in updates
        ]

    def columns(self, size, first_id):
        times = self.step + self.random.integers(-480, 1, size)
        return range(first_id, first_id + size), [self.point() for _ in range(size)], times


def script(stream, engine):
    """Yield lists of calls that may be made together."""
    ids, points, times = stream.columns(600, 300)
    yield [("bootstrap", [*ids, ids[0]], [*points, points[0]], None, [*times, 0])]
    yield [("bootstrap", ids, points, None, times)]
    for turn in range(24):
        for _ in range(8):
            yield [stream.single(engine.centers().ids) for _ in range(1 + turn % 3 * 9)]
        yield [("apply", stream.batch(engine.centers().ids, (1, 7, 300)[turn % 3]))]
        yield [("solution",)]
        if turn % 6 == 1:
            yield [("insert_many", *stream.columns(280, 1000 * turn))]
            yield [("upsert_many", *stream.columns(50, 100))]
            yield [("expire", stream.step + 30, 5), ("rewind", stream.step - 20)]
        elif turn % 6 == 4:
            yield [("delete_many", range(1000 * (turn - 3), 1000 * (turn - 2)), True)]
    yield [("optimize", 2), ("audit",), ("reconfigure", {"window": 120})]
    yield [stream.single(()) for _ in range(100)]
    yield [("reconfigure", {"k": 5, "outliers": None})]
    yield [stream.single(engine.centers().ids) for _ in range(200)]
    yield [("delete_many", range(30_000), True)]
    ids, points, times = stream.columns(200, 40_000)
    yield [("bootstrap", ids, points, ids[-3:], times), ("solution",), ("stats",), ("work_done",)]


def record(name, value):
    if isinstance(value, kcactors.Stats):
        value = [getattr(value, count) for count in COUNTS]
    elif isinstance(value, kcactors.Solution):
        value = value.ids, value.lower_bound, value.upper_bound, value.update
    elif isinstance(value, Exception):
        value = type(value).__name__
    print(name, repr(value), sep="\t")


def begin(engine, method, *arguments):
    if method == "reconfigure":
        return engine.reconfigure(**arguments[0])
    return getattr(engine, method)(*arguments)


def play_directly(name, dimension, options):
    model = KCenter(**options)
    for calls in script(Stream(dimension, options), model):
        for call in calls:
            try:
                record(name, begin(model, *call))
            except (KCActorsError, ValueError) as refusal:
                record(name, refusal)


async def outcome(engine, call):
    try:
        result = begin(engine, *call)
        return await result if inspect.isawaitable(result) else result
    except (KCActorsError, ValueError) as refusal:
        return refusal


async def play_under_asyncio(name, dimension, options):
    """Tasks start in order, so calls that wait together have an order too."""
    async with kcactors.aio.open_engine(**options) as engine:
        for calls in script(Stream(dimension, options), engine):
            calls = [call for call in calls if call != ("work_done",)]
            for result in await asyncio.gather(*(outcome(engine, call) for call in calls)):
                record(name, result)


async def play_under_trio(name, dimension, options):
    async with kcactors.open_engine(**options) as engine:
        for calls in script(Stream(dimension, options), engine):
            for call in calls:
                record(name, await outcome(engine, call))


def play_adversary(name, dimension, options):
    model = KCenter(**options)
    model.bootstrap(range(1500), np.random.default_rng(0).random((1500, dimension)))
    for _, update in zip(range(1500), attack(name, model), strict=False):
        record(f"{name} in {dimension}-D, {options}", model.apply([update]))


def play_on_server(flags):
    stream, requests = Stream(2, {}), []
    for _ in range(4000):
        op, point_id, *rest = stream.single(())
        fields = {"missing_ok": rest[0]} if op == "delete" else {"point": rest[0].tolist()}
        fields |= {"time": rest[1]} if op != "delete" and "--max-age" in flags else {}
        requests.append({"op": op, "id": point_id, "receipt": True, **fields})
    requests[2000] = {"op": "reconfigure", "k": 6, "receipt": True}
    requests[3000] = {"op": "optimize", "effort": 1, "receipt": True}
    command = [sys.executable, "-m", "kcactors", "serve", "--port", "0", "-k", "8", "--seed", "0"]
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            command + flags.split(), cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as server,
    ):
        try:
            address = "127.0.0.1", int(server.stdout.readline().rpartition(b":")[2])
            with socket.create_connection(address) as client, client.makefile() as replies:
                for start in range(0, len(requests), 200):
                    some = [*requests[start : start + 200], {"op": "solution"}]
                    client.sendall("".join(json.dumps(one) + "\n" for one in some).encode())
                    for _ in some:
                        reply = json.loads(replies.readline())
                        record(f"serve {flags}", reply.get("code", reply))
        finally:
            server.terminate()


def play_on_shards():
    from distributed import Client

    from kcactors.dask import ShardedKCenter

    random, address = np.random.default_rng(0), {"host": "127.0.0.1", "dashboard_address": None}
    with (
        Client(processes=False, n_workers=2, protocol="tcp://", **address) as client,
        ShardedKCenter(client, 5, shards=2, seed=0) as model,
    ):
        for _ in range(8):
            record(
                "dask", model.upsert_many(random.integers(3000, size=900), random.random((900, 2)))
            )
            record("dask", model.delete_many(model.solution().ids[:2]))
            record("dask", model.solution())


def main():
    warnings.simplefilter("ignore")
    for number, (name, case) in enumerate(cases().items()):
        play_directly(name, *case)
        if number < 15:
            asyncio.run(play_under_asyncio(f"{name}, asyncio", *case))
            trio.run(play_under_trio, f"{name}, trio", *case)
    for name in (*ADVERSARIES, *MOVING_ADVERSARIES):
        play_adversary(name, 2, {"k": 10, "seed": 0})
        play_adversary(name, 2, {"k": 10, "seed": 0, "outliers": 5})
        play_adversary(name, 64, {"k": 30, "seed": 0, "tuning": Tuning(**SMALL)})
    play_on_server("--max-points 500")
    play_on_server("--max-age 400 --window 300 --max-evictions 3 --state state")
    play_on_shards()


if __name__ == "__main__":
    main()
