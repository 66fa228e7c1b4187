"""The six promises, against brute force after every update."""

import math
import pickle

import numpy as np
import pytest
import trio
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

import kcactors
from kcactors import Delete, Insert, Tuning, Upsert
from tests.support import inner
from tests.support.witness import SMALL, Witness

SHAPES = {
    "grid": lambda random: random.integers(0, 4, 2).astype(float),
    "uniform": lambda random: random.random(2),
    "scales": lambda random: random.normal(size=2) * 10.0 ** random.integers(-6, 7),
    "far": lambda random: 1e9 + random.random(2),
}
DEPOTS = {"a": (0.0, 0.0), "twin of a": (0.0, 0.0), "b": (0.5, 0.6), "far": (1e9, 1e9)}


def taxicab(a, b):
    return abs(a[0] - b[0]) + abs(a[1] - b[1])


class Promises(RuleBasedStateMachine):
    most_levels = at_ceiling = 0

    @initialize(
        k=st.integers(1, 4),
        metric=st.sampled_from(["euclidean", "chebyshev", taxicab]),
        seed=st.integers(0, 1000),
        ceiling=st.sampled_from([None, 0.6, 0.9, 1.0]),
        fixed=st.sampled_from([None, None, {"a": (1.0, 1.0)}, DEPOTS]),
        outliers=st.sampled_from([None, None, None, 3, 0.1]),
        reuse=st.booleans(),
    )
    def open(self, k, metric, seed, ceiling, fixed, outliers, reuse):
        self.options = {
            "k": k,
            "metric": metric,
            "seed": seed,
            "tuning": Tuning(reuse=reuse, **SMALL),
        }
        self.options |= {"fixed": fixed, "outliers": outliers}
        if ceiling is not None:
            # A share of what 50 points require, so that the ceiling binds.
            model = kcactors.KCenter(**self.options)
            model.insert_many(range(50), [(x, 0) for x in range(50)])
            self.options["work_budget"] = int(ceiling * model.stats().required_budget)
        self.witness, self.random = Witness(**self.options), np.random.default_rng(seed)
        self.history, self.free_ids = [], list(range(10_000))

    def step(self, update):
        receipt = self.witness.apply(update)
        Promises.at_ceiling += receipt.budget == self.options.get("work_budget")
        self.history.append(update)
        self.witness.check(exhaustive=True)
        inner.check_summary(self.witness.model)
        Promises.most_levels = max(Promises.most_levels, self.witness.model.stats().levels)

    @precondition(lambda self: len(self.witness.live) < 80)
    @rule(shape=st.sampled_from(sorted(SHAPES)), count=st.integers(1, 50))
    def insert(self, shape, count):
        for _ in range(count):
            self.step(Insert(self.free_ids.pop(), tuple(SHAPES[shape](self.random).tolist())))

    @rule(which=st.sampled_from(["center", "oldest", "newest"]), count=st.integers(1, 30))
    def delete(self, which, count):
        for _ in range(min(count, len(self.witness.live))):
            ids = sorted(self.witness.centers) if which == "center" else []
            ids = ids or list(self.witness.live)
            self.free_ids.append(ids[-1 if which == "newest" else 0])
            self.step(Delete(self.free_ids[-1]))

    @precondition(lambda self: self.witness.live)
    @rule(
        shape=st.sampled_from(sorted(SHAPES)),
        share=st.sampled_from([0, 1e-3, 0.1, 1]),
        count=st.integers(1, 10),
    )
    def move(self, shape, share, count):
        """Move a center, or any point if there is none, this share of the way to a new place."""
        for _ in range(count):
            ids = sorted(self.witness.centers or self.witness.live)
            point_id = ids[self.random.integers(len(ids))]
            old = np.array(self.witness.live[point_id])
            new = old + share * (SHAPES[shape](self.random) - old)
            self.step(Upsert(point_id, tuple(new.tolist())))

    @precondition(lambda self: self.witness.live)
    @rule(fault=st.sampled_from(["duplicate", "unknown", "nan"]))
    def refuse(self, fault):
        live, model = next(iter(self.witness.live)), self.witness.model
        bad = {
            "duplicate": Insert("new", (1, 1)),
            "unknown": Delete(live),
            "nan": Insert("other", (math.nan, 1)),
        }
        before = model.solution(), model.work_done(), model.items()[0]
        with pytest.raises(kcactors.KCActorsError):
            model.apply([Insert("new", (0, 0)), Delete(live), bad[fault]])
        assert (model.solution(), model.work_done(), model.items()[0]) == before

    @precondition(lambda self: not callable(self.options["metric"]))
    @rule()
    def go_on_with_a_copy(self):
        self.witness.model = pickle.loads(pickle.dumps(self.witness.model, protocol=5))

    def teardown(self):
        async def replay():
            async with kcactors.open_engine(**self.options) as engine:
                cuts = np.sort(self.random.integers(0, len(self.history) + 1, 5))
                for start, stop in zip([0, *cuts], [*cuts, None], strict=True):
                    await engine.apply(self.history[start:stop])
                return await engine.solution(), engine.work_done()

        if hasattr(self, "history"):
            assert trio.run(replay) == (
                self.witness.model.solution(),
                self.witness.model.work_done(),
            )


@pytest.mark.filterwarnings("ignore::kcactors.BudgetWarning")
def test_every_promise_holds_after_every_update():
    Promises.TestCase.settings = settings(
        max_examples=40,
        stateful_step_count=16,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    Promises.TestCase().runTest()
    assert Promises.most_levels >= 4
    assert Promises.at_ceiling >= 100
