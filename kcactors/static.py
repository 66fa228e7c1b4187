"""Static Mettu–Plaxton."""

from kcactors.annotations import Points
from kcactors.inputs.columns import Named, column_names
from kcactors.inputs.sequences import point_sequence
from kcactors.options import MetricOption
from kcactors.records import Coreset
from kcactors.runtime.kcenter import KCenter
from kcactors.tuning import Tuning


def summarize(
    points: Points,
    k: int,
    metric: MetricOption = "euclidean",
    seed: int | None = None,
    *,
    tuning: Tuning | None = None,
) -> Coreset:
    """Summarize a fixed set by O(k log(n/k)) of its points: static Mettu–Plaxton.

    Args:
        points: A list, an array, a data frame or an iterator of points.
        k, metric, seed, tuning: As for `KCenter`.

    Returns:
        A `Coreset` whose ids are row numbers. With high probability, every point is within a
        constant times the optimal k-center radius of one of its points.

    Raises:
        InvalidPoint: A point cannot be used.

    >>> int(summarize([(x, 0) for x in range(5000)], k=3, seed=0).weights.sum())
    5000
    """
    names, rows = column_names(points), point_sequence(points, callable(metric))
    model = KCenter(k, metric=metric, seed=seed, tuning=tuning)
    # Naming the centers, even as none, skips the search for better ones.
    model.bootstrap(range(len(rows)), Named(names, rows) if names else rows, centers=())
    return model.coreset()
