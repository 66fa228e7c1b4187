"""An engine's options, checked once."""

import secrets
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypedDict

import attrs
import numpy as np

from kcactors.errors import brief
from kcactors.inputs import checks
from kcactors.inputs.columns import Names
from kcactors.inputs.fixed import FixedCenters, check_fixed
from kcactors.inputs.outliers import check_outliers
from kcactors.inputs.times import Duration, duration
from kcactors.metrics import MetricOption as MetricOption
from kcactors.metrics import metric_of
from kcactors.metrics.base import Metric
from kcactors.names import METRIC_SYNONYMS, METRICS
from kcactors.tuning import Tuning

MAX_K = 10_000
MAX_DIMENSION = 1 << 16

CHANGEABLE = (
    *("k", "fixed", "outliers", "window", "max_age", "max_jump", "max_evictions", "dimension"),
    *("work_budget", "time_budget"),
)


class Keywords(TypedDict, total=False):
    """The options that follow `k`."""

    metric: MetricOption
    fixed: Mapping[Any, Any] | None
    outliers: int | float | None
    window: int | None
    max_age: Duration | None
    max_jump: Duration | None
    max_evictions: int | None
    dimension: int | None
    seed: int | None
    dtype: Any
    work_budget: int | None
    time_budget: Duration | None
    tuning: Tuning | None


@attrs.frozen(kw_only=True)
class Options:
    """The options in force. A seed of None has been replaced by a fresh one."""

    k: int
    metric: MetricOption
    fixed: FixedCenters | None
    outliers: int | float | None  # A count or a share, and never 0.
    window: int | None
    max_age: float | None
    max_jump: float | None
    max_evictions: int | None
    dimension: int | None
    seed: int
    dtype: str
    work_budget: int | None
    time_budget: float | None
    tuning: Tuning

    @property
    def all_centers(self) -> int:
        """The most centers, chosen and fixed. Sizes and budgets go by this."""
        return self.k + len(self.fixed or ())

    @property
    def required_dimension(self) -> int | None:
        """The dimension, where it is known before the first point."""
        given = self.dimension or (self.fixed.dimension if self.fixed else None)
        return self.metric_rules.dimension or given

    @property
    def metric_rules(self) -> Metric:
        return metric_of(self.metric)


def check_options(
    k: int,
    *,
    metric: MetricOption = "euclidean",
    fixed: Mapping[Any, Any] | FixedCenters | None = None,
    outliers: int | float | None = None,
    window: int | None = None,
    max_age: Duration | None = None,
    max_jump: Duration | None = None,
    max_evictions: int | None = None,
    dimension: int | None = None,
    seed: int | None = None,
    dtype: Any = "float64",
    work_budget: int | None = None,
    time_budget: Duration | None = None,
    tuning: Tuning | None = None,
) -> Options:
    if not callable(metric):
        metric = METRIC_SYNONYMS.get(metric, metric) if isinstance(metric, str) else metric
        checks.choice("metric", metric, METRICS)
    if tuning is not None and not isinstance(tuning, Tuning):
        raise TypeError(f"tuning={brief(tuning)} is not a Tuning; give kcactors.Tuning(...)")
    if dtype in (np.float32, np.float64):
        dtype = np.dtype(dtype).name
    checks.choice("dtype", dtype, ("float64", "float32"))
    for name, value in (("max_jump", max_jump), ("max_evictions", max_evictions)):
        if value is not None and max_age is None:
            raise ValueError(f"{name}={brief(value)} needs a time window; give max_age too")
    if max_evictions is not None:
        max_evictions = checks.whole("max_evictions", max_evictions)
    dimension = None if dimension is None else _checked_dimension(dimension, metric)
    options = Options(
        k=checks.whole("k", k, 1, MAX_K),
        metric=metric,
        fixed=None if fixed is None else _checked_fixed(fixed, metric, dtype, dimension),
        outliers=None if outliers is None else check_outliers(outliers),
        window=None if window is None else checks.whole("window", window),
        max_age=None if max_age is None else duration("max_age", max_age),
        max_jump=None if max_jump is None else duration("max_jump", max_jump),
        max_evictions=max_evictions,
        dimension=dimension,
        seed=secrets.randbits(53) if seed is None else _checked_seed(seed),
        dtype=dtype,
        work_budget=None if work_budget is None else checks.whole("work_budget", work_budget),
        time_budget=None if time_budget is None else duration("time_budget", time_budget),
        tuning=Tuning() if tuning is None else tuning,
    )
    if options.all_centers > MAX_K:
        raise ValueError(
            f"k={k} and {len(options.fixed or ()):,} fixed centers are too many; "
            f"give at most {MAX_K:,} in all"
        )
    if options.outliers and not options.tuning.keep_centers:
        raise ValueError(
            f"outliers={outliers} needs a tuning with keep_centers=True, which Tuning.paper() is "
            "not; drop one of them"
        )
    return options


