"""The latest time among a source's records, guarded against jumps as an engine's clock is.

A replay moves the clock with `expire`, which may always jump, and a deletion's time never reaches
the engine. So every record's time is checked here.
"""

import math
from typing import Any

from kcactors.ingest.records import Records
from kcactors.inputs.clock import BY_UNITS, NO_JUMP, find_jump, jump_error
from kcactors.options import check_options

_WAY_ROUND = "If it is right, give a --max-jump that allows it"


class SourceClock:
    """Holds `latest`, the latest time of any record that was applied. It never goes back.

    `Feeder` and `UpdateTimer` call `latest_after` before they apply records, and then `advance`
    if they were applied or `note_refusal` if not.
    """

    def __init__(self, options: dict[str, Any]) -> None:
        self._options = check_options(**options)
        self.latest = -math.inf
        self._latest_refused = -math.inf

    def latest_after(self, records: Records, rows: range) -> float:
        """The latest time once these rows are applied. A jump raises `InvalidPoint`."""
        latest, max_jump = self.latest, self._options.max_jump
        if self._options.max_age is None or not records.times:
            return latest
        for row in rows:
            time = records.times[row]
            if time > latest and not (records.deletes[row] and self._is_ignored(time, latest)):
                if find_jump(latest, time, max_jump or BY_UNITS) != NO_JUMP:
                    raise jump_error(max_jump, latest, time, records.ids[row], _WAY_ROUND)
                latest = time
        return latest

    def advance(self, latest: float) -> None:
        assert latest >= self.latest
        self.latest = latest

    def note_refusal(self, records: Records, row: int) -> None:
        if records.times:
            self._latest_refused = max(self._latest_refused, records.times[row])

    def _is_ignored(self, time: float, latest: float) -> bool:
        """Whether a deletion's time must leave the clock alone.

        Before the first insertion there is no time to check it against. And a deletion with no
        time of its own was given the latest above it, which may be that of a refused record.
        """
        return latest == -math.inf or time == self._latest_refused
