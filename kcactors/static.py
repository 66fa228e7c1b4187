"""Static Mettu–Plaxton."""

from typing import Any

from kcactors.options import MetricOption
from kcactors.records import Coreset
from kcactors.runtime.direct import KCenter
from kcactors.space.intake import as_sequence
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
    points = as_sequence("points", points)
    model = KCenter(k, metric=metric, seed=seed, tuning=tuning)
    # Naming the centers, even as none, skips the search for better ones.
    model.bootstrap(range(len(points)), points, centers=())
    return model.coreset()
