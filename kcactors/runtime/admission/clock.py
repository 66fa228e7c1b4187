"""Guards the clock of `max_age` against a wrong time, which would evict every point."""

import math
from collections.abc import Hashable

from kcactors.errors import TimeJump, brief
from kcactors.options import Options

# A clock past 1e8 (March 1973) counts from 1970, and no true time is 100 times as far from then.
_EPOCH_CLOCK, _GREATEST_RATIO = 1e8, 100
_UNITS = {1: "milliseconds", 2: "microseconds", 3: "nanoseconds"}


def check_jump(options: Options, clock: float, time: float, point_id: Hashable) -> None:
    """Refuse an insertion whose time is too far ahead. The first time of all sets the clock."""
    is_other_unit = clock > _EPOCH_CLOCK and time > _GREATEST_RATIO * clock
    if options.max_jump is None:
        if not is_other_unit:
            return
        fault = f"over {_GREATEST_RATIO} times the clock, {clock!r}"
    elif clock > -math.inf and time - clock > options.max_jump:
        fault = f"more than max_jump={options.max_jump:g} ahead of the clock, {clock!r}"
    else:
        return
    remedy = "mend the time"
    if is_other_unit and (unit := _UNITS.get(round(math.log(time / clock, 1000)))):
        remedy = f"it looks like {unit}, so give it in seconds"
    raise TimeJump(
        f"point {brief(point_id)} has the time {time!r}, which is {fault}; {remedy}. "
        f"{TimeJump.WAY_ROUND}"
    )
