"""`progress`, on each of the long calls."""

import itertools

import numpy as np
import pytest

import kcactors
from kcactors import KCenter, select
from kcactors.inputs import progress
from tests.support import inner

POINTS = np.random.default_rng(0).random((6000, 12))


def started(**options):
    model = KCenter(10, seed=0, **options)
    model.bootstrap(range(6000), POINTS, centers=range(10))
    return model


CALLS = {
    "bootstrap": lambda **given: KCenter(10).bootstrap(range(6000), POINTS, **given),
    "optimize": lambda **given: started().optimize(2, **given),
    "optimize with outliers": lambda **given: started(outliers=5).optimize(2, **given),
    "certify": lambda **given: started().certify(0.4, **given),
    "select": lambda **given: select(POINTS, 500, **given),
    "select to a radius": lambda **given: select(POINTS, radius=0.8, **given),
}


@pytest.fixture(autouse=True)
def every_report(monkeypatch):
    monkeypatch.setattr(progress, "monotonic", itertools.count().__next__)


@pytest.mark.parametrize("call", CALLS)
def test_reports_grow_and_end_at_the_total(call):
    reports = []
    CALLS[call](progress=lambda *report: reports.append(report))
    done, totals = zip(*reports, strict=True)
    assert list(done) == sorted(set(done))
    assert set(totals) == {done[-1]}
    assert len(done) >= 2 + 3 * (call != "certify")


@pytest.mark.parametrize("call", ["bootstrap", "optimize", "certify", "select"])
def test_a_bar_goes_to_standard_error(call, capsys):
    CALLS[call](progress=True)
    out, err = capsys.readouterr()
    assert (out, call in err, "100%" in err) == ("", True, True)


def fail(done, total):
    if done:
        raise LookupError


@pytest.mark.parametrize("call", CALLS)
def test_a_function_that_fails_ends_the_call_with_its_error(call):
    with pytest.raises(LookupError):
        CALLS[call](progress=fail)


def test_and_leaves_the_engine_whole():
    model = KCenter(10, seed=0, tuning=kcactors.Tuning(effort=10**9))
    with pytest.raises(LookupError):
        model.bootstrap(range(6000), POINTS, progress=fail)
    with pytest.raises(RuntimeError):
        model.optimize(10**9, progress=lambda *_: model.audit())
    assert (len(model), len(model.solution().ids)) == (6000, 10)
    inner.check_core(model)


async def test_an_async_engine_reports_too_and_refuses_other_values():
    async with kcactors.open_engine(10) as engine:
        with pytest.raises(TypeError, match="progress=1"):
            await engine.bootstrap(range(6000), POINTS, progress=1)
        with pytest.raises(LookupError):
            await engine.bootstrap(range(6000), POINTS, progress=fail)
        reports = []
        await engine.optimize(1, progress=lambda *report: reports.append(report))
        assert (len(engine), reports[-1]) == (6000, (1000, 1000))
