"""`run` and `profile` take the server's sources."""

import contextlib
import threading

import pytest

from tests.ingest.feeds.test_decoding import SBS
from tests.ingest.peers import Peer, report, reset, tcp_feed, websocket_feed


def send_all(*messages):
    def talk(connection):
        for message in messages:
            connection.send(message)

    return websocket_feed(talk)


@pytest.mark.parametrize("command", ["run", "profile"])
def test_a_websocket_is_read_to_its_end(cli, command):
    with send_all("lat,lon,depth", "1,2,3", "4,5,6\n7,8,9") as port:
        outcome = cli(f"{command} ws://127.0.0.1:{port}/s3cr3tpath -k 3 --json")
    assert (outcome.json["points"], "by haversine" in outcome.err) == (3, True)
    assert "s3cr3t" not in outcome.out + outcome.err


def test_row_numbers_run_on_and_a_bad_row_stops_the_run(cli, tmp_path):
    (tmp_path / "file").write_text("x,y\n0,0\n")
    with send_all("y,x\n2,1", "4,north") as port:
        sources = tmp_path / "file", f"ws://127.0.0.1:{port}", tmp_path / "file"
        assert "line 3, column 'x'" in cli("run -k 3", *sources, status=2).err
        result = cli("run -k 3 --json --skip-bad", *sources[:2]).json
    assert {one["id"]: one["point"] for one in result["centers"]} == {0: [0, 0], 1: [1, 2]}
    assert result["skipped"] == 1


def test_with_a_timeout_it_connects_again(cli):
    def talk():
        with contextlib.suppress(OSError):
            reset(peer.accept())
            peer.accept().sendall(report("a") + b'{"id": "b", "la')
            peer.accept().sendall(report("c"))

    with Peer() as peer:
        threading.Thread(target=talk, daemon=True).start()
        flags = "-k 2 --id id --updates 2 --source-timeout 0.2 --json"
        assert cli(f"profile {peer.url} {flags}").json["points"] == 2


def test_a_receiver_of_aircraft_on_one_plain_connection(cli):
    with tcp_feed(line.encode() for line in SBS.splitlines(keepends=True)[2:]) as url:
        outcome = cli(f"run {url} -k 2 --id 5 --columns 15,16 --skip-bad --json")
    assert sorted(center["id"] for center in outcome.json["centers"]) == ["a", "b"]


@pytest.mark.parametrize("scheme", ["tcp", "tls", "ws", "http"])
def test_a_source_that_is_not_there_is_named_without_its_secrets(cli, scheme):
    with Peer() as peer:
        url = peer.url.replace("tcp://", f"{scheme}://me:hunter22@")
        complaint = cli(f"run {url} -k 2", status=2).err
    assert ("cannot connect" if scheme != "http" else "pipe a download") in complaint
    assert "hunter22" not in complaint
