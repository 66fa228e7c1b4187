"""The clock of `max_age`: wrong times, long silences, and times that are not numbers."""

import contextlib
import datetime as dt
import math

import numpy as np
import pandas as pd
import polars as pl
import pytest

from kcactors import Delete, DuplicateId, InvalidPoint, KCenter, Upsert, open_engine
from kcactors.inputs.proposals import Expiry, Rewind, Updates
from kcactors.runtime.inner import InnerKCenter

NOW = 1_700_000_000.0
POINTS = np.random.default_rng(0).random((3000, 2))


def filled(count=100, **options):
    model = KCenter(3, max_age=3600, seed=0, **options)
    model.insert_many(range(count), POINTS[:count], times=NOW + np.arange(count))
    return model


def state(model):
    return model.items()[0], model.solution(), model.stats().clock, model.stats().late


@pytest.mark.parametrize(
    ("factor", "unit"),
    [(1e3, "milliseconds"), (1e6, "microseconds"), (1e9, "nanoseconds")],
)
def test_a_time_in_another_unit_is_refused_by_every_call(factor, unit):
    model, wrong = filled(), NOW * factor
    before = state(model)
    for call in (
        lambda: model.insert("x", (0, 0), time=wrong),
        lambda: model.upsert(1, (0, 0), time=wrong),
        lambda: model.insert_many(["w", "x"], POINTS[:2], times=[NOW + 9000, wrong]),
        lambda: model.apply([Upsert("x", (0, 0), wrong)]),
        lambda: KCenter(1, max_age=5).insert_many(["w", "x"], POINTS[:2], times=[NOW, wrong]),
        lambda: KCenter(1, max_age=5).bootstrap(["w", "x"], POINTS[:2], times=[NOW, wrong]),
    ):
        with pytest.raises(InvalidPoint, match=unit):
            call()
    assert state(model) == before


@pytest.mark.parametrize(
    "times", [(1, 1e15), (1e8, 1e15), (NOW, 100 * NOW), (NOW * 1e3, NOW * 2e3)]
)
def test_other_jumps_pass_unless_an_option_forbids_them(times):
    model = KCenter(1, max_age=60)
    assert model.insert_many([0, 1], POINTS[:2], times=times).evicted == (0,)
    assert model.stats().clock == times[1]


def test_max_jump_limits_each_insertion_but_not_expire():
    model = filled(max_jump=60)
    with pytest.raises(InvalidPoint, match=r"'x'.*max_jump=60.*expire"):
        model.insert("x", (0, 0), time=NOW + 99 + 60.5)
    model.insert_many(["x", "y"], POINTS[:2], times=[NOW + 99 + 60, NOW + 99 + 120])
    assert len(model.expire(NOW * 1000).evicted) == 102
    assert filled(max_jump=1e15).insert("x", (0, 0), time=NOW * 1000).updates == 101


@pytest.mark.bounds_checked
def test_rewind_undoes_a_wrong_clock():
    model = KCenter(2, max_age=60)
    model.insert("wrong", (0, 0), time=NOW * 1000)
    assert model.insert("good", (1, 1), time=NOW).late == 1
    receipt = model.rewind(NOW)
    assert (receipt.evicted, receipt.removed, receipt.updates) == (("wrong",), ("wrong",), 1)
    assert model.stats().clock == NOW
    assert model.insert("good", (1, 1), time=NOW).added == ("good",)


async def test_rewind_evicts_just_the_later_points_each_within_its_budget():
    times = np.random.default_rng(0).permutation(3000)
    async with open_engine(4, max_age=5000) as engine:
        assert (await engine.rewind(7)).updates == 0
        assert (await engine.stats()).clock is None
        await engine.insert_many(range(3000), POINTS, times=times)
        assert (await engine.rewind(4000)).updates == 0
        assert (await engine.stats()).clock == 2999
        receipt = await engine.rewind(1000)
        assert receipt.evicted == tuple(np.flatnonzero(times > 1000))
        assert 0 < receipt.work <= receipt.budget
        assert (await engine.items())[0] == tuple(np.flatnonzero(times <= 1000))
        assert (await engine.expire(5010)).evicted == tuple(times.argsort()[:11])


def test_rewind_needs_a_time_window_and_a_time():
    with pytest.raises(ValueError, match=r"rewind.*max_age"):
        KCenter(1).rewind(0)
    with pytest.raises(InvalidPoint, match="nan"):
        filled().rewind(math.nan)


def test_a_rewind_sees_the_plans_before_it_in_a_group():
    model = filled(5)
    updates = [Upsert("new", (0, 0), NOW + 50), Delete(4), Upsert(4, (0, 0), NOW)]
    updates.append(Upsert(0, (0, 0), NOW + 9))
    inner = InnerKCenter(model)
    proposals = Updates(updates), Rewind(NOW + 2), Expiry(NOW + 3601)
    receipts = [inner.commit(inner.prepare(proposal)) for proposal in proposals]
    assert [receipt.evicted for receipt in receipts] == [(), (3, "new", 0), (4, 1)]
    assert model.items()[0] == (2,)


