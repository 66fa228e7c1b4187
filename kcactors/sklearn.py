"""k-center clustering as a scikit-learn estimator."""

import numbers
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

try:
    from sklearn.base import (
        BaseEstimator,
        ClassNamePrefixFeaturesOutMixin,
        ClusterMixin,
        TransformerMixin,
    )
    from sklearn.utils.validation import (
        check_array,
        check_is_fitted,
        check_random_state,
        validate_data,
    )
except ImportError as error:
    raise ModuleNotFoundError(
        "kcactors.sklearn needs scikit-learn 1.6 or later; in a clone of kcactors, run: "
        "pip install '.[sklearn]'",
        name=error.name,
    ) from None

from kcactors.inputs import checks
from kcactors.inputs.outliers import allowed_outliers
from kcactors.options import MAX_K, MetricOption
from kcactors.runtime.assignment import distances_to_each
from kcactors.runtime.kcenter import KCenter
from kcactors.tuning import Tuning

__all__ = ["KCenterClustering"]


class KCenterClustering(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator
):
    """Chooses rows as centers, so that no row is far from its nearest center.

    Args:
        n_clusters: How many rows to choose. There are fewer if fewer are at distinct places.
        metric: As for `KCenter`. A function is given two rows. "haversine" takes latitude first.
        fixed: Centers that exist already, such as labelled samples: rows like those of `X`, or a
            mapping whose values are. They come on top of `n_clusters`.
        outliers: How many rows may be left uncovered: a count, or a share below 0.5.
        window: Keep only this many of the newest rows.
        tuning: A `kcactors.Tuning`.
        random_state: An integer or a `RandomState`, to make the centers reproducible.

    Attributes:
        cluster_centers_: The fixed centers, and then the chosen ones.
        center_indices_: The chosen centers' row numbers, which run on through `partial_fit`.
        labels_: For each row that was last given, an index into `cluster_centers_`, or −1 for an
            outlier.
        radius_: The greatest distance from a row that is kept to its center, but for outliers.

    >>> model = KCenterClustering(1, fixed=[[0]], random_state=0).fit([[1], [8], [9], [10]])
    >>> model.center_indices_.tolist(), model.labels_.tolist(), model.radius_
    ([2], [0, 1, 1, 1], 1.0)
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        metric: MetricOption = "euclidean",
        fixed: ArrayLike | Mapping[Any, Any] | None = None,
        outliers: int | float | None = None,
        window: int | None = None,
        tuning: Tuning | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.n_clusters, self.metric, self.fixed = n_clusters, metric, fixed
        self.outliers, self.window = outliers, window
        self.tuning, self.random_state = tuning, random_state

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Choose centers among the rows of `X`, and forget any earlier rows. `y` is ignored."""
        # A fit that is refused must leave the last one whole, feature names included.
        before = dict(self.__dict__)
        try:
            rows = validate_data(self, X, dtype="numeric")
            engine = self._new_engine(rows.shape[1])
            engine.bootstrap(range(len(rows)), rows)
        except BaseException:
            self.__dict__ = before
            raise
        self._engine, self._rows_seen = engine, 0
        return self._note_result(rows)

    def partial_fit(self, X: ArrayLike, y: object = None) -> Self:
        """Add the rows of `X` to those given so far. Few of the centers change."""
        if not hasattr(self, "_engine"):
            return self.fit(X)
        rows = validate_data(self, X, dtype="numeric", reset=False)
        self._engine.insert_many(range(self._rows_seen, self._rows_seen + len(rows)), rows)
        return self._note_result(rows)

    def predict(self, X: ArrayLike) -> NDArray[np.int64]:
        """The index of each row's nearest center. No row counts as an outlier here."""
        rows = self._rows_to_measure(X)
        return self._engine.centers().assign(rows).labels

    def transform(self, X: ArrayLike) -> NDArray[np.float64]:
        """Each row's distance to each center."""
        rows = self._rows_to_measure(X)
        return distances_to_each(self._engine.centers(), rows)

    def score(self, X: ArrayLike, y: object = None) -> float:
        """Minus the radius of the rows of `X`, leaving out `outliers`, so that more is better."""
        rows = self._rows_to_measure(X)
        distances = np.sort(self._engine.centers().assign(rows).distances)
        covered = len(rows) - allowed_outliers(self.outliers or 0, len(rows))
        return -float(distances[covered - 1]) if covered > 0 else 0.0

    @property
    def radius_(self) -> float:
        # It takes a pass over all rows, which `partial_fit` should not make unless it must.
        check_is_fitted(self, "cluster_centers_")
        return self._engine.audit() if self._radius is None else self._radius

    def _rows_to_measure(self, X: ArrayLike) -> Any:
        check_is_fitted(self, "cluster_centers_")
        return validate_data(self, X, dtype="numeric", reset=False)

    def _new_engine(self, features: int) -> KCenter:
        seed = self.random_state
        if seed is not None and not isinstance(seed, numbers.Integral):
            seed = check_random_state(seed).randint(2**31)
        return KCenter(
            checks.whole("n_clusters", self.n_clusters, 1, MAX_K),
            metric=self.metric,
            fixed=self._fixed_centers(features),
            outliers=self.outliers,
            window=self.window,
            seed=None if seed is None else int(seed),
            tuning=self.tuning,
        )

    def _fixed_centers(self, features: int) -> dict[int, Any] | None:
        """Their ids are negative, to keep them apart from the row numbers."""
        given: Any = list(self.fixed.values()) if isinstance(self.fixed, Mapping) else self.fixed
        if given is None or (hasattr(given, "__len__") and len(given) == 0):
            return None
        if hasattr(given, "columns") and hasattr(self, "feature_names_in_"):
            given = validate_data(self, given, dtype="numeric", reset=False)
        rows = check_array(given, input_name="fixed")
        if rows.shape[1] != features:
            raise ValueError(
                f"fixed has {rows.shape[1]} features, and X has {features}; give rows like X's"
            )
        return {-1 - index: row for index, row in enumerate(rows)}

    def _note_result(self, rows: Any) -> Self:
        engine, centers = self._engine, self._engine.centers()
        found, is_first = centers.assign(rows), not self._rows_seen
        self._rows_seen += len(rows)
        self.cluster_centers_ = np.array(centers.points)
        self.center_indices_ = np.array([row for row in centers.ids if row >= 0], np.int64)
        self._n_features_out, self.labels_ = len(centers.ids), found.labels
        self._radius: float | None = None
        if self.outliers:
            self._radius = engine.audit()
            self.labels_[found.distances > self._radius] = -1
        elif is_first:
            self._radius = float(found.distances[-len(engine) :].max())
        return self
