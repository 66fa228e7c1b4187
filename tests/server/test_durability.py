import random
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
import trio

import kcactors
from kcactors import KCenter
from kcactors.storage import OutcomeUnknown, StateLog
from tests.server.harness import PATIENCE, eventually, insert


def play(live, request, window):
    """What a request does to a dict of the live points, oldest first."""
    for step in request.get("updates", [request]):
        live.pop(step["id"], None)
        if step["op"] != "delete":
            if len(live) == window:
                del live[next(iter(live))]
            live[step["id"]] = step["point"]


def random_requests(rng, name, count):
    def step():
        point_id = f"{name}/{rng.randrange(600)}"
        if rng.random() < 0.25:
            return {"op": "delete", "id": point_id, "missing_ok": True}
        return insert(point_id, [rng.random(), rng.random()], op="upsert")

    def batch():
        return {"op": "apply", "updates": [step() for _ in range(rng.randrange(2, 40))]}

    return [batch() if rng.random() < 0.1 else step() for _ in range(count)]


def prefixes_that_give(recovered, before, requests, window):
    live, lengths = dict(before), []
    for length in range(len(requests) + 1):
        if length:
            play(live, requests[length - 1], window)
        if len(live) == len(recovered) and list(live.items()) == recovered:
            lengths.append(length)
    return lengths


def load_until(stop, server, scripts, replies_first):
    """Pipeline the scripts, call `stop` part of the way, and count each one's acknowledgements."""
    is_time = threading.Event()

    def drive(client, requests):
        client.send_in_background(requests)
        count = 0
        for count, reply in enumerate(iter(client.read, None), 1):
            assert reply["ok"], reply
            if count == replies_first:
                is_time.set()
        return count

    with ThreadPoolExecutor(len(scripts)) as pool:
        counts = [pool.submit(drive, server.connect(), script) for script in scripts]
        assert is_time.wait(PATIENCE)
        stop()
        return [count.result() for count in counts]


