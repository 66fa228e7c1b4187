"""`serve --source`, against feeds that stall, reset, split lines, flood and come back."""

import contextlib
import itertools
import os
import socket
import ssl
import subprocess
import sys
import threading
import time

import pytest
import trustme

import kcactors
from kcactors import KCenter
from tests.ingest.peers import Peer, place_of, report, reset, websocket_feed
from tests.server.harness import PATIENCE, eventually
from tests.server.test_manual import SERVER

HUBS = "-k 3 --metric haversine --id id"


@pytest.fixture
def peer():
    with Peer() as peer:
        yield peer


def watch(client, index=0, **expected):
    """Wait until a source has these counts, and return its stats with the skips among them."""

    def read():
        source = client.call("stats")["sources"][index]
        return source | source["skipped"]

    eventually(lambda: expected.items() <= read().items())
    return read()


def ids(client):
    return client.call("items")["ids"]


def test_a_feed_that_is_down_resets_stalls_and_comes_back(serve, peer):
    flags = f"{HUBS} --metrics-port 0 --source-timeout 1 --source-send hello --source"
    server = serve(flags, peer.url)
    client = server.connect()
    eventually(lambda: "cannot connect" in server.log)
    assert watch(client, connected=False, records=0)["last_record_age"] is None
    first = peer.accept()
    assert first.recv(99) == b"hello\n"
    for byte in b"Welcome\n" + report("a") + b'{"id": "b", "lat": 1':
        first.send(bytes([byte]))
    watch(client, connected=True, records=1)
    reset(first)
    second = peer.accept()
    second.sendall(b'2, "lon": 3}\n' + report("c") + report("d", 91, 181) + b'{"beat": 1}\n')
    third = peer.accept()  # The second has gone silent.
    third.sendall(report("e") + b'{"op": "delete", "id": "a"}\n')
    source = watch(client, records=4, cut_off=1, invalid=1, incomplete=1)
    assert (ids(client), source["reconnections"] >= 2) == (["c", "e"], True)
    assert 0 <= source["last_record_age"] < PATIENCE
    metrics = server.metrics()
    assert metrics[f"kcactors_source_records_total:{peer.url}"] == 4
    assert metrics[f"kcactors_source_skipped_total:cut_off:{peer.url}"] == 1
    names = {
        name.partition(":")[0].removeprefix("kcactors_") for name in metrics if "source" in name
    }
    assert (len(names), [name for name in names if f"`{name}" not in SERVER]) == (7, [])
    assert server.terminate() == 0


def test_a_flood_is_held_back_and_a_kill_leaves_a_prefix_of_it(serve, peer, tmp_path):
    state = tmp_path / "state"
    server = serve(f"{HUBS} --source {peer.url} --state", state)
    client, connection = server.connect(), peer.accept()

    def flood():
        with contextlib.suppress(OSError):
            for start in itertools.count(0, 100):
                connection.sendall(b"".join(report(n, n % 90) for n in range(start, start + 100)))

    threading.Thread(target=flood, daemon=True).start()
    eventually(lambda: client.call("stats")["sources"][0]["records"] > 20_000)
    source = watch(client)
    server.kill()
    stored = KCenter.load(state / "state.sqlite").items()[0]
    assert stored == tuple(range(len(stored)))
    assert (len(stored) >= source["records"], source["drops"]) == (True, 0)
    assert sum(source["skipped"].values()) == 0
    client = serve(f"--id id --source {peer.url} --state", state).connect()
    peer.accept().sendall(report("later"))
    watch(client, records=1)
    assert client.call("stats")["points"] == len(stored) + 1


def test_records_with_no_id_never_replace_those_of_an_earlier_run(serve, peer, tmp_path):
    for line in (b'{"x": 1, "y": 2}\n', b'{"y": 4, "x": 3}\n'):
        server = serve(f"-k 2 --source {peer.url} --state", tmp_path / "state", is_fresh=True)
        client = server.connect()
        peer.accept().sendall(line)
        watch(client, records=1)
        items = client.items()
        server.kill()
    assert [point for _, point in items] == [[1, 2], [3, 4]]


def test_a_feed_of_nothing_but_bad_records_is_reported_loudly(serve, peer):
    server = serve(f"-k 2 --id mmsi --source {peer.url}")
    client, connection = server.connect(), peer.accept()
    connection.sendall(report("a") * 500)
    eventually(lambda: watch(client, incomplete=500)["problem"])
    (alarm,) = [line for line in server.log.splitlines() if "ERROR" in line]
    assert """line 1, '{"id": "a", "lat": 1.5, "lon": 2.5}': --id: there is no column""" in alarm
    assert len(server.log.splitlines()) < 10
    connection.sendall(b'{"mmsi": 1, "x": 0, "y": 0}\n')
    watch(client, records=1, problem=None)


def test_devices_times_under_the_wall_clock(serve, peer):
    client = serve(f"{HUBS} --max-age 5m --clock wall --time t --source", peer.url).connect()
    now = time.time()
    times = [now] * 20 + [now + 3600, now - 3600, now + 30]
    peer.accept().sendall(b"".join(report(n, t=t) for n, t in enumerate(times)))
    watch(client, records=21, ahead=1, late=1)
    assert (ids(client), client.call("stats")["clock"] <= time.time()) == ([*range(20), 22], True)


