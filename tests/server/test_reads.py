"""Reads during a long request, and the requests and signals by which a server is operated."""

import asyncio
import signal
import ssl
import urllib.error
import urllib.request

import numpy as np
import psutil
import pytest
import trio
import trustme

import kcactors
from kcactors.core.base import BaseCore
from kcactors.runtime import passes
from kcactors.runtime.pipeline import Pipeline
from tests.server.harness import PATIENCE, eventually, insert
from tests.support import truth

POINTS = np.random.default_rng(0).random((3000, 2)).tolist()


class Gate:
    """Keeps one kind of work in a server from ending until a file exists. It goes on yielding."""

    def __init__(self, folder, place):
        self.reached, self.opened, self._place = folder / "reached", folder / "opened", place

    def is_shut(self):
        self.reached.touch()
        return not self.opened.exists()

    def __call__(self):
        process, search, read = Pipeline.process, BaseCore.continue_optimize, passes._read_ids

        def wait():
            while self.is_shut():
                yield None

        def slow_process(pipeline, count):
            yield from process(pipeline, count)
            if pipeline.done > 2500:
                yield from wait()

        def slow_read(live):
            yield from wait()
            return (yield from read(live))

        if self._place == "updates":
            Pipeline.process = slow_process
        elif self._place == "search":
            BaseCore.continue_optimize = lambda *given: 0.0 if self.is_shut() else search(*given)
        else:
            passes._read_ids = slow_read


def health(server):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://127.0.0.1:{server.metrics_port}/healthz", None, PATIENCE) as page:
            return page.status
    except urllib.error.HTTPError as error:
        with error:
            return error.status


def small_reads(client):
    stats = client.call("stats")
    stats = stats["points"], stats["updates"], stats["clock"]
    return (
        client.call("ping"),
        client.call("solution"),
        client.call("assign", points=[[0, 0]]),
        stats,
    )


@pytest.mark.parametrize(
    ("place", "long"),
    [
        (
            "updates",
            {
                "op": "upsert_many",
                "ids": [*range(1000)],
                "points": POINTS[2000:],
                "times": [5] * 1000,
            },
        ),
        ("updates", {"op": "expire", "now": 10**6, "receipt": True}),
        ("updates", insert("after a silence", time=10**6)),
        ("search", {"op": "optimize"}),
        ("search", {"op": "reconfigure", "k": 7}),
        ("pass", {"op": "items"}),
    ],
    ids=lambda value: value["op"] if isinstance(value, dict) else "",
)
def test_small_reads_answer_as_of_the_last_completed_request(serve, tmp_path, place, long):
    gate = Gate(tmp_path, place)
    server = serve("-k 4 --max-age 100 --metrics-port 0", prepare=gate)
    writer, reader = server.connect(), server.connect()
    writer.call("insert_many", ids=[*range(2000)], points=POINTS[:2000], times=[1] * 2000)
    before = small_reads(reader)
    writer.send(long, {"op": "solution"})
    eventually(gate.reached.exists)
    assert small_reads(reader) == before
    assert (server.metrics()["kcactors_updates_total"], health(server)) == (2000, 200)
    gate.opened.touch()
    reply, own_view = writer.read(), writer.read()
    assert reply["ok"]
    assert reply.get("evicted", [*range(2000)]) == [*range(2000)]
    assert own_view == reader.call("solution")
    assert own_view["updates"] > 2000 or place != "updates"


def test_a_reader_never_sees_less_than_was_acknowledged(serve):
    server = serve("-k 4")
    writer, reader = server.connect(), server.connect()
    writer.send_in_background([insert(number, point) for number, point in enumerate(POINTS)])
    seen = 0
    for acknowledged in range(1, len(POINTS) + 1):
        assert writer.read()["ok"]
        if acknowledged % 20 == 0:
            solution, before = reader.call("solution"), seen
            seen = solution["updates"]
            assert seen == solution["points"] >= max(acknowledged, before)


def test_a_subscriber_that_does_not_read_is_caught_up_later_and_holds_up_nobody(serve):
    server = serve("-k 1")
    writer, prompt, slow = (server.connect() for _ in range(3))
    for client in (prompt, slow):
        client.call("subscribe")
        assert client.read()["added"] == []
    for number in range(100):  # These events are far more than a socket holds.
        writer.call("upsert", id="only", point=[number + 1 / 3] * 4096)
        assert prompt.read()["points"][0][0] == number + 1 / 3
    firsts = [slow.read()["points"][0][0]]
    while firsts[-1] < 99:
        firsts.append(slow.read()["points"][0][0])
    assert firsts == sorted(set(firsts))
    assert len(firsts) < 100


