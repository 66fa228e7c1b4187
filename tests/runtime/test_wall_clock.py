"""`clock="wall"`: the system's time moves the clock, and devices' times are checked against it."""

import datetime as dt
import types

import numpy as np
import pytest

import kcactors
from kcactors import InvalidPoint, KCenter, Upsert
from tests.support.loops import under_both_loops, until

NOW = 1.8e9


@pytest.fixture
def system(monkeypatch):
    """Setting its `now` sets the system's time."""
    fake = types.SimpleNamespace(now=NOW, time=lambda: fake.now)
    for name in ("admission.admission.system", "admission.planner.system", "wall_clock.time"):
        monkeypatch.setattr(f"kcactors.runtime.{name}", fake)
    return fake


async def test_a_device_that_is_ahead_moves_nothing(system):
    async with kcactors.open_engine(3, max_age=30, clock="wall") as engine:
        await engine.insert_many(range(2000), np.random.default_rng(0).random((2000, 2)))
        for call in (
            lambda: engine.upsert(0, (0, 0), NOW + 3600),
            lambda: engine.upsert_many([0], [(0, 0)], [NOW + 61]),
            lambda: engine.apply([Upsert(1, (0, 0)), Upsert(0, (0, 0), NOW * 1000)]),
        ):
            with pytest.raises(InvalidPoint, match=r"max_jump=60 ahead.*device's clock"):
                await call()
        # This one is let in, and though it is two windows ahead, no point leaves on its account.
        assert (await engine.upsert(0, (0, 0), NOW + 60)).evicted == ()
        assert (len(engine), (await engine.stats()).clock) == (2000, NOW)


async def test_after_a_silence_reports_are_taken_again(system):
    async with kcactors.open_engine(3, max_age=300, max_jump=10, clock="wall") as engine:
        await engine.upsert("a", (0, 0), NOW)
        system.now += 180
        await engine.upsert("b", (1, 1), dt.datetime.fromtimestamp(system.now + 5, dt.UTC))
        await engine.upsert_many(["c", "d"], [(2, 2), (3, 3)], [system.now - 1, None])
        assert (await engine.items())[0] == ("a", "b", "c", "d")


async def test_a_point_ages_from_its_own_time_and_an_older_report_is_late(system):
    async with kcactors.open_engine(3, max_age=0.2, clock="wall") as engine:
        await engine.bootstrap(["old", "new"], [[0], [1]], times=[NOW - 0.15, None])
        assert (await engine.upsert("new", [5], NOW - 0.1)).late == 1
        assert (await engine.insert("stale", [5], NOW - 3600)).late == 1
        system.now += 0.1
        await until(lambda: "old" not in engine)
        assert (await engine.items())[1].tolist() == [[1]]


@under_both_loops
async def test_points_expire_while_the_engine_is_idle(api, tmp_path):
    async with api.open_engine(2, max_age=0.2, clock="wall", state=tmp_path) as engine:
        assert (await engine.insert("a", (0, 0))).added == ("a",)
        await until(lambda: len(engine) == 0)
    assert len(KCenter.load(tmp_path / "state.sqlite")) == 0


@under_both_loops
async def test_the_mode_is_stored_and_a_restart_catches_up(api, tmp_path, system):
    folder, file = tmp_path / "state", tmp_path / "saved"
    async with api.open_engine(2, max_age=100, clock="wall", state=folder) as engine:
        await engine.insert_many(range(3000), np.zeros((3000, 1)), np.full(3000, NOW - 50))
        await engine.insert("new", [1])
        await engine.reconfigure(k=3)
        await engine.save(file)
        for call in (lambda: engine.expire(NOW), lambda: engine.reconfigure(max_age=None)):
            with pytest.raises(ValueError, match="wall clock"):
                await call()
    system.now += 60
    for place, size in [
        ({"restore": folder / "state.sqlite"}, 3001),  # Release 0.2 read a folder's file so too.
        ({"restore": file, "clock": "client"}, 3001),
        ({"restore": file}, 1),
        ({"state": folder}, 1),
    ]:
        async with api.open_engine(**place) as engine:
            assert len(engine) == size
    async with api.open_engine(state=folder, clock="client"):
        pass
    async with api.open_engine(state=folder) as engine:
        with pytest.raises(InvalidPoint, match="has the time None"):
            await engine.insert("untimed", [1])