@pytest.mark.parametrize(("seed", "clients", "window"), [(0, 1, 300), (1, 4, None)])
def test_a_kill_at_any_moment_loses_no_acknowledged_update(serve, tmp_path, seed, clients, window):
    rng, before = random.Random(seed), [[] for _ in range(clients)]
    flags = [f"-k 5 {f'--window {window}' if window else ''} --state", tmp_path / "state"]
    server = serve(*flags)
    for _ in range(3):
        scripts = [random_requests(rng, name, 6000 // clients) for name in range(clients)]

        def kill(server=server):
            time.sleep(rng.uniform(0, 0.05))
            server.kill()

        acknowledged = load_until(kill, server, scripts, rng.randrange(1, 1500 // clients))
        server = serve(*flags)
        items = server.connect().items()
        for name in range(clients):
            own = [item for item in items if item[0].startswith(f"{name}/")]
            lengths = prefixes_that_give(own, before[name], scripts[name], window)
            assert lengths, "the recovered points are those of no whole number of requests"
            assert max(lengths) >= acknowledged[name]
            before[name] = own


def test_a_restart_has_the_centers_the_times_the_clock_and_the_options(serve, tmp_path):
    rng, state = random.Random(0), tmp_path / "state"
    server = serve("-k 6 --metric manhattan --max-age 2000 --state", state)
    client = server.connect()
    client.pipeline([insert(i, [rng.random(), rng.random()], time=i) for i in range(3000)])
    assert client.call("expire", now=3001.5, receipt=True)["evicted"] == [1000, 1001]
    centers, radius = client.centers(), client.call("audit")
    server.kill()
    client = serve("--state", state).connect()
    assert list(client.centers().items()) == list(centers.items())
    assert client.call("audit") == radius
    assert client.ask(insert("untimed"))["code"] == "invalid_point"
    assert client.ask(insert("late", time=1001.2, receipt=True))["evicted"] == ["late"]
    assert client.ask(insert("new", time=3003, receipt=True))["evicted"] == [1002, 1003]


def test_sigterm_answers_exactly_what_it_applied_and_exits_with_0(serve, tmp_path):
    server = serve("-k 5 --state", tmp_path / "state", is_fresh=True)
    idle, stalled, subscriber = server.connect(), server.connect(), server.connect()
    stalled.send(b'{"op": "ins')
    subscriber.call("subscribe")
    deaf = server.connect()
    deaf.call("insert_many", ids=list(range(5000)), points=[[i / 7, 0] for i in range(5000)])
    deaf.send(*[{"op": "items"}] * 500)
    scripts = [[insert(f"{name}/{i}", [i, name]) for i in range(10_000)] for name in range(3)]

    def terminate_twice():
        server.process.terminate()
        eventually(lambda: "stopping on SIGTERM" in server.log)
        server.process.terminate()

    acknowledged = load_until(terminate_twice, server, scripts, 200)
    assert server.process.wait(PATIENCE) == 0
    assert idle.read_to_end() == stalled.read_to_end() == []
    assert not list((tmp_path / "state").glob("state.sqlite-*"))
    expected = {f"{name}/{i}" for name, count in enumerate(acknowledged) for i in range(count)}
    ids, _ = KCenter.load(tmp_path / "state" / "state.sqlite").items()
    assert set(ids[5000:]) == expected


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs limits on another process")
def test_a_full_disk_refuses_writes_and_loses_nothing(serve, tmp_path):
    server = serve("-k 3 --state", tmp_path / "state")
    client, process = server.connect(), psutil.Process(server.process.pid)
    ample = process.rlimit(psutil.RLIMIT_FSIZE)
    process.rlimit(psutil.RLIMIT_FSIZE, (100_000, ample[1]))
    requests = [insert(i, [i] * 16) for i in range(3000)]
    replies = client.pipeline(requests)
    assert {reply.get("code") for reply in replies} == {None, "storage_failed"}
    kept = [(i, [i] * 16) for i, reply in enumerate(replies) if reply["ok"]]
    assert client.items() == kept
    process.rlimit(psutil.RLIMIT_FSIZE, ample)
    assert client.ask(requests[-1] | {"id": "again"})["ok"]
    server.kill()
    assert "refusing updates" in server.log
    ids, _ = KCenter.load(tmp_path / "state" / "state.sqlite").items()
    assert ids == (*dict(kept), "again")


def fail_after_the_second_commit():
    """Stand in for a sync that reports failure although the data has reached the disk."""
    commit, calls = StateLog.commit, []

    def doubtful(*arguments, **keywords):
        commit(*arguments, **keywords)
        calls.append(None)
        if len(calls) == 2:
            raise OutcomeUnknown("the sync failed")

    StateLog.commit = doubtful


def test_a_commit_of_unknown_outcome_gets_no_reply_and_stops_the_server(serve, tmp_path):
    state = tmp_path / "state"
    server = serve("-k 3 --metrics-port 0 --state", state, prepare=fail_after_the_second_commit)
    writer, bystander = server.connect(), server.connect()
    assert writer.ask(insert(1))["ok"]
    bystander.call("stats")
    writer.send(insert(2), insert(2), b"malformed\n", {"op": "items"})
    assert writer.read_to_end() == bystander.read_to_end() == []
    assert server.process.wait(PATIENCE) == 3
    assert "CRITICAL" in server.log
    assert "the sync failed" in server.log

    server = serve("--state", state, prepare=fail_after_the_second_commit)
    assert server.connect().call("items")["ids"] == [1, 2]

    async def insert_two():
        async with kcactors.connect(port=server.port) as engine:
            await engine.insert(3, (0, 0))
            with pytest.raises(kcactors.ConnectionLost, match="may or may not"):
                await engine.insert(4, (0, 0))

    trio.run(insert_two)


def test_flags_that_need_options_are_refused_without_making_a_folder(refusal, tmp_path):
    state = tmp_path / "state"
    assert "-k is required" in refusal("--window 5")
    assert "-k is required" in refusal("--source - --state", state)
    assert "--max-age" in refusal("-k 2 --clock wall --state", state)
    assert not state.exists()
    state.mkdir()
    KCenter(2).save(state / "state.sqlite")
    assert "time window" in refusal("--clock wall --state", state)
    assert "time window" in refusal("--max-jump 5 --state", state)
    assert "k=99999" in refusal("-k 99999 --state", state)


def test_a_commit_that_waits_holds_up_its_reply_but_not_the_queries(serve, tmp_path):
    server = serve("-k 3 --state", tmp_path / "state")
    writer, reader = server.connect(), server.connect()
    blocker = sqlite3.connect(tmp_path / "state" / "state.sqlite", isolation_level=None)
    blocker.execute("BEGIN IMMEDIATE")
    writer.send(insert(1))
    assert all(reader.items() == [] for _ in range(20))
    blocker.close()
    assert writer.read()["ok"]
    assert reader.items() == [(1, [0, 0])]


def test_a_folder_in_use_or_of_other_options_is_refused(serve, refusal, tmp_path):
    state = tmp_path / "state"
    server = serve("-k 3 --window 10 --state", state)
    assert "in use" in refusal("-k 3 --window 10 --state", state)
    assert server.connect().ask(insert(1))["ok"]
    assert server.terminate() == 0
    content = (state / "state.sqlite").read_bytes()
    for flags in ("-k 4", "-k 3 --window 11", "-k 3 --metric cosine", "-k 3 --max-age 5"):
        assert "contradicts" in refusal(f"{flags} --state", state)
    assert (state / "state.sqlite").read_bytes() == content
    (state / "state.sqlite").write_bytes(content[:5000])
    assert "damaged" in refusal("-k 3 --state", state)
    assert (state / "state.sqlite").read_bytes() == content[:5000]


def test_a_folder_keeps_vectors_of_bits(serve, tmp_path):
    state, points = tmp_path / "state", [[1, 1, 0] * 7, [0, 1, 1] * 7]
    server = serve("-k 1 --metric tanimoto --state", state)
    client = server.connect()
    client.call("insert", id=0, point=points[0])
    client.call("insert_many", ids=[1], points=points[1:])
    assert client.ask(insert(2, [2] * 21))["code"] == "invalid_point"
    server.kill()
    client = serve("--metric jaccard --state", state).connect()
    assert client.call("items")["points"] == points
    assert client.call("audit")["radius"] == pytest.approx(2 / 3)