async def test_a_client_can_ping_and_optimize(serve, tmp_path):
    server = serve("-k 9 --seed 0 --max-effort 30 --state", tmp_path / "state")
    model = kcactors.KCenter(9, seed=0)
    async with kcactors.connect(port=server.port) as engine:
        assert await engine.ping() is None
        assert (await engine.optimize()).added == ()
        assert await engine.insert_many(range(500), POINTS[:500]) == model.insert_many(
            range(500), POINTS[:500]
        )
        before = await engine.audit()
        assert await engine.optimize(5) == model.optimize(5)
        assert await engine.audit() == model.audit() < before
        with pytest.raises(kcactors.ServerError, match="--max-effort"):
            await engine.optimize(31)
    assert server.connect().ask({"op": "optimize", "effort": -1})["code"] == "bad_request"
    server.kill()
    assert set(serve("--state", tmp_path / "state").connect().centers()) == set(model.centers().ids)


async def test_a_client_can_certify(serve):
    server, reports = serve("-k 4 --seed 0 --max-certify 40"), []
    async with kcactors.connect(port=server.port) as engine:
        assert await engine.certify() == kcactors.Certificate(0, 0, 0)
        await engine.insert_many(range(60), POINTS[:60])
        found = await engine.certify(30, progress=lambda *report: reports.append(report))
        best = truth.optimum(truth.distances(POINTS[:60], POINTS[:60]), 4)
        assert 0.9 * best < found.lower_bound <= best <= found.radius == await engine.audit()
        assert (found.update, reports) == (60, [(0, 1000), (1000, 1000)])
        with pytest.raises(kcactors.ServerError, match="--max-certify"):
            await engine.certify(41)
    for seconds in (0, -1, "5", True, [1]):
        assert server.connect().ask({"op": "certify", "seconds": seconds})["code"] == "bad_request"


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs limits on another process")
def test_health_follows_the_disk_and_returns_with_no_update(serve, tmp_path):
    server = serve("-k 3 --max-age 50 --metrics-port 0 --state", tmp_path / "state")
    client, process = server.connect(), psutil.Process(server.process.pid)
    assert "kcactors_clock_seconds" not in server.metrics()
    assert client.ask(insert("small", time=7))["ok"]
    assert health(server) == 200
    ample = process.rlimit(psutil.RLIMIT_FSIZE)
    process.rlimit(psutil.RLIMIT_FSIZE, (100_000, ample[1]))
    batch = {"op": "insert_many", "ids": [*range(3000)], "points": POINTS, "times": [8] * 3000}
    assert client.ask(batch)["code"] == "storage_failed"
    assert client.ask({"op": "delete", "id": "small"})["ok"]
    metrics = server.metrics()
    assert (metrics["kcactors_failed_commits_total"], metrics["kcactors_clock_seconds"]) == (1, 7)
    assert metrics["kcactors_call_seconds:1"] >= metrics["kcactors_update_seconds:1"] > 0
    assert health(server) == 503
    process.rlimit(psutil.RLIMIT_FSIZE, ample)
    eventually(lambda: health(server) == 200)


def issue(folder, token):
    """Write a new certificate, of a new authority, and a token. Return a context that trusts it."""
    authority, trust = trustme.CA(), ssl.create_default_context()
    pair = authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem
    pair.write_to_path(folder / "pair.pem")
    (folder / "token").write_text(token)
    authority.configure_trust(trust)
    return trust


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="needs SIGHUP")
def test_sighup_replaces_the_token_and_the_certificate_or_neither(serve, tmp_path):
    old, pair = issue(tmp_path, "first"), tmp_path / "pair.pem"
    server = serve("-k 2 --token-file", tmp_path / "token", "--tls-cert", pair, "--tls-key", pair)
    staying, process = server.connect(old), psutil.Process(server.process.pid)
    staying.call("auth", token="first")
    new = issue(tmp_path, "second")
    process.send_signal(signal.SIGHUP)
    eventually(lambda: "again" in server.log)
    assert server.connect(new).ask({"op": "auth", "token": "first"})["code"] == "unauthorized"

    async def refused(connect):
        with pytest.raises(kcactors.ConnectionLost, match=r"certificate of .* is not trusted"):
            await connect(port=server.port, token="second", tls=old).__aenter__()

    trio.run(refused, kcactors.connect)
    asyncio.run(refused(kcactors.aio.connect))
    (tmp_path / "token").write_text("third")
    pair.write_text("half written")
    process.send_signal(signal.SIGHUP)
    eventually(lambda: "keeping the old" in server.log)
    server.connect(new).call("auth", token="second")
    staying.call("ping")
