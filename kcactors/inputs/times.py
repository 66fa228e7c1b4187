"""Reads moments and durations, of any of the usual types, as seconds."""

import datetime as dt
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from kcactors.errors import InvalidPoint, brief
from kcactors.inputs import checks
from kcactors.inputs.sequences import as_floats

Duration = float | dt.timedelta | np.timedelta64
"""A length of time: seconds, or a timedelta."""

_SECOND = np.timedelta64(1, "s")
_EXACT = 2**53  # A float holds any integer below this.


def seconds(time: Any, point_id: Hashable = ...) -> float:
    """Check the time of a point or, with no id, of the clock. Dates count from 1970."""
    is_plain = type(time) is float or (type(time) is int and -_EXACT < time < _EXACT)
    value = float(time) if is_plain else _moment_in_seconds(time)
    if not math.isfinite(value):
        fault = (
            f"has the time {brief(time)}; under max_age, give a finite number of seconds "
            "or a datetime"
        )
        if point_id is ...:
            raise InvalidPoint(f"the clock {fault}")
        raise InvalidPoint.of(point_id, fault)
    return value


def seconds_of_each(times: Any, ids: Sequence[Hashable]) -> list[float]:
    """`seconds` for each point of a batch. Plain numbers need no Python for each."""
    if type(times) is list and set(map(type, times)) == {float}:
        times = np.array(times)
    if type(times) is np.ndarray and times.ndim == 1 and times.dtype.kind in "iuf":
        with np.errstate(over="ignore"):
            numbers = times.astype(np.float64)
        values: list[float] = numbers.tolist()
        if np.isfinite(numbers).all():
            return values
        times = values
    return [seconds(time, point_id) for point_id, time in zip(ids, times, strict=True)]


def _moment_in_seconds(time: Any) -> float:
    """Return NaN for anything that is not a moment."""
    if hasattr(time, "to_datetime64"):  # A pandas Timestamp, or NaT, gives UTC in nanoseconds.
        time = time.to_datetime64()
    if isinstance(time, np.ndarray) and time.shape == ():
        time = time[()]
    if isinstance(time, np.datetime64):
        if np.isnat(time):
            return math.nan
        # Dividing integers rounds once, so every type gives the same seconds for the same moment.
        whole = time.astype("datetime64[s]")
        nanoseconds = (time - whole).astype("timedelta64[ns]")
        return (int(whole.astype(np.int64)) * 10**9 + int(nanoseconds.astype(np.int64))) / 10**9
    if isinstance(time, dt.datetime):
        return (time.replace(tzinfo=dt.UTC) if time.utcoffset() is None else time).timestamp()
    if isinstance(time, dt.date):
        return dt.datetime.combine(time, dt.time(), dt.UTC).timestamp()
    number = as_floats(time)
    return math.nan if number is None or number.ndim else float(number)


def duration(name: str, value: Any) -> float:
    """Check an option that is a positive length of time, and return it in seconds."""
    if hasattr(value, "to_timedelta64"):  # The total_seconds of pandas drops nanoseconds.
        value = value.to_timedelta64()
    if isinstance(value, dt.timedelta):
        length = value.total_seconds()
    elif isinstance(value, np.timedelta64):
        if np.datetime_data(value.dtype)[0] in ("Y", "M"):
            raise ValueError(f"{name}={brief(value)} has no fixed length; give it in days")
        length = float(value / _SECOND)
    else:
        return checks.real(name, value)
    if not length > 0:
        raise ValueError(f"{name}={brief(value)} is out of range; give a duration above 0")
    return length
