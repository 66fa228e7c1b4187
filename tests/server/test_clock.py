"""The clock of --max-age: late points, jumps, rewinds and the wall clock."""

import logging
import time
import types

import pytest
import trio

from kcactors import KCenter, open_engine
from kcactors.inputs.proposals import INSERT, Insertions, Rewind, Single
from kcactors.logs import RateLimitedLog
from kcactors.protocol.requests import Write
from kcactors.runtime.inner import InnerEngine
from kcactors.server.quota import PointQuota
from kcactors.server.writer import Writer
from tests.server.harness import eventually, insert

NOW = 1_700_000_000


def insert_many(ids, times):
    return {"op": "insert_many", "ids": ids, "points": [[0, 0]] * len(ids), "times": times}


def test_late_insertions_are_counted_in_replies_and_logged_once(serve):
    server = serve("-k 2 --max-age 10")
    client = server.connect()
    assert client.call("stats")["clock"] is None
    assert "late" not in client.ask(insert(0, time=100, receipt=True))
    assert client.ask(insert(1, time=90)) == {"ok": True, "added": [], "removed": [], "late": 1}
    assert client.ask(insert(0, time=5, op="upsert", receipt=True))["late"] == 1
    assert client.ask(insert_many([2, 3, 4], [1, 95, 2]))["late"] == 2
    stats = client.call("stats")
    assert (stats["late"], stats["clock"], stats["points"]) == (4, 100, 2)
    assert server.log.count("late insertion") == 1


@pytest.mark.parametrize(("flags", "wrong"), [("", NOW * 1000), ("--max-jump 1h", NOW + 4000)])
def test_a_refused_jump_is_logged_once_and_changes_nothing(serve, tmp_path, flags, wrong):
    state = tmp_path / "state"
    server = serve(f"-k 2 --max-age 60 {flags} --state", state)
    client = server.connect()
    assert client.ask(insert("untimed"))["code"] == "invalid_point"
    assert "refused a jump" not in server.log
    # The batch's first time is acceptable, and would have evicted the earlier point.
    jumps = [insert("x", time=wrong), insert_many(["y", "z"], [NOW + 100, wrong])]
    replies = client.pipeline([insert(0, time=NOW), *jumps, insert(1, time=NOW + 1), *jumps])
    assert [reply.get("code") for reply in replies] == [None, *["invalid_point"] * 2] * 2
    assert (client.call("items")["ids"], client.call("stats")["clock"]) == ([0, 1], NOW + 1)
    assert server.log.count("refused a jump") == 1
    server.kill()
    saved = KCenter.load(state / "state.sqlite")
    assert (saved.items()[0], saved.stats().clock) == ((0, 1), NOW + 1)


def test_a_rewind_outlives_a_kill(serve, tmp_path):
    state = tmp_path / "state"
    server = serve("-k 2 --max-age 60 --state", state)
    rewind = {"op": "rewind", "now": 110, "receipt": True}
    requests = [insert(0, time=100), insert(1, time=150), rewind, insert(2, time=60)]
    replies = server.connect().pipeline(requests)
    assert replies[2]["evicted"] == [1]
    assert "late" not in replies[3]
    server.kill()
    server = serve("--state", state)
    client = server.connect()
    assert (client.call("items")["ids"], client.call("stats")["clock"]) == ([0, 2], 110)
    assert client.call("rewind", now=105, receipt=True)["evicted"] == []
    client.call("rewind", now=500)
    server.kill()
    assert serve("--state", state).connect().call("stats")["clock"] == 105


def test_the_guards_take_their_time_window_from_the_folder(serve, tmp_path):
    state = tmp_path / "state"
    server = serve("-k 2 --max-age 60 --state", state)
    assert server.connect().ask(insert_many([0, 1, 2], [0, 1, 2]))["ok"]
    assert server.terminate() == 0
    client = serve("--max-jump 100 --max-evictions 2 --state", state).connect()
    assert client.ask(insert(3, time=103))["code"] == "invalid_point"
    assert client.ask(insert(3, time=102, receipt=True))["evicted"] == [0, 1]
    assert client.call("stats")["overdue"] is True
    client.call("expire", now=102)
    assert client.call("stats")["overdue"] is False


def test_the_wall_clock_expires_points_while_the_server_is_idle(serve, tmp_path):
    server = serve("-k 2 --max-age 0.5 --clock wall --state", tmp_path / "state")
    client = server.connect()
    assert client.ask(insert(1, time=time.time() + 3600))["code"] == "invalid_point"
    assert client.ask(insert_many([1], [time.time() - 3600]))["late"] == 1
    assert client.ask({"op": "expire", "now": 0})["code"] == "bad_request"
    client.call("subscribe")
    client.read()
    assert server.connect().ask(insert(1))["added"] == [1]
    eventually(lambda: client.read()["removed"] == [1])
    server.kill()
    assert len(KCenter.load(tmp_path / "state" / "state.sqlite")) == 0


