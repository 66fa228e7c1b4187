"""Guards the clock of `max_age` against a wrong time, which would evict every point."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from kcactors.errors import TimeJump, brief
from kcactors.options import Options

# A clock between these, the years 1973 and 2128, is taken to count seconds from 1970.
_EARLIEST_DATE, _LATEST_DATE = 1e8, 5e9
_YEAR = 366 * 86400
_UNITS = {"milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}


def _is_in_unit(clock: Any, time: Any, per_second: float) -> Any:
    is_date = (clock > _EARLIEST_DATE) & (clock < _LATEST_DATE)
    return is_date & (abs(time / per_second - clock) <= _YEAR)


def is_other_unit(clock: Any, time: Any) -> Any:
    """Whether a time is within a year of the clock, if it is read in a smaller unit."""
    is_found = time > 100 * clock  # Few are, which spares single calls the rest.
    if is_found is not False:
        is_found &= sum(_is_in_unit(clock, time, size) for size in _UNITS.values()) > 0
    return is_found


def _is_jump(options: Options, clock: Any, time: Any) -> Any:
    """It takes numbers, or arrays of them. The first time of all sets the clock."""
    if options.max_jump is None:
        return is_other_unit(clock, time)
    return (clock > -math.inf) & (time - clock > options.max_jump)


def check_jumps(options: Options, clock: float, times: Any, ids: Sequence[Hashable]) -> float:
    """`check_jump` for consecutive insertions. It returns the clock after them."""
    clocks = np.maximum.accumulate(np.append(clock, times))
    with np.errstate(over="ignore"):
        for index in np.flatnonzero(_is_jump(options, clocks[:-1], times))[:1].tolist():
            check_jump(options, clocks.item(index), float(times[index]), ids[index])
    return float(clocks[-1])


def check_jump(options: Options, clock: float, time: float, point_id: Hashable) -> None:
    """Refuse an insertion whose time is too far ahead."""
    if not _is_jump(options, clock, time):
        return
    fault = f"far ahead of the clock, {clock!r}"
    if options.max_jump is not None:
        fault = f"more than max_jump={options.max_jump:g} ahead of the clock, {clock!r}"
    remedy = "fix the time"
    for unit, size in _UNITS.items():
        if _is_in_unit(clock, time, size):
            remedy = f"it looks like {unit}, so give it in seconds"
    raise TimeJump(
        f"point {brief(point_id)} has the time {time!r}, which is {fault}; {remedy}. "
        f"{TimeJump.WAY_ROUND}"
    )
