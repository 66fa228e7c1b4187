"""The `outliers` option: a count, or a share of the live points."""

import numbers

import numpy as np

from kcactors.errors import brief

# So that 0.29 of 100 points is 29, although the product of the two floats is just below that.
SHARE_ROUNDING = 1 + 1e-12
_MOST = 2**53
_WANTED = "give a count of points, such as 20, or a share below 0.5, such as 0.01"


def check_outliers(value: object) -> int | float | None:
    """Return a count as an int, a share as a float, or None for no outliers."""
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real):
        raise TypeError(f"outliers={brief(value)} is not a number; {_WANTED}")
    if isinstance(value, numbers.Integral):
        if 0 <= int(value) <= _MOST:
            return int(value) or None
    elif 0 <= value < 0.5:  # type: ignore[operator]
        # As a double, the float32 nearest to 0.01 would be a little less, and round down.
        return float(str(value) if isinstance(value, np.floating) else value) or None
    raise ValueError(f"outliers={brief(value)} is out of range; {_WANTED}")


def allowed_outliers(outliers: int | float | None, live_points: int) -> int:
    """How many of the live points may be left uncovered."""
    if isinstance(outliers, float):
        return int(outliers * SHARE_ROUNDING * live_points)
    return outliers or 0
