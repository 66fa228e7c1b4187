"""Guards the clock of `max_age` against a wrong time, which would evict every point."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from kcactors.errors import TimeJump, brief
from kcactors.options import Options

# A clock past 1e8 (March 1973) counts from 1970, and no true time is 100 times as far from then.
_EPOCH_CLOCK, _GREATEST_RATIO = 1e8, 100
_UNITS = {1: "milliseconds", 2: "microseconds", 3: "nanoseconds"}


def _is_other_unit(clock: Any, time: Any) -> Any:
    return (clock > _EPOCH_CLOCK) & (time > _GREATEST_RATIO * clock)


def _is_jump(options: Options, clock: Any, time: Any) -> Any:
    """It takes numbers, or arrays of them. The first time of all sets the clock."""
    if options.max_jump is None:
        return _is_other_unit(clock, time)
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
    fault = f"over {_GREATEST_RATIO} times the clock, {clock!r}"
    if options.max_jump is not None:
        fault = f"more than max_jump={options.max_jump:g} ahead of the clock, {clock!r}"
    is_other_unit = _is_other_unit(clock, time)
    remedy = "mend the time"
    if is_other_unit and (unit := _UNITS.get(round(math.log(time / clock, 1000)))):
        remedy = f"it looks like {unit}, so give it in seconds"
    raise TimeJump(
        f"point {brief(point_id)} has the time {time!r}, which is {fault}; {remedy}. "
        f"{TimeJump.WAY_ROUND}"
    )
