import socket

import numpy as np
import pytest

from kcactors import KCenter
from tests.server.harness import eventually, insert
from tests.support import truth

POINTS = np.random.default_rng(0).normal(size=(4000, 2))


def test_pipelined_replies_are_those_of_an_engine_in_process(serve):
    model, rng = KCenter(5, window=400, seed=4), np.random.default_rng(1)
    requests, expected = [], []
    for point in POINTS[:2000].tolist():
        op, point_id = rng.choice(["insert", "upsert", "delete"]).item(), int(rng.integers(1000))
        fields = {"id": point_id} if op == "delete" else {"id": point_id, "point": point}
        requests.append({"op": op, **fields})
        if op != "upsert" and (point_id in model) == (op == "insert"):
            expected.append("duplicate_id" if op == "insert" else "unknown_id")
        else:
            receipt = getattr(model, op)(**fields)
            expected.append({"ok": True, "added": [*receipt.added], "removed": [*receipt.removed]})
    client = serve("-k 5 --window 400 --seed 4").connect()
    *replies, last = client.pipeline([*requests, {"op": "solution"}])
    assert [reply.get("code", reply) for reply in replies] == expected
    solution = model.solution()
    centers = zip(solution.ids, solution.points.tolist(), strict=True)
    assert last == {
        "ok": True,
        "centers": [{"id": center, "point": point} for center, point in centers],
        "points": len(model),
        "updates": solution.update,
        "upper_bound": solution.upper_bound,
        "lower_bound": solution.lower_bound,
    }


def test_queries_agree_with_brute_force(server):
    client = server.connect()
    assert client.call("assign", points=[[0, 0]])["distances"] == [None]
    client.call("insert_many", ids=list(range(4000)), points=POINTS.tolist())
    centers = client.centers()
    distances = truth.distances(POINTS, list(centers.values()))
    assigned = client.call("assign", points=POINTS.tolist())
    assert assigned["ids"] == list(centers)
    assert assigned["labels"] == distances.argmin(axis=1).tolist()
    assert client.call("audit")["radius"] == pytest.approx(distances.min(axis=1).max())
    assert client.items() == list(enumerate(POINTS.tolist()))
    assert sum(client.call("coreset")["weights"]) == client.call("stats")["points"] == 4000


def test_anything_wrong_gets_its_code_and_changes_nothing(server):
    cases = [
        (b"hello world\n", "bad_json"),
        (b"\n", "bad_json"),
        (b'"\xff"\n', "bad_json"),
        ([], "bad_request"),
        ({}, "unknown_op"),
        ({"op": "fly"}, "unknown_op"),
        ({"op": "insert", "id": 2}, "bad_request"),
        ({"op": "delete", "id": 1, "missingok": True}, "bad_request"),
        ({"op": "delete", "id": {"a": 1}}, "bad_request"),
        ({"op": "delete", "id": "\ud800\n"}, "unknown_id"),
        ({"op": "expire", "now": 1}, "bad_request"),
        ({"op": "assign", "points": [[1, 2, 3]]}, "invalid_point"),
        ({"op": "rewind", "now": 1}, "bad_request"),
        (insert(2, columns="xy"), "bad_request"),
        (insert(2, columns=["x", 1]), "bad_request"),
        (insert(2, columns=["x", "y", "z"]), "invalid_point"),
        ({"op": "assign", "points": [[1, 2]], "columns": ["x"]}, "invalid_point"),
        ({"op": "assign", "points": [[1, 2]], "columns": [None, None]}, "bad_request"),
        ({"op": "insert_many", "ids": [2], "points": [[0, 0]], "times": [1, 2]}, "bad_request"),
        (insert(1), "duplicate_id"),
        (insert(2, [1, 2, 3]), "invalid_point"),
        (insert(2, [1, "2"]), "invalid_point"),
        (insert(2, [1, float("nan")]), "invalid_point"),
        (insert(2, [1, 10**400]), "invalid_point"),
        ({"op": "insert_many", "ids": [2, 3], "points": [[0, 0]]}, "bad_request"),
        ({"op": "insert_many", "ids": [2, 1], "points": [[0, 0], [0, 0]]}, "duplicate_id"),
        ({"op": "delete_many", "ids": [1, 1]}, "unknown_id"),
        ({"op": "apply", "updates": [insert(2), {"op": "stats"}]}, "bad_request"),
        ({"op": "apply", "updates": [insert(2), {"op": "delete", "id": 3}]}, "unknown_id"),
    ]
    client = server.connect()
    first, *refusals, last = client.pipeline([insert(1), *(case[0] for case in cases), insert(2)])
    assert [reply["code"] for reply in refusals] == [code for _, code in cases]
    assert all(not reply["ok"] and "; " in reply["error"] for reply in refusals[4:])
    assert first["ok"]
    assert last["ok"]
    assert client.items() == [(1, [0, 0]), (2, [0, 0])]


