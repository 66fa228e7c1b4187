"""An engine's options, checked once."""

import secrets
from collections.abc import Callable
from typing import Any, TypedDict

import attrs
import numpy as np

from kcactors import checks
from kcactors.errors import brief
from kcactors.tuning import Tuning

METRICS = ("euclidean", "manhattan", "chebyshev", "cosine", "haversine")
MAX_K = 10_000

MetricOption = str | Callable[[Any, Any], float]


class Keywords(TypedDict, total=False):
    """The options that follow `k`."""

    metric: MetricOption
    window: int | None
    max_age: float | None
    seed: int | None
    dtype: Any
    work_budget: int | None
    time_budget: float | None
    tuning: Tuning | None


@attrs.frozen(kw_only=True)
class Options:
    """The options in force. A seed of None has been replaced by a fresh one."""

    k: int
    metric: MetricOption
    window: int | None
    max_age: float | None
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
    max_age: float | None = None,
    seed: int | None = None,
    dtype: Any = "float64",
    work_budget: int | None = None,
    time_budget: float | None = None,
    tuning: Tuning | None = None,
) -> Options:
    if not callable(metric):
        checks.choice("metric", metric, METRICS)
    if tuning is not None and not isinstance(tuning, Tuning):
        raise TypeError(f"tuning={brief(tuning)} is not a Tuning; give kcactors.Tuning(...)")
    if dtype in (np.float32, np.float64):
        dtype = np.dtype(dtype).name
    checks.choice("dtype", dtype, ("float64", "float32"))
    return Options(
        k=checks.whole("k", k, 1, MAX_K),
        metric=metric,
        window=None if window is None else checks.whole("window", window),
        max_age=None if max_age is None else checks.real("max_age", max_age),
        seed=secrets.randbits(53) if seed is None else checks.whole("seed", seed, -(2**256)),
        dtype=dtype,
        work_budget=None if work_budget is None else checks.whole("work_budget", work_budget),
        time_budget=None if time_budget is None else checks.real("time_budget", time_budget),
        tuning=Tuning() if tuning is None else tuning,
    )
