"""Guards the clock of `max_age` against a wrong time, which would evict every point.

Without `max_jump`, a time is refused only if it is the clock in another unit: the clock is a date
from 1973 to 2128, and the time, read as ms, µs or ns, is within a year of it.
"""

import math
from collections.abc import Hashable

from kcactors.errors import TimeJump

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


def jump_error(
    max_jump: float | None, clock: float, time: float, point_id: Hashable, way_round: str
) -> TimeJump:
    """The refusal of a time that is too far ahead. `way_round` says what to do if it is right."""
    jump = find_jump(clock, time, max_jump or BY_UNITS)
    fault = "far" if max_jump is None else f"more than max_jump={max_jump:g}"
    remedy = "fix the time"
    if jump != TOO_FAR:
        remedy = f"it looks like {_UNITS[jump]}, so give it in seconds"
    return TimeJump.of(
        point_id,
        f"has the time {time!r}, which is {fault} ahead of the clock, {clock!r}; {remedy}. "
        f"{way_round}",
    )


def tells_of_jump(reason: str) -> bool:
    """Whether a `Skipped` row's reason came from `jump_error`."""
    return " ahead of the clock, " in reason
