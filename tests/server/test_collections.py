"""Named collections: many engines in one server."""

import asyncio
import functools
import os
import shutil
import signal

import numpy as np
import pytest
import trio

import kcactors
from kcactors import KCenter, ServerError
from kcactors.server import folders, registry
from tests.ingest.peers import Peer, report
from tests.server.harness import eventually, insert
from tests.support.pages import ROOT


def create(name, k=2, **options):
    return {"op": "create", "collection": name, "k": k, **options}


def names(client):
    return [one["name"] for one in client.call("collections")["collections"]]


def ids(client, name):
    return client.call("items", collection=name)["ids"]


def test_each_is_the_engine_that_it_would_be_alone(serve):
    server = serve("-k 3 --seed 0 --metrics-port 0")
    client, random = server.connect(), np.random.default_rng(0)
    options = {"a": {"k": 2, "metric": "haversine"}, "b-1": {"k": 5, "window": 40}}
    models = {name: KCenter(seed=0, **one) for name, one in ({None: {"k": 3}} | options).items()}
    requests, expected = [create(name, seed=0, **one) for name, one in options.items()], [None] * 2
    for step in range(600):
        name, point = random.choice(list(models)), random.uniform(-80, 80, 2).tolist()
        requests.append(insert(step % 90, point, op="upsert", collection=name))
        expected.append(list(models[name].upsert(step % 90, point).added))
    assert [reply.get("added") for reply in client.pipeline(requests)] == expected
    for name, model in models.items():
        assert ids(client, name) == list(model.items()[0])
    metrics = server.metrics()
    sizes = [metrics[f"kcactors_points{label}"] for label in ("", ":a", ":b-1")]
    assert (sizes, metrics["kcactors_collections"]) == (list(map(len, models.values())), 2)
    listed = client.call("collections")["collections"]
    assert [(one["name"], one["k"], one["window"]) for one in listed] == [
        ("a", 2, None),
        ("b-1", 5, 40),
    ]


def test_refusals_change_nothing(serve, tmp_path):
    client = serve("--max-collections 2 --max-centers 9 --state", tmp_path / "state").connect()
    client.call(**create("a"))
    bad_names = ["", "..", "../x", "/tmp/x", "A", "a\n", "a.b", "é", "x" * 65, 1, None, ["a"]]
    bad_options = [
        {"k": None},
        {"k": 0},
        {"metric": []},
        {"clock": "wall"},
        {"clock": 1},
        {"seed": "x"},
    ]
    for request, code in [
        *((create(name), "bad_request") for name in bad_names),
        *((create("b") | options, "bad_request") for options in bad_options),
        *(
            (create("b", **{name: {}}), "bad_request")
            for name in ("dtype", "window", "fixed", "state")
        ),
        ({"op": "drop", "collection": None}, "bad_request"),
        (create("a"), "collection_exists"),
        (create("b", 10), "too_many_centers"),
        (insert(1), "unknown_collection"),
        (insert(1, collection="b"), "unknown_collection"),
        *(({"op": op, "collection": "b"}, "unknown_collection") for op in ("drop", "subscribe")),
        ({"op": "apply", "collection": "a", "updates": [insert(1, collection="b")]}, "bad_request"),
    ]:
        assert client.ask(request)["code"] == code, request
    assert os.listdir(tmp_path / "state" / "collections") == names(client) == ["a"]
    client.call(**create("b"))
    assert client.ask(create("c"))["code"] == "too_many_collections"
    client.call("ping")


def test_the_limit_on_points_counts_across_them(serve, tmp_path):
    server = serve("-k 2 --max-points 1000 --state", tmp_path / "state")
    clients = {name: server.connect() for name in "abcd"}
    batch = {"op": "insert_many", "ids": list(range(400)), "points": [[0]] * 400}
    for name, client in clients.items():
        client.call(**create(name))
    for name, client in clients.items():
        client.send(batch | {"collection": name})
    codes = {name: client.read().get("code") for name, client in clients.items()}
    assert sorted(codes.values(), key=str) == [None, None, "too_many_points", "too_many_points"]
    assert client.ask(batch)["code"] == "too_many_points"
    client.call("drop", collection=min(codes, key=lambda name: bool(codes[name])))
    client.call(**batch)


def test_they_outlive_a_kill_with_their_options_and_clocks(serve, tmp_path):
    state = tmp_path / "state"
    state.mkdir()
    shutil.copy(ROOT / "tests" / "storage" / "version-2.sqlite", state / "state.sqlite")
    server = serve("--state", state)
    client = server.connect()
    own = client.items()
    fixed = {"ids": ["depot"], "points": [[5, 5]]}
    for request in [
        *(create("a", fixed=fixed, max_age=3600, clock="wall"), create("b"), create("c")),
        *(insert(name, collection=name) for name in "abc"),
        *({"op": "drop", "collection": name} for name in "bc"),
        create("c", 7),
    ]:
        client.call(**request)
    before = client.call("collections")
    server.kill()
    client = serve("--state", state).connect()
    assert (client.call("collections"), names(client)) == (before, ["a", "c"])
    assert (client.items(), ids(client, "a"), ids(client, "c")) == (own, ["a"], [])
    client.call("reconfigure", collection="a", max_age=0.05)
    eventually(lambda: ids(client, "a") == [])


def test_a_folder_of_collections_alone_is_locked_too(serve, refusal, tmp_path):
    serve("--state", tmp_path / "state")
    for flags in ("--state", "-k 2 --state"):
        assert "in use" in refusal(flags, tmp_path / "state")


