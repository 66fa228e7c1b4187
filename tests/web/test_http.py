"""`serve --http-port`, with real clients."""

import contextlib
import json
import os
import shutil
import signal
import socket
import ssl
import subprocess

import httpx
import jsonschema
import numpy as np
import openapi_spec_validator
import pytest
import trustme

from kcactors import KCenter
from kcactors.web import streams
from tests.ingest.peers import place_of
from tests.server.harness import PATIENCE, eventually, insert
from tests.support.pages import DOCS, blocks

JSON = {"Content-Type": "application/json"}
CONVERSATION = [
    ("insert", {"id": 1, "point": [0, 0], "time": 1, "receipt": True}),
    ("upsert", {"id": ["a", 2], "point": [5, 1], "time": 2, "columns": ["x", "y"]}),
    (
        "insert_many",
        {
            "ids": list(range(2, 3000)),
            "points": [[n, 1] for n in range(2, 3000)],
            "times": [3] * 2998,
        },
    ),
    ("upsert_many", {"ids": [2, 3], "points": [[1, 1], [1]], "times": [4, 4], "errors": "skip"}),
    ("delete", {"id": 2}),
    ("delete_many", {"ids": [3, 2], "missing_ok": True}),
    ("apply", {"updates": [{"op": "delete", "id": 4}]}),
    ("expire", {"now": 10, "limit": 5}),
    ("rewind", {"now": 9}),
    ("reconfigure", {"k": 3, "outliers": 2, "fixed": {"ids": ["f"], "points": [[9, 9]]}}),
    ("optimize", {"effort": 1}),
    ("assign", {"points": [[1, 2]]}),
    ("assign_ids", {"ids": [1]}),
    ("points_of", {"ids": [1]}),
    ("certify", {"seconds": 0.05}),
    ("create", {"collection": "c", "k": 2, "metric": "cosine", "seed": 1, "clock": "client"}),
    *(
        (op, {})
        for op in [
            "collections",
            "solution",
            "stats",
            "audit",
            "coreset",
            "items",
            "clusters",
            "ping",
            "backup",
        ]
    ),
    ("drop", {"collection": "c"}),
]


def test_every_route_gives_the_protocols_reply_and_fits_the_document(browse, serve, tmp_path):
    flags = "-k 2 --seed 0 --max-age 100 --state"
    lines = serve(flags, tmp_path / "lines").connect()
    server, http = browse(flags, tmp_path / "http")
    document = http.get("/openapi.json").json()
    openapi_spec_validator.validate(document)
    unused = {(path, method) for path, routes in document["paths"].items() for method in routes}
    for op, fields in CONVERSATION:
        expected = lines.call(op, **fields)
        for method, route in document["paths"][f"/v1/{op}"].items():
            unused.remove((f"/v1/{op}", method))
            if method == "post":
                jsonschema.validate(
                    fields, route["requestBody"]["content"]["application/json"]["schema"]
                )
            reply = http.request(
                method, f"/v1/{op}", json=fields if method == "post" else None
            ).json()
            jsonschema.validate(
                reply, route["responses"]["200"]["content"]["application/json"]["schema"]
            )
            assert reply.keys() == expected.keys()
            assert reply == expected or op in ("stats", "certify", "backup")
    for path, method in unused:
        with http.stream(method, path) as response:
            assert response.status_code == 200
    server.kill()
    stored = KCenter.load(tmp_path / "http" / "state.sqlite")
    assert len(stored) == lines.call("stats")["points"]


def test_refusals_have_the_protocols_codes_and_fitting_statuses(browse):
    _, http = browse("-k 2 --max-line 999 --max-batch 3 --max-points 1 --line-timeout 0.3")
    point = {"id": 1, "point": [0]}
    http.post("/v1/insert", json=point)
    for response, status, code in [
        (http.post("/v1/insert", json=point), 409, "duplicate_id"),
        (http.post("/v1/insert", json=point | {"id": 2}), 507, "too_many_points"),
        (http.post("/v1/upsert", json=point | {"point": [0, 0]}), 422, "invalid_point"),
        (http.post("/v1/delete", json={"id": 2}), 404, "unknown_id"),
        (http.post("/v1/delete", json={"op": "audit", "id": 1}), 400, "bad_request"),
        (http.post("/v1/delete?id=1", json={}), 400, "bad_request"),
        (http.post("/v1/delete", json=[1]), 400, "bad_request"),
        (http.post("/v1/delete", content=b"{", headers=JSON), 400, "bad_json"),
        (http.post("/v1/delete", content=b"[" * 99, headers=JSON), 400, "too_deep"),
        (http.post("/v1/delete", content=b" " * 1000, headers=JSON), 413, "line_too_long"),
        (
            http.post("/v1/delete", content=iter([b" " * 600] * 2), headers=JSON),
            413,
            "line_too_long",
        ),
        (http.post("/v1/delete_many", json={"ids": [1] * 4}), 413, "batch_too_large"),
        (http.post("/v1/delete", content=b'{"id": 1}'), 415, "wrong_content_type"),
        (http.post("/v1/optimize", data={"a": "b"}), 415, "wrong_content_type"),
        *((http.get(f"/v1/{op}"), 405, "wrong_method") for op in ("optimize", "backup", "drop")),
        (http.post("/v1/auth", json={"token": ""}), 404, "unknown_op"),
        *(
            (http.get(f"/v1/{op}?collection=a"), 404, "unknown_collection")
            for op in ("stats", "view", "changes")
        ),
        (http.get("/v1/stats?collection=../a"), 400, "bad_request"),
    ]:
        assert (response.status_code, response.json()["code"]) == (status, code), response.url
    with socket.create_connection(place_of(str(http.base_url)), PATIENCE) as slow:
        head = "POST /v1/delete HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
        slow.sendall(f"{head}Content-Length: 9\r\n\r\n{{".encode())
        assert slow.recv(12) == b"HTTP/1.1 408"
    assert http.post("/v1/delete", content=b" " * (8 << 20), headers=JSON).status_code == 413
    assert http.get("/v1/items").json()["ids"] == [1]


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
@pytest.mark.parametrize("version", ["--http1.1", "--http2-prior-knowledge"])
def test_the_manuals_curl_commands(browse, version):
    server, _ = browse("")
    steps = blocks(DOCS / "how-to/http.md", "console")[1][1].split("$ ")[1:]
    for command, _, expected in (step.partition("\n") for step in steps):
        command = command.replace("127.0.0.1:7480", server.url).replace(
            "curl", f"curl -s --noproxy '*' {version}"
        )
        assert subprocess.check_output(command, shell=True, text=True) == expected
    assert len(steps) == 3