def test_a_client_like_nc_gets_every_reply_after_it_has_finished_sending(server):
    client = server.connect()
    client.send(b'{"op": "insert", "id": "\xc3\xa9", "point": [1, 2]}\r\n{"op": "au', b'dit"}')
    client.socket.shutdown(socket.SHUT_WR)
    assert client.read_to_end() == [
        {"ok": True, "added": ["é"], "removed": []},
        {"ok": True, "radius": 0},
    ]


def test_many_clients_with_refusals_among_their_updates_each_get_their_own_replies(server):
    clients = [server.connect() for _ in range(40)]
    for number, client in enumerate(clients):
        for step in range(25):
            point_id = f"{number}/{step}"
            client.send(
                insert(point_id, [number, step]),
                {"op": "delete_many", "ids": [point_id, f"absent {point_id}"]},
            )
    for number, client in enumerate(clients):
        for step in range(25):
            assert client.read()["ok"]
            assert f"'absent {number}/{step}'" in client.read()["error"]
    items = clients[0].items()
    for number in range(40):
        own = [point_id for point_id, point in items if point[0] == number]
        assert own == [f"{number}/{step}" for step in range(25)]


def test_a_long_pipeline_does_not_starve_another_client(server):
    busy, other = server.connect(), server.connect()
    other.call("stats")
    busy.send(*map(insert, range(1000)))
    busy.send_in_background([insert(number) for number in range(1000, 6000)])
    assert busy.read()["ok"]
    assert other.ask(insert("other"))["ok"]
    assert all(busy.read()["ok"] for _ in range(5999))
    assert other.call("items")["ids"].index("other") < 5500


def test_a_subscriber_can_mirror_the_centers(server):
    writer, subscriber = server.connect(), server.connect()
    writer.call("insert", id="first", point=[0, 0])
    assert subscriber.call("subscribe") == {"ok": True}
    assert subscriber.read()["added"] == ["first"]
    moves = [insert(number % 7, POINTS[number].tolist(), op="upsert") for number in range(500)]
    writer.pipeline([*moves, insert("last", [1e6, 0])])
    mirror = {"first": [0, 0]}
    while "last" not in mirror:
        event = subscriber.read()
        assert event["event"] == "change"
        for center in event["removed"]:
            del mirror[center]
        mirror.update(zip(event["added"], event["points"], strict=True))
    assert mirror == writer.centers() == subscriber.centers()


def test_columns_are_matched_to_the_first_names_that_were_accepted(serve, tmp_path):
    server = serve("-k 9 --state", tmp_path / "state")
    xy, yx = {"columns": ["x", "y"]}, {"columns": ["y", "x"]}
    refused = {"op": "insert_many", "ids": [0, 0], "points": [[2, 1]] * 2, **yx}
    mixed = {"points": [[2, 1], [1, 2], [1, 2]], "columns": [["y", "x"], None, ["x", "y"]]}
    requests = [
        insert(0, [1, 2], **xy),
        insert(1, [2, 1], **yx),
        insert(2, [2, 1], op="upsert", **yx),
        insert(3, [1, 2], columns=["p", "q"]),
        {"op": "insert_many", "ids": [4], "points": [[2, 1]], **yx},
        {"op": "insert_many", "ids": [5, 6, 7], **mixed},
        {"op": "apply", "updates": [insert(8, [2, 1], **yx), insert(9, [1, 2])]},
    ]
    client = server.connect()
    replies = client.pipeline([refused, *requests])
    assert [reply["ok"] for reply in replies] == [False] + [True] * len(requests)
    assert client.items() == [(number, [1, 2]) for number in range(10)]
    assert client.call("assign", **mixed)["distances"] == [0, 0, 0]
    server.kill()
    client = serve("--state", tmp_path / "state").connect()
    assert client.call("assign", points=[[2, 1]], **yx)["distances"] == [0]


def test_dimension_is_settled_before_the_first_point(serve):
    client = serve("-k 2 --dimension 3").connect()
    assert "give 3" in client.ask(insert("probe", 0))["error"]
    assert client.ask(insert(1, [1, 2, 3]))["ok"]


def test_metrics_agree_with_what_happened(server):
    before, client = server.metrics(), server.connect()
    client.pipeline([insert(number, POINTS[number].tolist()) for number in range(50)])
    client.pipeline([insert(0), {"op": 'x"} 1\nforged 1'}])
    eventually(lambda: server.metrics()["kcactors_connections"] == 1)
    after, solution, stats = server.metrics(), client.call("solution"), client.call("stats")
    grown = {name: value - before.get(name, 0) for name, value in after.items()}
    assert grown["kcactors_request_seconds_count:insert"] == grown["kcactors_updates_total"] == 50
    assert grown["kcactors_update_seconds_count"] == after["kcactors_points"] == 50
    assert grown["kcactors_refusals_total:duplicate_id"] == 1
    assert grown["kcactors_refusals_total:unknown_op"] == 1
    assert grown["kcactors_work_total:core"] > 0
    for name in ("upper_bound", "lower_bound"):
        assert after[f"kcactors_{name}"] == solution[name] > 0
    for name in ("swaps_total", "overruns_total", "staleness", "max_work"):
        assert after[f"kcactors_{name}"] == stats[name.removesuffix("_total")]
    assert not any("forged" in name for name in after)
