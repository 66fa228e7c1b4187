"""k-center clustering as a scikit-learn estimator."""

import math
import numbers
import warnings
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
from kcactors.inputs.columns import column_names, latitude_position
from kcactors.inputs.outliers import allowed_outliers
from kcactors.options import MAX_K, MetricOption, check_options
from kcactors.runtime.assignment import distances_to_each
from kcactors.runtime.inner import scheduler_of
from kcactors.runtime.kcenter import KCenter
from kcactors.tuning import Tuning

__all__ = ["KCenterClustering"]


class KCenterClustering(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator
):
    """Chooses rows as centers, so that no row is far from its nearest center.

    Args:
        n_clusters: How many rows to choose. There are fewer if fewer are at distinct places.
        metric: As for `KCenter`. A function is given two rows. "haversine" takes degrees, with
            latitude first unless the columns' names say otherwise.
        fixed: Centers that exist already, such as labelled samples: rows like those of `X`, or a
            mapping whose values are. They come on top of `n_clusters`.
        outliers: How many rows may be left uncovered: a count, or a share below 0.5.
        window: Keep only this many of the newest rows.
        tuning: A `kcactors.Tuning`.
        random_state: An integer or a `RandomState`, to make the centers reproducible. None draws
            from NumPy's global generator.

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

    _columns = slice(None)  # It turns the order of X's columns into the engine's, and back.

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
            self._columns = self._column_order(X)
            rows = rows[:, self._columns]
            engine = self._new_engine()
            engine.bootstrap(range(len(rows)), rows)
            if self.metric == "haversine":
                _warn_of_radians(rows)
        except BaseException:
            self.__dict__ = before
            raise
        self._engine, self._rows_seen = engine, 0
        return self._note_result(rows)

    def partial_fit(self, X: ArrayLike, y: object = None) -> Self:
        """Add the rows of `X` to those given so far. Few of the centers change.

        It first takes up any new `n_clusters`, `fixed`, `outliers` or `window`.
        """
        if not hasattr(self, "_engine"):
            return self.fit(X)
        rows = self._rows_to_measure(X)
        self._take_up_parameters(rows)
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
        return validate_data(self, X, dtype="numeric", reset=False)[:, self._columns]

    def _column_order(self, rows: Any) -> slice:
        names = column_names(rows) if self.metric == "haversine" else None
        return slice(None, None, -1 if names and latitude_position(names) else None)

    def _changeable_options(self) -> dict[str, Any]:
        return {
            "k": checks.whole("n_clusters", self.n_clusters, 1, MAX_K),
            "fixed": self._fixed_centers(),
            "outliers": self.outliers,
            "window": self.window,
        }

    def _new_engine(self) -> KCenter:
        seed = self.random_state
        if not isinstance(seed, numbers.Integral):
            seed = check_random_state(seed).randint(2**31)
        options = self._changeable_options()
        return KCenter(**options, metric=self.metric, seed=int(seed), tuning=self.tuning)

    def _take_up_parameters(self, rows: Any) -> None:
        """Pass on to the engine what `set_params` has changed since the last fit."""
        options, old = self._changeable_options(), scheduler_of(self._engine).options
        new = check_options(**options, metric=self.metric, tuning=self.tuning)
        for name in ("metric", "tuning"):
            if getattr(new, name) != getattr(old, name):
                warnings.warn(
                    f"partial_fit cannot take up {name}={getattr(self, name)!r}; call fit",
                    stacklevel=3,
                )
        if any(getattr(new, name) != getattr(old, name) for name in options):
            self._engine.centers().assign(rows)  # Rows that are refused must change nothing.
            self._engine.reconfigure(**options)

    def _fixed_centers(self) -> dict[int, Any] | None:
        """Their ids are negative, to keep them apart from the row numbers."""
        given: Any = list(self.fixed.values()) if isinstance(self.fixed, Mapping) else self.fixed
        if given is None or (hasattr(given, "__len__") and len(given) == 0):
            return None
        columns = self._column_order(given) if column_names(given) else self._columns
        if hasattr(given, "columns") and hasattr(self, "feature_names_in_"):
            given = validate_data(self, given, dtype="numeric", reset=False)
        rows = check_array(given, input_name="fixed")
        if rows.shape[1] != self.n_features_in_:
            raise ValueError(
                f"fixed has {rows.shape[1]} features, and X has {self.n_features_in_}; "
                "give rows like X's"
            )
        return {-1 - index: row for index, row in enumerate(rows[:, columns])}

    def _note_result(self, rows: Any) -> Self:
        engine, centers = self._engine, self._engine.centers()
        found, is_first = centers.assign(rows), not self._rows_seen
        self._rows_seen += len(rows)
        self.cluster_centers_ = np.array(centers.points)[:, self._columns]
        self.center_indices_ = np.array([row for row in centers.ids if row >= 0], np.int64)
        self._n_features_out, self.labels_ = len(centers.ids), found.labels
        self._radius: float | None = None
        if self.outliers:
            self._radius = engine.audit()
            self.labels_[found.distances > self._radius] = -1
        elif is_first:
            self._radius = float(found.distances[-len(engine) :].max())
        return self


def _warn_of_radians(rows: Any) -> None:
    """scikit-learn's own haversine takes radians, so its users are likely to give them."""
    if (np.abs(rows) <= (math.pi / 2, 2 * math.pi)).all():
        warnings.warn(
            "every coordinate looks like radians, but metric='haversine' takes degrees; "
            "if they are radians, give np.degrees(X)",
            stacklevel=3,
        )


def fitted_engine(estimator: KCenterClustering) -> tuple[KCenter, tuple[str, ...]]:
    """The engine, and the names of its axes if they are known, for `kcactors.plot`."""
    check_is_fitted(estimator, "cluster_centers_")
    return estimator._engine, tuple(getattr(estimator, "feature_names_in_", ()))[estimator._columns]
