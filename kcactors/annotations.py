"""The types of the ids, points and times that the public methods take and return.

- An id is any hashable, `None` included. NaN, NaT and a typed column's missing values are refused,
  and so is an array of booleans, which is more likely a mask, or a list of them that would reach
  the ids 0 or 1. A pandas, polars or Arrow column of dates or times gives the values that its own
  `to_list` would, unless the engine's oldest id is a `datetime64`. No choice of numbers, strings,
  UUIDs or tuples slows a look-up; a class of your own needs a good `__hash__`.
- A point is any flat sequence of real numbers, bfloat16 included. `points` is a list, an array, a
  data frame or an iterator of them; an iterator may refill one array. Sparse matrices are refused.
- Column names are matched. An engine remembers those of the first frame that it accepts, and puts
  later frames, rows and named tuples with the same names in that order. Under `haversine`, names
  such as `lat` and `pickup_longitude` decide. Anything else goes by position.
- A time is needed under `max_age`, except with the wall clock, and ignored otherwise. It is
  seconds, or a `datetime`, `date`, `datetime64` or `Timestamp`, which count from 1970; one without
  a zone is UTC.
"""

import datetime as dt
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Time = float | dt.date | np.datetime64
"""A moment: seconds, or a date and time. One without a zone is UTC."""


class ArrayConvertible(Protocol):
    """A NumPy array, a tensor, or a frame or column of pandas, polars or Arrow."""

    def __array__(self) -> NDArray[Any]: ...


Point = Sequence[float] | ArrayConvertible | float | Any
"""Coordinates under a named metric. The last alternative is for a metric of the user's own."""

Ids = Iterable[Hashable] | ArrayConvertible
Points = Iterable[Point] | ArrayConvertible
Times = Iterable[Time] | ArrayConvertible

PointRows = NDArray[np.floating[Any]] | Any
"""An array with a row for each id or, under a metric of the user's own, a tuple of its points."""
