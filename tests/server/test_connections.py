"""Clients that do not read, break off or vanish, and a server that is short of memory."""

import asyncio
import socket
import ssl
import struct
import threading

import pytest
import trio
import trustme

import kcactors
from kcactors.ingest.sources.streams import open_stream
from kcactors.runtime.admission.reader import BatchReader
from kcactors.server import reply_memory, unread
from kcactors.server.reply_memory import ReplyMemory
from tests.ingest.peers import tcp_feed
from tests.server.harness import PATIENCE, encode, eventually, insert


def certify(folder):
    """Write a certificate and its key, and return a context that trusts them."""
    authority, trust = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trust)
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(folder / "cert")
    certificate.private_key_pem.write_to_path(folder / "key")
    return trust


@pytest.fixture(params=["plain", "tls"])
def any_server(request, serve, tmp_path):
    """A server, and the context with which to connect to it."""
    if request.param == "plain":
        return serve("-k 2"), None
    trust = certify(tmp_path)
    return serve("-k 2 --tls-cert", tmp_path / "cert", "--tls-key", tmp_path / "key"), trust


def unsent_bytes(connection):
    fcntl, termios = map(pytest.importorskip, ("fcntl", "termios"))
    return struct.unpack("i", fcntl.ioctl(connection, termios.TIOCOUTQ, bytes(4)))[0]


def test_a_producer_that_closes_without_reading_has_its_lines_applied(any_server):
    server, trust = any_server
    producer, other = server.connect(trust), server.connect(trust)
    producer.send(*(insert(number, [number, 0]) for number in range(5000)))
    eventually(lambda: not unsent_bytes(producer.socket))
    producer.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    producer.close()
    eventually(lambda: "may have been lost" in server.log)
    assert "after 5000 update request(s)" in server.log
    assert other.call("stats")["points"] == 5000


def test_the_server_ends_a_connection_properly(any_server):
    server, trust = any_server
    connection = socket.create_connection(("127.0.0.1", server.port), PATIENCE)
    if trust:
        options = {"server_hostname": "127.0.0.1", "suppress_ragged_eofs": False}
        trust.options &= ~getattr(ssl, "OP_IGNORE_UNEXPECTED_EOF", 0)
        connection = trust.wrap_socket(connection, **options)
    with connection:
        connection.sendall(encode({"op": "ping"}))
        assert connection.recv(100) == b'{"ok": true}\n'
        server.process.terminate()
        assert connection.recv(100) == b""
    assert "lost" not in server.log


@pytest.mark.parametrize("loop", ["trio", "asyncio"])
def test_a_client_ends_a_tls_connection_properly(loop, tmp_path):
    trust, context = certify(tmp_path), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "cert", tmp_path / "key")
    context.options &= ~getattr(ssl, "OP_IGNORE_UNEXPECTED_EOF", 0)
    endings = []

    def answer_pings(listener):
        plain, _ = listener.accept()
        with context.wrap_socket(plain, server_side=True, suppress_ragged_eofs=False) as peer:
            while peer.recv(1000):
                peer.sendall(b'{"ok": true}\n')
            endings.append("close_notify")

    async def ping(connect, port):
        async with connect("127.0.0.1", port, tls=trust) as engine:
            await engine.ping()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        peer, port = (
            threading.Thread(target=answer_pings, args=[listener]),
            listener.getsockname()[1],
        )
        peer.start()
        if loop == "trio":
            trio.run(ping, kcactors.connect, port)
        else:
            asyncio.run(ping(kcactors.aio.connect, port))
        peer.join(PATIENCE)
    assert endings == ["close_notify"]


def hold_only_the_largest_unread_reply():
    unread._MOST_BYTES = 0


@pytest.mark.parametrize("kind", ["short results", "receipts"])
def test_unread_replies_of_any_kind_close_the_client_that_stalled_first(serve, kind):
    server = serve("-k 20 --window 2000", prepare=hold_only_the_largest_unread_reply)
    client, stalled = server.connect(), [server.connect(), server.connect()]
    client.call("insert_many", ids=list(range(20)), points=[[one / 7] * 50 for one in range(20)])

    def requests(name):
        if kind == "short results":
            return [{"op": "solution"}] * 2000
        batches = ([f"{name} {at} {one}".ljust(250) for one in range(2000)] for at in range(40))
        insertion = {"op": "insert_many", "points": [[0] * 50] * 2000, "receipt": True}
        return (insertion | {"ids": ids} for ids in batches)

    for name, deaf in enumerate(stalled):
        deaf.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
        deaf.send_in_background(requests(name))
    eventually(lambda: "stalled" in server.log)
    assert client.call("stats")["points"] >= 20


