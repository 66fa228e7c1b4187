"""The parts of the manual that need a running server."""

import json
import re

import attrs

from kcactors.protocol.limits import Limits
from tests.ingest.feeds.test_decoding import SBS
from tests.ingest.peers import Peer
from tests.server.harness import eventually
from tests.support.pages import DOCS, blocks, examples

PROTOCOL = (DOCS / "reference/protocol.md").read_text("utf-8")
SERVER = (DOCS / "reference/server.md").read_text("utf-8")


def test_the_conversation_is_real(serve):
    client, lines = serve("-k 2").connect(), re.findall(r"^([<>]) (.*)", PROTOCOL, re.MULTILINE)
    assert lines
    for direction, line in lines:
        if direction == ">":
            client.send(line.encode() + b"\n")
        else:
            assert client.read() == json.loads(line)


def test_the_client_example_runs(server, capsys):
    example = "".join(examples(DOCS / "how-to/server.md", with_services=True))
    exec(example.replace("7411", str(server.port)), {})
    assert capsys.readouterr().out == "('oslo',)\n1\n"


def test_the_tutorial_on_live_events(serve, capsys, tmp_path):
    page, namespace = DOCS / "tutorials/events.md", {}
    (flags,) = re.findall(r"^\$ kcactors serve (.*)", blocks(page, "console")[0][1], re.MULTILINE)
    with Peer() as placeholder:
        feed_port = placeholder.url.rpartition(":")[2]
        flags = flags.replace("7412", feed_port).replace("quakes", str(tmp_path / "quakes"))
        server = serve(flags)
    for example in examples(page, with_services=True):
        ports = {"7411": str(server.port), "7412": feed_port}
        exec(re.sub("741[12]", lambda port, ports=ports: ports[port[0]], example), namespace)
    assert capsys.readouterr().out.endswith(blocks(page, "text")[0][1])
    server.kill()
    assert serve(flags).connect().call("stats")["points"] == 132


def test_the_command_for_a_receiver_of_aircraft(serve, tmp_path):
    flags = blocks(DOCS / "how-to/feeds.md", "sh")[0][1].removeprefix("kcactors serve")
    with Peer() as peer:
        flags = flags.replace("tcp://127.0.0.1:30003", peer.url).replace(
            "./state", str(tmp_path / "s")
        )
        client = serve(flags).connect()
        peer.accept().sendall(SBS.replace("\n", "\r\n").encode() + b"\r\n")
        eventually(lambda: client.centers() == {"a": [1.5, 2.5], "b": [3.5, 4.5]})


def test_each_limit_is_stated_with_its_default():
    for limit in attrs.fields(Limits):
        assert f"| `--{limit.name.replace('_', '-')}` | {limit.default:,} |" in SERVER


def test_each_metric_is_described(server):
    for name in server.metrics():
        if name.startswith("kcactors_") and "_created" not in name:
            assert "`" + re.sub(r"^kcactors_|(_bucket|_count|_sum)?(:.*)?$", "", name) in SERVER