def test_under_the_wall_clock_a_rewind_returns_to_the_present(serve, tmp_path):
    model, started = KCenter(2, max_age=1e6), time.time()
    model.insert_many(["past", "future"], [(0, 0), (1, 1)], [started - 60, started + 1e5])
    (tmp_path / "state").mkdir()
    model.save(tmp_path / "state" / "state.sqlite")
    server = serve("--clock wall --state", tmp_path / "state")
    assert "ahead of the system's time" in server.log
    client = server.connect()
    rewound, _ = client.pipeline([{"op": "rewind", "now": 0, "receipt": True}, insert("new")])
    assert rewound["evicted"] == ["future"]
    assert client.call("items")["ids"] == ["past", "new"]
    assert started <= client.call("stats")["clock"] <= time.time()


async def test_after_a_silence_the_wall_clock_expires_in_steps(monkeypatch, nursery):
    system = types.SimpleNamespace(time=lambda: NOW)
    monkeypatch.setattr("kcactors.runtime.admission.admission.system", system)
    async with open_engine(2, max_age=60, max_jump=1) as engine:
        engine._scheduler.admission.follow_wall_clock()
        writer = Writer(InnerEngine(engine), None, PointQuota(10**6))
        keeper = InnerEngine(engine).clock_keeper(writer.submit_own, logging.getLogger())
        nursery.start_soon(writer.run)
        ids = list(range(5000))
        await writer.submit([Write("insert_many", Insertions(ids, [[i] for i in ids]))])
        system.time = lambda: NOW + 3600
        single, batch = await writer.submit(
            [
                Write("insert", Single(INSERT, 4999, [0])),
                Write("insert_many", Insertions(["a", "b"], [[1], [2]])),
            ]
        )
        assert (single.evicted, batch.evicted) == ((0, 1, 2, 3, 4999), tuple(range(4, 12)))
        assert (await engine.stats()).overdue

        nursery.start_soon(keeper.catch_up)
        sizes = [len(engine)]
        while sizes[-1] > 3:
            await writer.submit([Write("rewind", Rewind(NOW + 9999))])  # It changes nothing.
            sizes.append(len(engine))
        assert max(map(int.__sub__, sizes, sizes[1:])) <= 2 * 1024
        assert (await engine.items())[0] == (4999, "a", "b")


async def test_a_cause_is_a_warning_once_a_minute_with_its_repeats(autojump_clock, caplog):
    log = RateLimitedLog(logging.getLogger(), trio.current_time)
    with caplog.at_level(logging.WARNING):
        for second in range(0, 130, 10):
            log.warn("late", "late at %d", second)
            if second == 10:
                log.warn("jump", "jump")
            await trio.sleep(10)
    repeats = "(5 more like this since the last warning)"
    assert caplog.messages == [
        "late at 0",
        "jump",
        f"late at 60 {repeats}",
        f"late at 120 {repeats}",
    ]


@pytest.mark.parametrize("is_pipelined", [False, True])
def test_an_older_report_changes_nothing_even_after_a_kill(serve, tmp_path, is_pipelined):
    state = tmp_path / "state"
    server = serve("-k 2 --max-age 1000 --state", state)
    client = server.connect()
    client.ask(insert("other", time=0))
    reports = [insert("van", [x, 0], time=t, op="upsert") for x, t in [(1, 500), (2, 10), (3, 20)]]
    replies = client.pipeline(reports) if is_pipelined else list(map(client.ask, reports))
    assert [reply.get("late") for reply in replies] == [None, 1, 1]
    server.kill()
    client = serve("--state", state).connect()
    assert client.ask(reports[1])["late"] == 1
    client.call("expire", now=1400)
    assert client.items() == [("van", [1, 0])]


def test_the_folder_keeps_the_choice_of_clock(serve, tmp_path):
    def takes_untimed_points(flags):
        server = serve(f"{flags} --state", tmp_path / "state")
        reply = server.connect().ask(insert(0, op="upsert"))
        server.kill()
        return reply["ok"]

    assert takes_untimed_points("-k 2 --max-age 1h --clock wall")
    assert takes_untimed_points("")
    assert takes_untimed_points("--reconfigure -k 3")
    assert not takes_untimed_points("--clock client")
    assert not takes_untimed_points("")
