"""Changing a server's options, by a request or by `--reconfigure`."""

import shutil
import time

import numpy as np
import pytest
import trio

from kcactors import KCenter
from kcactors.cli import main
from kcactors.storage import read_file
from tests.server.harness import eventually, insert
from tests.storage.folders import FIXTURES, contents

POINTS = np.random.default_rng(0).normal(size=(300, 2)).tolist()


def reconfigure(**options):
    return {"op": "reconfigure", **options}


def fixed(ids, points, **more):
    return reconfigure(fixed={"ids": ids, "points": points, **more})


def test_a_reconfigure_outlives_a_kill(serve, refusal, tmp_path):
    state = tmp_path / "state"
    server = serve("-k 6 --time-budget 10 --state", state)
    client = server.connect()
    change = fixed(["depot"], [[1, 2]], columns=["y", "x"]) | {"k": 3, "outliers": 4, "window": 200}
    requests = [insert(i, point, columns=["x", "y"]) for i, point in enumerate(POINTS)]
    requests.insert(250, change | {"receipt": True})
    replies = client.pipeline(requests)
    assert all(reply["ok"] for reply in replies)
    assert replies[250]["evicted"] == list(range(50))
    centers, clusters = list(client.centers().items()), client.call("clusters")
    assert (centers[0], len(centers)) == (("depot", [2, 1]), 4)
    assert (clusters["ids"], clusters["labels"].count(-1)) == (list(range(100, 300)), 4)
    assert "evicted 50 point(s); the options are now k=3" in server.log
    server.kill()
    assert "add --reconfigure" in refusal("-k 6 --state", state)
    server = serve("--metrics-port 0 --state", state)
    client = server.connect()
    assert (list(client.centers().items()), client.call("clusters")) == (centers, clusters)
    assert client.ask(insert("depot"))["code"] == "duplicate_id"
    client.call("reconfigure", k=5)
    assert server.metrics()["kcactors_centers"] == 6


def test_the_need_for_times_follows_pipelined_requests_and_the_folder(serve, tmp_path):
    state = tmp_path / "state"
    serve("-k 2 --state", state).kill()
    server, expire = serve("--time-budget 10 --state", state), {"op": "expire", "now": 100}
    upserts = {"op": "upsert_many", "ids": [1, 2], "points": [[0, 0], [1, 1]], "times": [95, 5]}
    requests = [expire, reconfigure(max_age=10), expire, insert(0), upserts]
    requests += [reconfigure(max_age=None), insert(0), expire, reconfigure(max_age=10)]
    replies = server.connect().pipeline(requests)
    assert [reply.get("code") for reply in replies] == [
        *("bad_request", None, None, "invalid_point", None),
        *(None, None, "bad_request", "bad_request"),
    ]
    assert replies[4]["late"] == 1
    assert read_file(state / "state.sqlite", {}).options.time_budget is None
    server.connect().call("reconfigure", time_budget=10)
    server.kill()
    saved = read_file(state / "state.sqlite", {})
    assert (list(saved.ids), saved.options.max_age, saved.options.time_budget) == ([1, 0], None, 10)


def test_the_wall_clock_follows_max_age_and_keeps_it(serve):
    client = serve("-k 2 --max-age 1h --clock wall").connect()
    upserts = {"op": "upsert_many", "ids": [1, 1], "points": [[0, 0], [1, 1]]}
    assert client.ask(upserts)["ok"]
    assert "--clock wall" in client.ask(reconfigure(max_age=None))["error"]
    client.call("reconfigure", max_jump=5)
    assert "max_jump=5" in client.ask(upserts | {"times": [None, time.time() + 50]})["error"]
    assert client.items() == [(1, [1, 1])]
    client.call("reconfigure", max_age=0.05)
    eventually(lambda: client.items() == [])


def test_limits_and_malformed_options_are_refused_and_extreme_ones_do_no_harm(serve, tmp_path):
    limits = "--max-centers 3 --max-batch 60 --max-dimension 9 --max-line 500 --max-id-length 5"
    server = serve(f"-k 2 --max-age 10 {limits} --state", tmp_path / "state")
    client = server.connect()
    client.call("insert", id=1, point=[0] * 9, time=0)
    before = contents(tmp_path / "state")
    cases = [
        (reconfigure(k=4), "too_many_centers"),
        (fixed([2, 3, 4, 5], [0] * 4), "too_many_centers"),
        (reconfigure(dimension=10), "dimension_too_large"),
        (fixed([2], [[0] * 10]), "dimension_too_large"),
        (fixed(["too long"], [0]), "id_too_long"),
        (fixed([2, 2.0], [0, 0]), "duplicate_id"),
        (fixed([2, 3], [0]), "bad_request"),
        (fixed([2], [["0"]]), "invalid_point"),
        (reconfigure(fixed={"depot": [0, 0]}), "bad_request"),
        (reconfigure(k=[1]), "bad_request"),
        (reconfigure(outliers=float("nan")), "bad_request"),
        (reconfigure(tuning={}), "bad_request"),
        ({"op": "upsert_many", "ids": [1] * 61, "points": [0] * 61}, "batch_too_large"),
        ({"op": "assign_ids", "ids": [1] * 61}, "batch_too_large"),
        ({"op": "points_of", "ids": [1] * 60}, "batch_too_large"),
        ({"op": "points_of", "ids": [2]}, "unknown_id"),
    ]
    replies = client.pipeline([request for request, _ in cases])
    assert [reply.get("code") for reply in replies] == [code for _, code in cases]
    assert contents(tmp_path / "state") == before
    names = [
        "window",
        "max_evictions",
        "work_budget",
        "outliers",
        "time_budget",
        "max_jump",
        "max_age",
    ]
    for name in names:
        for value in (1, 5e-324, 1e308, 2**53, 10**400):
            client.ask(reconfigure(**{name: value}))
            client.call("upsert", id=1, point=[1] * 9, time=0)
            client.call("stats")
    server.kill()
    assert KCenter.load(tmp_path / "state" / "state.sqlite").items()[0] == (1,)


