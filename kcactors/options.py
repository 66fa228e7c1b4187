"""An engine's options, checked once."""

import secrets
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypedDict

import attrs
import numpy as np

from kcactors.errors import brief
from kcactors.inputs import checks
from kcactors.inputs.times import Duration, duration
from kcactors.names import METRICS
from kcactors.tuning import Tuning

MAX_K = 10_000
MAX_DIMENSION = 1 << 16

MetricOption = str | Callable[[Any, Any], float]


class Keywords(TypedDict, total=False):
    """The options that follow `k`."""

    metric: MetricOption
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


def check_options(
    k: int,
    *,
    metric: MetricOption = "euclidean",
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
    return Options(
        k=checks.whole("k", k, 1, MAX_K),
        metric=metric,
        window=None if window is None else checks.whole("window", window),
        max_age=None if max_age is None else duration("max_age", max_age),
        max_jump=None if max_jump is None else duration("max_jump", max_jump),
        max_evictions=max_evictions,
        dimension=None if dimension is None else _checked_dimension(dimension, metric),
        seed=secrets.randbits(53) if seed is None else _checked_seed(seed),
        dtype=dtype,
        work_budget=None if work_budget is None else checks.whole("work_budget", work_budget),
        time_budget=None if time_budget is None else duration("time_budget", time_budget),
        tuning=Tuning() if tuning is None else tuning,
    )


def _checked_dimension(dimension: object, metric: MetricOption) -> int:
    checked = checks.whole("dimension", dimension, 1, MAX_DIMENSION)
    if callable(metric):
        raise ValueError(
            f"dimension={checked} has no meaning under a metric of your own, whose points may be "
            "any objects; leave it out"
        )
    if metric == "haversine" and checked != 2:
        raise ValueError(f"dimension={checked} contradicts haversine; give 2, or leave it out")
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
                raise AttributeError(
                    f"{name} cannot be set to {brief(value)} by assignment; "
                    f"make a new engine with that {name}, and insert the points"
                )
            super().__setattr__(name, value)
