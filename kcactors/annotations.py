"""The types of the ids, points and times that the public methods take and return."""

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