def test_no_number_of_clients_holds_more_unread_bytes_than_the_limit():
    replies, closed = unread.UnreadReplies(), []
    replies.add(lambda: closed.append("huge"), 1 << 30)
    for client in range(500):
        replies.add(lambda client=client: closed.append(client), 1 << 20)
        assert (client < 32) == (not closed)
    assert closed == ["huge", *range(500 - 33)]


def hold_only_two_results():
    reply_memory._MOST_BYTES = 0


def test_clients_that_do_not_read_share_a_result_or_make_way(serve):
    server, count = serve("-k 1", prepare=hold_only_two_results), 1000
    client = server.connect()
    for start in range(0, count, 500):
        ids = list(range(start, start + 500))
        client.call("insert_many", ids=ids, points=[[one + 1 / 3] * 400 for one in ids])

    def ask_without_reading():
        stalled = server.connect()
        stalled.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
        stalled.send({"op": "items"})
        stalled.socket.recv(1, socket.MSG_PEEK)  # Its reply has begun.
        return stalled

    sharing = [ask_without_reading() for _ in range(4)]
    client.call("delete", id=0)
    second = ask_without_reading()
    assert "stalled" not in server.log
    assert len(sharing[0].read()["ids"]) == count
    client.call("delete", id=1)
    assert len(client.call("items")["ids"]) == count - 2
    assert [stalled.read() for stalled in sharing[1:]] == [None] * 3
    second.close()


async def test_no_number_of_clients_holds_more_than_two_large_results(autojump_clock):
    memory, held, most = ReplyMemory(), [], 0

    class Reader:
        stalled_since = float("inf")

    async def ask():
        nonlocal most
        async with memory.holding(Reader(), 1 << 30, lambda: None, make):
            held.append(None)
            most = max(most, len(held))
            await trio.sleep(1)
            held.pop()

    async def make():
        return list

    async with trio.open_nursery() as nursery:
        for _ in range(50):
            nursery.start_soon(ask)
    assert (most, trio.current_time() >= 25) == (2, True)


def run_out_of_memory_at_the_id_666():
    check = BatchReader._check

    def fail(self, ids, *rest):
        if 666 in ids:
            raise MemoryError
        return check(self, ids, *rest)

    BatchReader._check = fail


def test_a_request_for_which_there_is_no_memory_is_refused_alone(serve):
    client = serve("-k 2", prepare=run_out_of_memory_at_the_id_666).connect()
    assert client.ask(insert(666))["code"] == "out_of_memory"
    batch = {"op": "insert_many", "ids": list(range(100, 700)), "points": [[0, 0]] * 600}
    replies = client.pipeline([insert(1), insert(2), batch, insert(3)])
    assert [reply.get("code") for reply in replies] == [None, None, "out_of_memory", None]
    assert client.call("items")["ids"] == [1, 2, 3]


@pytest.mark.skipif(not hasattr(socket, "TCP_KEEPIDLE"), reason="it reads Linux's settings")
def test_every_connection_notices_a_dead_peer_within_a_minute(server):
    def seconds_to_notice(connection):
        names = socket.TCP_KEEPIDLE, socket.TCP_KEEPINTVL, socket.TCP_KEEPCNT
        idle, interval, count = (connection.getsockopt(socket.IPPROTO_TCP, one) for one in names)
        assert connection.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
        return idle + interval * count

    def own_connection_to(port):
        psutil = pytest.importorskip("psutil")
        found = psutil.Process().net_connections("tcp")
        (number,) = (one.fd for one in found if one.raddr and one.raddr.port == port)
        return socket.fromfd(number, socket.AF_INET, socket.SOCK_STREAM)

    async def use(connect):
        async with connect("127.0.0.1", server.port):
            with own_connection_to(server.port) as connection:
                return seconds_to_notice(connection)

    assert trio.run(use, kcactors.connect) == asyncio.run(use(kcactors.aio.connect)) == 60
    with (
        tcp_feed([b"x,y\n"]) as feed,
        open_stream(feed, None, print),
        own_connection_to(int(feed.rpartition(":")[2])) as connection,
    ):
        assert seconds_to_notice(connection) == 60