def _checked_fixed(
    fixed: Any,
    metric: MetricOption,
    dtype: str,
    dimension: int | None,
    columns: Names | None = None,
) -> FixedCenters | None:
    if isinstance(fixed, Mapping) and len(fixed) >= MAX_K:
        raise ValueError(f"fixed has {len(fixed):,} centers; give fewer than {MAX_K:,}, with k")
    checked = check_fixed(fixed, metric, dtype, dimension, columns)
    if checked is not None and checked.dimension is not None:
        checks.whole("the dimension of fixed", checked.dimension, 1, MAX_DIMENSION)
    return checked


def change_options(
    old: Options, changes: Mapping[str, Any], dimension: int | None, columns: Names | None
) -> Options:
    """The options after `reconfigure`. Fixed centers must fit any settled dimension and columns."""
    settings = attrs.asdict(old, recurse=False)
    for name in changes:
        if name not in settings:
            raise TypeError(f"{name}= is not an option; change any of {', '.join(CHANGEABLE)}")
    if "max_age" in changes and changes["max_age"] is None:
        settings |= {"max_jump": None, "max_evictions": None}
    settings |= changes
    if changes.get("fixed") is not None:
        settings["fixed"] = _checked_fixed(
            changes["fixed"], old.metric, old.dtype, dimension, columns
        )
    new = check_options(**settings)
    for name in changes:
        if name not in CHANGEABLE and getattr(new, name) != getattr(old, name):
            raise ValueError(
                f"{name} cannot be changed to {brief(changes[name])}; make a new engine with it, "
                "and bootstrap that from items()"
            )
    return new


def needs_new_actors(old: Options, new: Options) -> bool:
    """Whether a change affects the summary's sizes, the core's seats or what the store keeps."""
    shapes = [(one.k, one.fixed, one.outliers, one.max_age is None) for one in (old, new)]
    return shapes[0] != shapes[1]


def _checked_dimension(dimension: object, metric: MetricOption) -> int:
    checked = checks.whole("dimension", dimension, 1, MAX_DIMENSION)
    if callable(metric):
        raise ValueError(
            f"dimension={checked} has no meaning under a metric of your own, whose points may be "
            "any objects; leave it out"
        )
    if (required := metric_of(metric).dimension) not in (None, checked):
        raise ValueError(
            f"dimension={checked} contradicts {metric}; give {required}, or leave it out"
        )
    return checked


def _checked_seed(seed: object) -> int:
    try:
        return checks.whole("seed", seed, -(2**256))
    except TypeError:
        remedy = "give one, or None for a fresh seed"
        if isinstance(seed, np.random.Generator):
            remedy = "draw one from it, as in seed=int(rng.integers(2**63))"
        elif isinstance(seed, np.random.RandomState):
            remedy = "draw one from it, as in seed=int(rng.randint(2**31))"
        raise TypeError(f"seed={brief(seed)} is not an integer; {remedy}") from None


class FixedOptions:
    """A base for engines, on which assigning to an option's name would otherwise do nothing."""

    if not TYPE_CHECKING:  # A type checker would take this to allow any attribute.

        def __setattr__(self, name: str, value: object) -> None:
            # A user's subclass may well keep attributes of these names for itself.
            if name in attrs.fields_dict(Options) and type(self).__module__.startswith("kcactors."):
                remedy = f"make a new engine with that {name}, and insert the points"
                if name in CHANGEABLE and hasattr(self, "reconfigure"):
                    remedy = f"call reconfigure({name}=...)"
                raise AttributeError(
                    f"{name} cannot be set to {brief(value)} by assignment; {remedy}"
                )
            super().__setattr__(name, value)