def test_flags_give_and_change_fixed_centers_and_outliers(serve, refusal, tmp_path):
    state, old, new = tmp_path / "state", tmp_path / "old.csv", tmp_path / "new.csv"
    old.write_text("id,lon,lat,bays\noslo,10,60,4\n")
    new.write_text("id,lon,lat,bays\nrome,12,42,4\nbern,7,47,2\n")
    flags = "-k 2 --metric haversine --outliers 1% --window 300 --reconfigure --fixed"
    server = serve(flags, old, "--state", state)
    client = server.connect()
    client.call("insert_many", ids=list(range(300)), points=POINTS)
    centers = list(client.centers().items())
    assert (centers[0], client.call("clusters")["labels"].count(-1)) == (("oslo", [60, 10]), 3)
    server.kill()
    server = serve("--outliers 0.01 --fixed", old, "--state", state)
    assert list(server.connect().centers().items()) == centers
    server.kill()
    assert "'oslo' as well; give the same value, or add --reconfigure" in refusal(
        "--fixed", new, "--state", state
    )
    assert "--max-dimension" in refusal("--max-dimension 1 --fixed", new, "--state", state)
    flags = "--reconfigure -k 3 --window 100 --time-budget 10 --clear outliers --fixed"
    server = serve(flags, new, "--state", state)
    centers = tuple(server.connect().centers())
    assert (centers[:2], len(centers)) == (("rome", "bern"), 5)
    assert "--reconfigure evicted 200 point(s)" in server.log
    server.kill()
    saved = read_file(state / "state.sqlite", {})
    assert (list(saved.ids), tuple(saved.centers)) == (list(range(200, 300)), centers[2:])
    assert (saved.options.outliers, saved.options.time_budget) == (None, 10)


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--reconfigure -k 2", "give --state too"),
        ("--state DIR --clear window", "give --reconfigure too"),
        ("--state DIR --reconfigure --clear window --window 5", "contradicts --window"),
        ("--state DIR --reconfigure --clear max-age --clock wall", "needs a time window"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(refusal, tmp_path, flags, complaint):
    assert complaint in refusal(flags.replace("DIR", str(tmp_path / "state")))
    assert not (tmp_path / "state").exists()


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--window 1 --dimension 3", "changed nothing: dimension=3 cannot replace 2"),
        ("--window 1 --fixed FILE", "changed nothing: the fixed center 'a' has a live point's id"),
        ("--window 1 --metric cosine", "start afresh"),
    ],
)
def test_a_refused_reconfigure_does_not_even_upgrade_the_folder(
    tmp_path, capsys, monkeypatch, flags, complaint
):
    monkeypatch.delenv("KCACTORS_TOKEN", raising=False)
    monkeypatch.setattr("logging.basicConfig", lambda **_: None)
    monkeypatch.setattr(trio, "serve_listeners", lambda *_, **__: pytest.fail("it went to serve"))
    state = shutil.copytree(FIXTURES / "version-1-killed", tmp_path / "state")
    (state / "lock").touch()
    (tmp_path / "depots.csv").write_text("id,x,y\na,1,1\n")
    before, flags = contents(state), flags.replace("FILE", str(tmp_path / "depots.csv")).split()
    assert main(["serve", "--port", "0", "--reconfigure", "--state", str(state), *flags]) == 2
    assert complaint in capsys.readouterr().err
    assert contents(state) == before


def test_an_empty_folder_can_gain_the_wall_clock(serve, tmp_path):
    KCenter(2).save(tmp_path / "state.sqlite")
    client = serve("--reconfigure --max-age 1h --clock wall --state", tmp_path).connect()
    client.call("insert", id=1, point=[0, 0])
    assert client.call("stats")["clock"] > 1e9


def test_the_work_budget_is_a_flag_and_the_seed_is_never_logged(serve):
    server = serve("-k 2 --seed 987654321 --work-budget 5000000 --log-level debug")
    client = server.connect()
    client.call("insert", id=0, point=[0, 0])
    assert client.call("stats")["work_budget"] == 5_000_000
    client.call("reconfigure", k=3)
    assert (server.log.count("work_budget=5000000"), "987654321" in server.log) == (2, False)