def test_a_page_from_elsewhere_can_neither_read_nor_write(browse):
    _, http = browse("-k 2 --allow-origin https://Ours.example:443/")
    own, point = str(http.base_url), {"id": 1, "point": [0]}
    for headers in [
        {"Origin": "https://evil.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "http://ours.example"},
        {"Host": "evil.example", "Origin": "http://evil.example"},
        {"Host": "localhost.evil.example"},
        {"Sec-Fetch-Site": "cross-site"},
    ]:
        for method, op in (("POST", "insert"), ("GET", "items"), ("OPTIONS", "insert")):
            response = http.request(method, f"/v1/{op}", json=point, headers=headers)
            assert (response.status_code, response.json()["code"]) == (403, "forbidden"), headers
            assert "access-control-allow-origin" not in response.headers
    for headers in [
        {"Origin": own},
        {"Host": "localhost:1"},
        {"Host": "[::1]"},
        {"Host": "ours.example"},
    ]:
        assert http.get("/v1/items", headers=headers).json()["ids"] == []
    asking = {"Origin": "https://ours.example", "Access-Control-Request-Method": "POST"}
    asking["Access-Control-Request-Headers"] = "authorization,content-type"
    for response in (
        http.options("/v1/insert", headers=asking),
        http.post("/v1/insert", json=point, headers={"Origin": asking["Origin"]}),
    ):
        assert response.status_code == 200
        assert response.headers["access-control-allow-origin"] == "https://ours.example"


def test_tokens_on_both_ports_and_tls_and_their_reloading(browse, tmp_path):
    def issue():
        authority, trust = trustme.CA(), ssl.create_default_context()
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
        authority.configure_trust(trust)
        return trust

    pem, reading = tmp_path / "pem", tmp_path / "reading"
    trust = issue()
    reading.write_text("look\n")
    files = (
        "--tls-cert",
        pem,
        "--tls-key",
        pem,
        "--read-token-file",
        reading,
        "--state",
        tmp_path / "s",
    )
    server, http = browse("-k 2 --seed 7", *files, env={"KCACTORS_TOKEN": "touch"}, verify=trust)

    def status(token, op, **fields):
        return http.post(
            f"/v1/{op}", json=fields, headers={"Authorization": f"Bearer {token}"}
        ).status_code

    assert [
        http.get(path).status_code for path in ("/", "/healthz", "/v1/view", "/v1/changes")
    ] == [200, 200, 401, 401]
    reader = server.connect(trust)
    reader.call("auth", token="look")
    changes = [
        insert(1),
        {"op": "optimize"},
        {"op": "backup"},
        {"op": "create", "collection": "a", "k": 1},
    ]
    for request in [*changes, {"op": "drop", "collection": "a"}]:
        assert reader.ask(request)["code"] == "forbidden"
        assert [status(token, **request) for token in ("wrong", "look", "touch")] == [401, 403, 200]
    assert (reader.call("stats")["seed"], reader.items(), status("look", "items")) == (
        None,
        [(1, [0, 0])],
        200,
    )
    assert http.get("/v1/stats", headers={"Authorization": "bearer touch"}).json()["seed"] == 7
    with pytest.raises(httpx.TransportError):
        httpx.get(server.url.replace("https", "http"), trust_env=False)
    trust = issue()
    reading.write_text("peek")
    os.kill(server.process.pid, signal.SIGHUP)
    eventually(lambda: status("look", "items") == 401)
    assert httpx.get(f"{server.url}/healthz", verify=trust, trust_env=False).text == "ok\n"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--read-token-file TOKEN", "another token"),
        ("--read-token-file TOKEN --token-file TOKEN", "another token"),
        ("--allow-origin https://a.example", "--http-port"),
        ("--http-port 0 --allow-origin *", "not an origin"),
        ("--http-port 0 --host 0.0.0.0", "needs a token"),
    ],
)
def test_bad_flags(refusal, tmp_path, flags, message):
    (tmp_path / "token").write_text("secret")
    assert message in refusal(flags.replace("TOKEN", str(tmp_path / "token")))


