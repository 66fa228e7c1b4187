"""Static Mettu–Plaxton."""

from typing import Any

from kcactors.columns import Named, column_names
from kcactors.options import MetricOption
from kcactors.records import Coreset
from kcactors.runtime.direct import KCenter
from kcactors.sequences import point_sequence
from kcactors.tuning import Tuning


def summarize(
    points: Any,
    k: int,
    metric: MetricOption = "euclidean",
    seed: int | None = None,
    *,
    tuning: Tuning | None = None,
) -> Coreset:
    """Summarize a fixed set by O(k log(n/k)) of its points. The ids are row numbers.

    >>> int(summarize([(x, 0) for x in range(5000)], k=3, seed=0).weights.sum())
    5000
    """
    names, rows = column_names(points), point_sequence(points, callable(metric))
    model = KCenter(k, metric=metric, seed=seed, tuning=tuning)
    # Naming the centers, even as none, skips the search for better ones.
    model.bootstrap(range(len(rows)), Named(names, rows) if names else rows, centers=())
    return model.coreset()
