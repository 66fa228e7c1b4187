"""The coordinator, given reports directly."""

import numpy as np

from kcactors.dask.coordinator import Coordinator
from kcactors.dask.messages import ShardReport
from kcactors.options import check_options


def test_ids_that_share_a_hash_are_seldom_compared(monkeypatch):
    comparisons = 0

    class Counted(int):
        __hash__ = int.__hash__

        def __eq__(self, other):
            nonlocal comparisons
            comparisons += 1
            return int(self) == other

    ids = tuple(Counted(n * (2**61 - 1)) for n in range(1, 601))
    points = np.random.default_rng(0).random((600, 2))
    coordinator = Coordinator(check_options(3, seed=0), 1)
    # The engine's own tables have their own tests, so its comparisons are left out.
    batches = []
    monkeypatch.setattr(coordinator, "_apply", lambda *batch: batches.append(batch))
    for added, removed in [(ids, None), ((), ids[10:])]:
        report = ShardReport(
            size=600,
            dimension=2,
            columns=None,
            added=added,
            points=points[: len(added)],
            removed=removed,
        )
        coordinator.apply_reports([(0, report)])
    assert comparisons < 6_000  # One plain dict of these ids would make 180,000.
    (upserts, _), (_, deletes) = batches
    assert tuple(upsert.id for upsert in upserts) == ids
    assert tuple(delete.id for delete in deletes) == ids[10:]
