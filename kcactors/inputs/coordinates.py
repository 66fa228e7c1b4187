"""Which coordinates each named metric can measure, and what to say of those that it cannot."""

import math
import sys

import numpy as np
from numpy.typing import NDArray

from kcactors.names import BIT_METRICS


def coordinate_limit(metric: object, dtype: str) -> float:
    """The largest coordinate for which no distance, nor a sum of a few, overflows."""
    if dtype == "float32":
        return float(np.finfo(np.float32).max)
    return 1e150 if metric == "euclidean" else sys.float_info.max if metric == "cosine" else 1e290


def find_fault(metric: object, limit: float, row: NDArray[np.float64]) -> str | None:
    """Say what is wrong with one point, and how to mend it; or return None."""
    worst = row[np.argmax(np.where(np.isnan(row), math.inf, np.abs(row)))]
    if not math.isfinite(worst):
        return f"has the coordinate {worst}; give finite numbers"
    if metric in BIT_METRICS and len(others := row[(row != 0) & (row != 1)]):
        return (
            f"has the coordinate {others[0]}, but {metric} takes only 0 and 1; give point > 0 "
            "for counts, or numpy.unpackbits(point) for packed bytes"
        )
    if abs(worst) > limit:
        return f"has the coordinate {worst:g}, which overflows; scale to {limit:.2g}"
    if metric == "haversine" and abs(row[0]) > 90:
        return f"has latitude {row[0]}; give degrees from -90 to 90, before the longitude"
    if metric == "cosine" and worst == 0:
        return "is a zero vector, which has no direction; leave it out, or change the metric"
    return None
