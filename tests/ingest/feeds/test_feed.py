"""`kcactors.feed` under both event loops, and the transports beneath it."""

import functools
import logging
import socket

import anyio
import pytest

import kcactors
from kcactors import KCenter
from kcactors.ingest.feeds import dialing, receiving
from kcactors.ingest.feeds.address import Address, FeedOptions
from kcactors.ingest.feeds.monitor import FeedMonitor
from kcactors.runtime.scheduler import Scheduler
from tests.ingest.peers import Peer, place_of, report, reset, websocket_feed
from tests.server.harness import eventually
from tests.support.loops import under_both_loops, until


@under_both_loops
async def test_it_feeds_a_durable_engine_until_it_is_cancelled(api, tmp_path):
    options = {"metric": "haversine", "max_age": 300, "clock": "wall", "state": tmp_path}
    with Peer() as peer:
        async with api.open_engine(2, **options) as engine:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(
                    functools.partial(api.feed, engine, peer.url, id=1, columns=[3, 2])
                )
                for name in "ab":
                    connection = await anyio.to_thread.run_sync(peer.accept)
                    connection.sendall(f"{name},2,1\nc,4,".encode())
                    await until(lambda name=name: name in engine)
                    if name == "a":
                        reset(connection)
                (source,) = (await engine.stats()).sources
                tasks.cancel_scope.cancel()
            assert (connection.recv(1), (await engine.stats()).sources) == (b"", ())
    assert (source.name, source.connected, source.reconnections) == (peer.url, True, 1)
    ids, points = KCenter.load(tmp_path / "state.sqlite").items()
    assert (ids, points.tolist()) == (("a", "b"), [[1, 2], [1, 2]])


@under_both_loops
@pytest.mark.parametrize("scheme", ["listen", "udp"])
async def test_it_ends_with_its_engine_and_gives_up_its_port(api, scheme):
    kind = socket.SOCK_DGRAM if scheme == "udp" else socket.SOCK_STREAM

    async def sources():
        return (await engine.stats()).sources

    async with anyio.create_task_group() as tasks, api.open_engine(2) as engine:
        tasks.start_soon(api.feed, engine, f"{scheme}://127.0.0.1:0")
        await until(sources)
        (source,) = await sources()
        with pytest.raises(ValueError, match="cannot listen"):
            await api.feed(engine, source.name)
        with socket.socket(type=kind) as producer:
            producer.connect(place_of(source.name))
            producer.send(b"1,2\n1,2\n")
            await until(lambda: len(engine) == 2)
    with socket.socket(type=kind) as successor:
        successor.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, scheme == "listen")
        successor.bind(place_of(source.name))


async def test_waiting_records_go_together_and_no_secret_is_logged(nursery, monkeypatch, caplog):
    plans, carry_out = [], Scheduler.carry_out
    monkeypatch.setattr(Scheduler, "carry_out", lambda *a: (plans.append(1), carry_out(*a))[1])
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.CRITICAL, "websockets.server")
    caplog.handler.setLevel(logging.DEBUG)

    def talk(connection):
        connection.send(connection.recv())
        connection.send(b"".join(map(report, range(5000))))

    with websocket_feed(talk) as port:
        async with kcactors.open_engine(2) as engine:
            url = f"ws://127.0.0.1:{port}/?key=qu3rykey"
            nursery.start_soon(functools.partial(kcactors.feed, engine, url, id="id", send="t0k3n"))
            await until(lambda: len(engine) == 5000)
            nursery.cancel_scope.cancel()
    assert (len(plans), "qu3ry" in caplog.text, "t0k3n" in caplog.text) == (1, False, False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"url": "points.csv"}, "a live source is"),
        ({"url": "udp://0.0.0.0:0"}, "allow-anonymous"),
        ({"colums": "x,y"}, "colums= is not an argument"),
        ({"columns": 1.5}, "no list of columns"),
        ({"time_unit": "days"}, "choose one of"),
        ({"encoding": "rot13"}, "is not known"),
        ({"delimiter": "::"}, "one character"),
        ({"send": b"key"}, "give strings"),
        ({"timeout": 0}, "out of range"),
        ({"time": None}, "clock='wall'"),
        ({"engine": "engine"}, "what open_engine gives"),
    ],
)
async def test_bad_arguments(arguments, message):
    async with kcactors.open_engine(2, max_age=5) as engine:
        usual = {"engine": engine, "url": "listen://127.0.0.1:0", "time": "t"}
        with pytest.raises((TypeError, ValueError), match=message):
            await kcactors.feed(**usual | arguments)


def open_transport(kind, url, **options):
    address, options = Address.parse(url), FeedOptions(**options)
    monitor = FeedMonitor(address, options)
    return kind(address, options, monitor), monitor


def test_the_delays_double_up_to_a_cap_with_jitter(monkeypatch):
    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

        def sleep(self, seconds):
            delays.append(seconds)
            self.now += seconds + 1e-9

    delays = []
    monkeypatch.setattr(dialing, "time", Clock())
    with Peer() as peer:
        dialer, _ = open_transport(dialing.Dialer, peer.url)
        for _ in range(31):
            dialer.receive(100)
    shares = [delay / min(10, 0.1 * 2**n) for n, delay in enumerate(delays[1:])]
    assert 0.499 < min(shares) < max(shares) - 0.1 < 0.901


def test_the_queue_of_datagrams_is_bounded(monkeypatch):
    monkeypatch.setattr(receiving, "QUEUED_BYTES", 100_000)
    transport, monitor = open_transport(receiving.Datagrams, "udp://127.0.0.1:0")
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for number in range(1, 31):
            sender.sendto(b"x" * 10_000, place_of(monitor.name))
            eventually(lambda n=number: len(transport._queue) + transport._overflows == n)
    (arrival,) = transport.receive(0)
    transport.close()
    assert (arrival.data.count(b"\n"), monitor.drops) == (10, 20)


def test_a_silent_producer_loses_its_place():
    transport, monitor = open_transport(receiving.Listener, "listen://127.0.0.1:0", timeout=0.01)
    with socket.create_connection(place_of(monitor.name)) as producer:
        eventually(lambda: transport.receive(0) == [(0, None)])
        assert producer.recv(1) == b""
    transport.close()