def test_producers_have_their_own_lines_and_headers_and_limits(serve):
    limits = "--max-connections 3 --max-line 200 --max-id-length 5 --max-points 4"
    server = serve(f"{HUBS} {limits} --source listen://127.0.0.1:0")
    client, place = server.connect(), place_of(server.sources[0])
    with contextlib.ExitStack() as stack:
        a, b, c, d = (stack.enter_context(socket.create_connection(place)) for _ in range(4))
        assert d.recv(1) == b""
        a.sendall(b"id,lat,lon\na,1,")
        b.sendall(b"lon;lat;id\n4;3;b\n")
        c.sendall(b"POST / HTTP/1.1\r\n\r\n" + report("web"))
        watch(client, records=1, drops=2, connected=True)
        a.sendall(b"2\n" + b"x" * 999 + b"\nlonger,0,0\n" + b"c,0,0\nd,0,0\ne,0,0\n" * 4 + b"f,0,1")
    watch(client, connected=False, records=10, too_long=2, refused=4, cut_off=1)
    assert dict(client.items()) == {"a": [1, 2], "b": [3, 4], "c": [0, 0], "d": [0, 0]}


def test_each_datagram_is_applied_or_counted(serve):
    server = serve(f"{HUBS} --source udp://127.0.0.1:0")
    client, place = server.connect(), place_of(server.sources[0])
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.sendto(report("a") + report("b").strip(), place)
        watch(client, records=2, drops=0)
        for number in range(3000):
            sender.sendto(report(number, padding="x" * 10_000), place)
    if sys.platform == "linux":  # Elsewhere, the system's own drops are not known.
        eventually(lambda: (one := watch(client))["records"] + one["drops"] == 3002)


async def test_tls_and_websockets_and_their_secrets(serve, peer, tmp_path):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    heard = []

    def talk(connection):
        request = connection.request
        heard.append((request.path, request.headers["Authorization"], connection.recv()))
        connection.send(f"Denied: {heard[-1][2]} at {request.path}")
        connection.send(report(f"w{len(heard)}").decode().strip())
        connection.send(report("x") + report("y"))
        connection.send("x" * (2 << 20) if len(heard) == 1 else "")
        with contextlib.suppress(Exception):
            connection.recv()

    with websocket_feed(talk, tls) as port:
        url = f"wss://me:hunter22@127.0.0.1:{port}/v1/s3cr3tpath?key=qu3rykey"
        sources = "--source", url, "--source", peer.url.replace("tcp", "tls")
        flags = f"{HUBS} --metrics-port 0 --log-level debug --source-send t0k3nt3xt"
        server = serve(flags, *sources, env={"SSL_CERT_FILE": str(tmp_path / "ca.pem")})
        client = server.connect()
        with tls.wrap_socket(peer.accept(), server_side=True) as connection:
            connection.sendall(connection.recv(99) + b"".join(map(report, range(2000))))
            watch(client, 1, records=2000)
        watch(client, records=6, too_long=1, reconnections=1)
        async with kcactors.connect("127.0.0.1", server.port) as engine:
            stats = await engine.stats()
        shown = f"{server.log} {server.sources} {server.metrics()} {stats}"
        server.kill()
    assert heard[0] == ("/v1/s3cr3tpath?key=qu3rykey", "Basic bWU6aHVudGVyMjI=", "t0k3nt3xt")
    assert (stats.sources[0].name, stats.points) == (f"wss://127.0.0.1:{port}", 2004)
    assert "Denied: ***" in shown
    assert [one for one in ("hunter22", "s3cr3t", "qu3ry", "t0k3n") if one in shown] == []


def test_a_certificate_that_is_not_trusted_is_refused(serve, peer):
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    trustme.CA().issue_cert("127.0.0.1").configure_cert(tls)
    peer.start()
    server = serve(f"{HUBS} --source", peer.url.replace("tcp", "tls"))
    with pytest.raises(OSError):  # noqa: PT011
        tls.wrap_socket(peer.accept(), server_side=True)
    eventually(lambda: "CERTIFICATE_VERIFY_FAILED" in server.log)


def test_the_server_outlives_its_standard_input():
    command = [sys.executable, "-m", "kcactors", "serve", "--port=0", *HUBS.split(), "--source=-"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environment = {name: value for name, value in os.environ.items() if name != "KCACTORS_TOKEN"}
    with subprocess.Popen(command, env=environment, **pipes) as process:
        try:
            place = place_of(process.stdout.readline().decode())
            process.stdin.write(report("a") + report("b").strip())
            process.stdin.close()
            assert any(b"it has ended" in line for line in process.stderr)
            with socket.create_connection(place) as client:
                client.sendall(b'{"op": "items"}\n')
                assert b'"ids": ["a", "b"]' in client.makefile("rb").readline()
        finally:
            process.terminate()
        assert process.wait(PATIENCE) == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--source listen://0.0.0.0:0", "--allow-anonymous"),
        ("--source udp://0.0.0.0:0", "--allow-anonymous"),
        ("--source https://me:hunter22@127.0.0.1/", "a live source is tcp://"),
        ("--source wss://me:hunter22@127.0.0.1:port/", "write wss://HOST:PORT"),
        ("--source tcp://127.0.0.1:1 --max-age 5m", "--clock wall"),
        ("--source - --source -", "only once"),
        ("--id id", "give --source too"),
    ],
)
def test_a_bad_source_is_refused_before_anything_is_stored(refusal, tmp_path, flags, message):
    complaint = refusal(f"-k 2 {flags} --state", tmp_path / "state")
    assert (message in complaint, "hunter22" in complaint) == (True, False)
    assert not (tmp_path / "state").exists()
