"""Converters that refuse a bad option by name."""

import math
import numbers
from collections.abc import Collection

import numpy as np

from kcactors.errors import brief

# Both count as integers, and NumPy's durations would lose their unit.
_NOT_NUMBERS = (bool, np.timedelta64)


def whole(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    wanted = f"a whole number of at least {least}"
    if most is not None:
        wanted += f" and at most {most:,}"
    if isinstance(value, _NOT_NUMBERS) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name}={brief(value)} is not an integer; give {wanted}")
    if int(value) < least or (most is not None and int(value) > most):
        raise ValueError(f"{name}={brief(value)} is out of range; give {wanted}")
    return int(value)


def real(name: str, value: object, above: float = 0.0, below: float = math.inf) -> float:
    wanted = f"a finite number above {above:g}" + (f" and below {below:g}" * (below < math.inf))
    if isinstance(value, _NOT_NUMBERS) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name}={brief(value)} is not a number; give {wanted}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not above < number < below:
        raise ValueError(f"{name}={brief(value)} is out of range; give {wanted}")
    return number


def choice(name: str, value: object, choices: Collection[object]) -> None:
    if not [option for option in choices if isinstance(value, type(option)) and value == option]:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name}={brief(value)} is not known; choose one of {listed}")
