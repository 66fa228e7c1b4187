"""Each metric is one object, which knows how to validate, store, measure and report points.

`base` says what a metric can define, and `named` has the built-in ones. Nothing here imports numba:
`space.measuring` compiles the few functions that kernels need.
"""

from collections.abc import Callable
from typing import Any

from kcactors.metrics import named
from kcactors.metrics.base import Metric, UserMetric
from kcactors.names import METRICS

MetricOption = str | Callable[[Any, Any], float]

_CLASSES = {one.name: one for one in vars(named).values() if "name" in dir(one)}
NAMED: dict[str, Metric] = {name: _CLASSES[name]() for name in METRICS}


def metric_of(option: MetricOption) -> Metric:
    """The object for the `metric` option, which has been checked."""
    return UserMetric() if callable(option) else NAMED[option]