def _die_at(step):
    """Kill the server as it is about to sync a folder, or write the state, for that time."""
    calls = iter(range(99))

    def deadly(function, *arguments):
        if next(calls) == step:
            os.kill(os.getpid(), signal.SIGKILL)
        return function(*arguments)

    for name in ("sync_folder", "write_file", "acquire_folder"):
        module = folders if hasattr(folders, name) else registry
        setattr(module, name, functools.partial(deadly, getattr(module, name)))


@pytest.mark.parametrize(("step", "exists"), [(1, False), (2, False), (3, True), (4, False)])
def test_a_kill_in_the_middle_leaves_all_or_nothing(serve, tmp_path, step, exists):
    state = tmp_path / "state"
    server = serve("--state", state, prepare=functools.partial(_die_at, step))
    requests = [create("a", max_age=60, clock="wall"), {"op": "drop", "collection": "a"}]
    assert server.connect().pipeline(requests)[1] is None
    server.kill()
    client = serve("--state", state).connect()
    assert names(client) == ["a"] * exists
    assert client.ask(requests[0])["ok"] != exists
    client.call(**insert(1, collection="a"))
    assert os.listdir(state / "collections") == ["a"]


def test_a_long_request_in_one_does_not_hold_up_another(serve):
    server = serve("--max-effort 1000000000")
    busy, reader, other = (server.connect() for _ in range(3))
    points = np.random.default_rng(0).random((3000, 2)).tolist()
    for name in "ab":
        other.call(**create(name, 20))
        other.call("insert_many", collection=name, ids=list(range(3000)), points=points)
    busy.send({"op": "ping"}, {"op": "optimize", "collection": "a", "effort": 10**9})
    busy.read()
    other.call("ping")
    reader.send({"op": "ping"}, {"op": "items", "collection": "a"})
    reader.read()
    other.call(**insert("new", collection="b"))
    assert len(ids(other, "b")) == 3001
    for request in ({"op": "certify", "seconds": 0.01}, {"op": "drop"}, create("b")):
        other.call(**request | {"collection": "b"})


def test_a_drop_answers_every_request_that_races_with_it(serve, tmp_path):
    server = serve("--state", tmp_path / "state")
    admin, writer, follower = (server.connect() for _ in range(3))
    for name in "ab":
        admin.call(**create(name))
        follower.call("subscribe", collection=name)
        assert follower.read()["collection"] == name
    requests = [insert(n) if n % 9 else {"op": "items"} for n in range(3000)]
    writer.send_in_background([one | {"collection": "a"} for one in requests])
    assert follower.read()["added"] == [1]
    admin.call("drop", collection="a")
    codes = [writer.read().get("code", "ok") for _ in requests]
    assert (codes == sorted(codes), codes[-1]) == (True, "unknown_collection")
    eventually(lambda: follower.read() == {"event": "dropped", "collection": "a"})
    admin.call(**insert(7, collection="b"))
    event = follower.read()
    assert (event["collection"], event["added"], server.terminate()) == ("b", [7], 0)


def test_a_source_feeds_its_collection_while_that_exists(serve, tmp_path):
    with Peer() as peer:
        server = serve(f"--id id --source vans={peer.url} --state", tmp_path / "state")
        client = server.connect()
        assert "once the collection vans is created" in server.log
        assert "--clock wall" in client.ask(create("vans", max_age=60))["error"]
        for name in "ab":
            client.call(**create("vans", metric="haversine", max_age=60, clock="wall"))
            connection = peer.accept()
            connection.sendall(report(name))
            eventually(lambda name=name: ids(client, "vans") == [name])
            client.call("drop", collection="vans")
            assert connection.recv(1) == b""


def test_a_backup_restores_as_a_collection(serve, server, tmp_path):
    assert "--state" in server.connect().ask({"op": "backup"})["error"]
    state = tmp_path / "state"
    server = serve("-k 2 --state", state)
    client = server.connect()
    client.call(**create("a", max_age=3600, clock="wall"))
    for name in ("a", None):
        client.call(**insert(str(name), collection=name))
    named, own = (
        state / "backups" / client.call("backup", collection=n)["name"] for n in ("a", None)
    )
    client.call("drop", collection="a")
    assert (KCenter.load(own).items()[0], server.terminate()) == (("None",), 0)
    (state / "collections" / "again").mkdir()
    shutil.copy(named, state / "collections" / "again" / "state.sqlite")
    client = serve("--state", state).connect()
    client.call(**insert("untimed", collection="again"))
    assert ids(client, "again") == ["a", "untimed"]


@pytest.mark.parametrize("api", [kcactors, kcactors.aio], ids=["trio", "asyncio"])
def test_the_clients(serve, tmp_path, api):
    async def main():
        async with api.connect("127.0.0.1", port, collection="oslo") as engine:
            await engine.create("oslo", 2, metric="l1", fixed={"depot": (0, 0)}, dtype=np.float32)
            changes = engine.changes()
            assert (await anext(changes)).added == ("depot",)
            await engine.insert("a", (1, 1))
            assert (await anext(changes)).added == ("a",)
            assert (await engine.collections())["oslo"]["metric"] == "manhattan"
            assert (await engine.backup()).startswith("oslo.")
            await engine.drop("oslo")
            for call in (lambda: anext(changes), engine.solution):
                with pytest.raises(ServerError) as caught:
                    await call()
                assert caught.value.code == "unknown_collection"
            await engine.create("oslo", 1, max_age=5, clock="wall")
            assert (await anext(engine.changes())).added == ()

    port = serve("--state", tmp_path / "state").port
    trio.run(main) if api is kcactors else asyncio.run(main())