def _quick_keepalives():
    streams.KEEPALIVE_SECONDS = 0.1


def events_of(lines):
    return (json.loads(line[6:]) for line in lines if line.startswith("data: "))


def test_events_begin_whole_keep_alive_and_end_with_their_collection_or_server(browse):
    server, http = browse("-k 2", prepare=_quick_keepalives)
    client = server.connect()
    client.call("create", collection="a", k=2)
    client.call(**insert(1, collection="a"))
    with (
        http.stream("GET", "/v1/changes?collection=a") as named,
        http.stream("GET", "/v1/changes") as own,
    ):
        assert named.headers["content-type"].startswith("text/event-stream")
        lines = named.iter_lines()
        assert next(events_of(lines))["added"] == [1]
        assert ": keepalive" in lines
        client.call(**insert("two\nlines", (1, 1), collection="a"))
        assert next(events_of(lines))["added"] == ["two\nlines"]
        client.call("drop", collection="a")
        assert list(events_of(lines)) == [{"event": "dropped", "collection": "a"}]
        server.process.terminate()
        assert [event["added"] for event in events_of(own.iter_lines())] == [[]]
        assert server.process.wait(PATIENCE) == 0


def test_a_connection_is_freed_after_a_reply_that_came_in_pieces(browse):
    server, _ = browse("-k 2 --auth-timeout 0.5")
    with socket.create_connection(place_of(server.url), PATIENCE) as client:
        client.sendall(b"GET /v1/items HTTP/1.1\r\nHost: localhost\r\n\r\n" * 3)
        with client.makefile("rb") as replies:
            assert replies.read().count(b"HTTP/1.1 200") == 3


def test_a_slow_readers_changes_are_merged_and_a_stalled_one_is_closed(browse):
    server, http = browse("-k 1 --send-timeout 600")
    client, point = server.connect(), [0.123456789012345] * 4000
    with socket.socket() as stalled, http.stream("GET", "/v1/changes") as slow:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        stalled.connect(place_of(server.url))
        stalled.sendall(b"GET /v1/changes HTTP/1.1\r\nHost: localhost\r\n\r\n")
        for number in range(400):
            client.call(
                "apply",
                updates=[
                    {"op": "delete", "id": number - 1, "missing_ok": True},
                    insert(number, point),
                ],
            )
        centers, count = set(), 0
        for event in events_of(slow.iter_lines()):
            centers, count = centers - set(event["removed"]) | set(event["added"]), count + 1
            if centers == {399}:
                break
        assert count < 300
        assert server.terminate() == 0


def test_connections_are_limited_and_junk_ends_only_its_own(browse):
    server, http = browse("-k 2 --max-connections 3")
    place = place_of(server.url)
    for junk in (
        b"\x16\x03\x01junk",
        b"GET / HTTP/9\r\n\r\n",
        b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + b"\xff" * 99,
    ):
        with (
            socket.create_connection(place, PATIENCE) as client,
            contextlib.suppress(ConnectionError),
        ):
            client.sendall(junk)
            client.shutdown(socket.SHUT_WR)
            while client.recv(999):
                pass
    for _ in range(20):  # One that has gone must give up its place at once.
        with socket.create_connection(place, PATIENCE) as client, client.makefile("rb") as reply:
            client.sendall(b"GET /v1/ping HTTP/1.1\r\nHost: localhost\r\n\r\n")
            assert b'{"ok": true}\n' in reply
    assert http.get("/healthz").text == "ok\n"
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(socket.create_connection(place, PATIENCE)) for _ in "abc"]
        assert clients[-1].recv(1) == b""


@pytest.mark.parametrize(
    ("metric", "dimension"), [("haversine", 2), ("l1", 1), ("cosine", 40), ("jaccard", 64)]
)
def test_a_view_is_flat_and_agrees_with_the_clusters(browse, metric, dimension):
    _, http = browse(f"-k 4 --outliers 3 --metric {metric}")
    points = np.random.default_rng(0).uniform(-80, 80, (300, dimension))
    points = (points > 0) * 1 if metric == "jaccard" else points
    http.post("/v1/insert_many", json={"ids": list(range(300)), "points": points.tolist()})
    view, clusters = http.get("/v1/view").json(), http.get("/v1/clusters").json()
    assert (view["labels"], len(view["x"])) == (clusters["labels"], 300)
    assert [center["size"] for center in view["centers"]] == clusters["sizes"]
    assert view["radius"] == pytest.approx(http.get("/v1/audit").json()["radius"])
    assert (view["ring"] is None) == (dimension > 2)
    if metric == "haversine":
        assert np.column_stack([view["y"], view["x"]]) == pytest.approx(points, abs=1e-3)
