"""Find the gaps in a source's times that a wrong time leaves, as when a receiver's date wraps.

A record, even a deletion, is a bad row if it is more than `--max-jump` ahead of the latest time.
Without that flag, the first gap of over 100 times `--max-age` gets a warning.

A row that `--skip-bad` passes over leaves the clock alone, so after a true gap longer than
`--max-jump`, every later record is bad too. In a file, a time that is far too early would sort
first and have that effect. So there, the records before the longest stretch without a jump are the
bad ones, if they are fewer than half as many. The first insertion sets the clock, and the times of
deletions before it are ignored.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from kcactors.ingest.options import ReadOptions
from kcactors.ingest.records import Records
from kcactors.inputs.clock import BY_UNITS, NO_JUMP, find_jump

_AGES_IN_A_GAP = 100  # A silence of this many times --max-age is worth a warning.


class Gap(NamedTuple):
    """A silence before a row."""

    row: int  # Of the record after it.
    seconds: float


class GapWatch:
    """Watches the records as they are applied, unless --max-jump guards the clock."""

    def __init__(self, options: ReadOptions) -> None:
        is_unguarded = options.max_age is not None and options.max_jump is None
        self._longest = _AGES_IN_A_GAP * (options.max_age or 0) if is_unguarded else None
        self._latest = -math.inf

    def find_first(self, records: Records) -> Gap | None:
        """Only the source's first gap is returned."""
        if self._longest is None:
            return None
        for row, time in enumerate(records.times or ()):
            if self._longest < time - self._latest < math.inf:
                if find_jump(self._latest, time, BY_UNITS) != NO_JUMP:  # That row will be refused.
                    continue
                self._longest = None
                return Gap(row, time - self._latest)
            self._latest = max(self._latest, time)
        return None


def start_of_main_stretch(times: Callable[[], Iterable[float]], options: ReadOptions) -> float:
    """The time before which sorted records are strays, or minus infinity if there are none.

    Sorting puts a time that is far too early first, and --max-jump would then refuse all the rest.
    So the records before the longest stretch without a jump are strays, if they are far fewer.
    """
    if options.max_age is None or options.max_jump is None:
        return -math.inf
    start = best_start = previous = -math.inf
    before = best_before = best_length = 0
    for count, time in enumerate(times()):
        if time - previous > options.max_jump:
            start, before = time, count
        if count + 1 - before > best_length:
            best_start, best_before, best_length = start, before, count + 1 - before
        previous = time
    return best_start if 0 < 2 * best_before < best_length else -math.inf
