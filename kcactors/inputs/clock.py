"""Guards the clock of `max_age` against a wrong time, which would evict every point."""

import math
from collections.abc import Hashable

from kcactors.errors import TimeJump, brief

# A clock between these, the years 1973 and 2128, is taken to count seconds from 1970.
_EARLIEST_DATE, _LATEST_DATE = 1e8, 5e9
_YEAR = 366 * 86400
_UNITS = ("milliseconds", "microseconds", "nanoseconds")
_PER_SECOND = (1e3, 1e6, 1e9)

BY_UNITS = 0.0  # In place of `max_jump`: only a time in other units than the clock's is a jump.
NO_JUMP, TOO_FAR = -1, len(_UNITS)


def find_jump(clock: float, time: float, max_jump: float) -> int:
    """NO_JUMP, or the index of the unit in which a jump is within a year of the clock, or TOO_FAR.

    The first time of all sets the clock. Admission compiles this function too.
    """
    if max_jump != BY_UNITS and (clock == -math.inf or time - clock <= max_jump):
        return NO_JUMP
    if _EARLIEST_DATE < clock < _LATEST_DATE:
        for unit in range(len(_PER_SECOND)):
            if abs(time / _PER_SECOND[unit] - clock) <= _YEAR:
                return unit
    return NO_JUMP if max_jump == BY_UNITS else TOO_FAR


def check_jump(max_jump: float | None, clock: float, time: float, point_id: Hashable) -> None:
    """Refuse an insertion whose time is too far ahead."""
    jump = find_jump(clock, time, max_jump or BY_UNITS)
    if jump == NO_JUMP:
        return
    fault = "far" if max_jump is None else f"more than max_jump={max_jump:g}"
    remedy = "fix the time"
    if jump != TOO_FAR:
        remedy = f"it looks like {_UNITS[jump]}, so give it in seconds"
    raise TimeJump(
        f"point {brief(point_id)} has the time {time!r}, which is {fault} ahead of the clock, "
        f"{clock!r}; {remedy}. {TimeJump.WAY_ROUND}"
    )