def test_late_points_are_counted_in_each_receipt():
    model = KCenter(2, max_age=10, window=2)
    receipt = model.bootstrap(range(5), POINTS[:5], times=[100, 80, 95, 90, 99])
    assert (receipt.late, sorted(receipt.evicted)) == (2, [0, 1, 3])
    assert model.insert_many([5, 6, 7], POINTS[:3], times=[1, 100, 2]).late == 2
    assert model.upsert(6, (0, 0), time=3).late == 1
    assert model.delete(6).late == 0
    assert model.stats().late == 5


def test_max_evictions_spreads_an_expiry_over_later_calls():
    model, single = filled(1000, max_evictions=3), filled(1000, max_evictions=3)
    later = NOW + 10_000
    assert not model.stats().overdue
    receipt = model.insert_many(["a", "b"], POINTS[:2], times=[later, later])
    assert receipt.evicted == tuple(range(6))
    assert single.insert("a", POINTS[0], time=later).evicted == (0, 1, 2)
    assert single.insert("b", POINTS[1], time=later).evicted == (3, 4, 5)
    assert single.solution() == model.solution()
    assert (len(model), model.stats().overdue) == (996, True)
    with pytest.raises(DuplicateId):
        model.insert(999, (0, 0), time=later)
    assert model.expire(later).evicted == tuple(range(6, 1000))
    assert not model.stats().overdue


def test_overdue_points_survive_saving(tmp_path):
    model = filled(max_evictions=1)
    model.insert("a", (0, 0), time=NOW + 10_000)
    model.save(tmp_path / "saved")
    loaded = KCenter.load(tmp_path / "saved")
    assert loaded.items()[0] == model.items()[0] == (*range(1, 100), "a")
    assert (loaded.stats().overdue, loaded.stats().late) == (True, 0)


MOMENT = dt.datetime(2024, 3, 1, 12, 30, 15, 250_000)
SECONDS = 1_709_296_215.25


@pytest.mark.parametrize(
    "time",
    [
        MOMENT,
        MOMENT.replace(hour=14, tzinfo=dt.timezone(dt.timedelta(hours=2))),
        np.datetime64(MOMENT, "ms"),
        np.datetime64(MOMENT, "ns"),
        pd.Timestamp(MOMENT),
        pd.Timestamp(MOMENT, tz="UTC").tz_convert("Asia/Tokyo"),
    ],
)
def test_a_moment_of_any_type_is_utc_seconds(time):
    columns = [[time], np.array([time]), pd.Series([time]), pd.DatetimeIndex([time])]
    columns.append(pl.from_pandas(columns[2]))
    for times in columns:
        model = KCenter(1, max_age=1)
        model.insert_many([0], [(0, 0)], times=times)
        assert model.stats().clock == SECONDS
    model = KCenter(1, max_age=1)
    model.insert(0, (0, 0), time=SECONDS - 1)
    assert model.expire(time).evicted == (0,)
    model.insert(1, (0, 0), time=time)
    assert model.rewind(dt.date(2024, 3, 1)).evicted == (1,)
    assert model.stats().clock == 1_709_251_200


@pytest.mark.parametrize("time", [pd.NaT, np.datetime64("NaT", "s"), np.timedelta64(5, "ns")])
def test_what_is_no_moment_is_refused(time):
    with pytest.raises(InvalidPoint, match="datetime"):
        KCenter(1, max_age=5).insert(0, (0, 0), time=time)


@pytest.mark.parametrize(
    "minute",
    [
        dt.timedelta(minutes=1),
        np.timedelta64(60_000_000_000, "ns"),
        np.timedelta64(1, "m"),
        pd.Timedelta("1min"),
    ],
)
def test_a_duration_of_any_type_is_seconds(minute):
    model = KCenter(1, max_age=minute, max_jump=minute, time_budget=minute, seed=0)
    plain = KCenter(1, max_age=60, max_jump=60, time_budget=60, seed=0)
    assert model._scheduler.options == plain._scheduler.options


@pytest.mark.parametrize(
    "options",
    [
        {"max_age": np.timedelta64(1, "M")},
        {"max_age": np.timedelta64("NaT", "s")},
        {"max_age": pd.NaT},
        {"max_age": dt.timedelta(0)},
        {"window": np.timedelta64(5, "ns")},
        {"max_jump": 5},
        {"max_evictions": 5},
        {"max_age": 5, "max_jump": -1},
        {"max_age": 5, "max_evictions": 0},
    ],
)
def test_a_bad_option_of_the_clock_is_refused_by_name(options):
    with pytest.raises((ValueError, TypeError), match=f"^{list(options)[-1]}="):
        KCenter(1, **options)


@pytest.mark.parametrize(
    ("clock", "time", "is_refused"),
    [
        (1.5e8, 2e10, False),
        (2e8, 3e10, False),
        (NOW, 5e4 * NOW, False),
        (1e3, 1e6, False),
        (1e3 * NOW, 1e6 * NOW, False),
        *((NOW, size * (NOW + lead), True) for size in (1e3, 1e6, 1e9) for lead in (-1e7, 0, 1e7)),
    ],
)
def test_the_default_guard_refuses_only_the_clock_in_other_units(clock, time, is_refused):
    for call, arguments in [("insert", (1, [0], time)), ("insert_many", ([1], [[0]], [time]))]:
        model = KCenter(1, max_age=60)
        model.insert(0, [0], clock)
        with contextlib.suppress(InvalidPoint):
            getattr(model, call)(*arguments)
        assert model.stats().clock == (clock if is_refused else time)
