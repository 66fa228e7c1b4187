"""Counts what a source has given, and tells of what goes wrong with it.

Each cause of a skip is logged at most once a minute. The cause says that the line or record:

- `no_data`: is blank, a comment, a header, or text above the first record.
- `malformed`: is no row of the table, or no JSON of the records' kind.
- `incomplete`: lacks a column that is needed, as heartbeats and other kinds of message do.
- `invalid`: has a value that cannot be used, such as a latitude of 91.
- `too_long`: is over a limit.
- `cut_off`: had no newline when its connection ended. It is never joined to the next connection's
  first line.
- `ahead`, `late`: has a time that is too far ahead; or is too old, or older than its id's last.
- `refused`: was refused by the engine: for a fixed center's id, for `--max-points`, or as the disk
  is full.

A feed is *failing* 3 seconds or 50 lines after its first skip if it has never worked, and otherwise
after 1,000 skips in a row. It is known by its scheme, host and port alone, and its secrets are
masked where a peer sends them back. Other users of the machine can still see a command's arguments.
"""

import logging
import time
from collections.abc import Callable

from kcactors.errors import printable
from kcactors.ingest.feeds.address import Address, FeedOptions, Secrets
from kcactors.ingest.problems import INCOMPLETE, INVALID, MALFORMED
from kcactors.logs import RateLimitedLog
from kcactors.records import SourceStats

NO_DATA, TOO_LONG, CUT_OFF = "no_data", "too_long", "cut_off"
AHEAD, LATE, REFUSED = "ahead", "late", "refused"
# Each cause of a skip, with what to try if no record gets through.
_ADVICE = {
    NO_DATA: "Records are lines of CSV or JSON. A service may be waiting for --source-send",
    MALFORMED: "Records are lines of CSV or JSON; see --delimiter, --encoding and --records",
    INCOMPLETE: "Check --columns, --id and --time. A service may be waiting for --source-send",
    INVALID: "Check --columns, --id and --time",
    TOO_LONG: "Send one record to a line, with a short id",
    CUT_OFF: "End each record with a newline",
    AHEAD: "Check the devices' clocks, --time-unit and --max-jump. A live feed needs --clock wall",
    LATE: "Check the devices' clocks, --time-unit and --max-age. A time with no zone is UTC",
    REFUSED: "Check the engine's options and limits",
}
# It raises the alarm after so many skips or seconds with no record yet, or so many skips in a row.
_FIRST_SKIPS, _FIRST_SECONDS, _SKIPS_IN_A_ROW = 50, 3.0, 1000

logger = logging.getLogger("kcactors.feeds")


class FeedMonitor:
    """The thread that reads a feed and the task that applies it take turns to write to this."""

    def __init__(
        self, address: Address, options: FeedOptions, say: Callable[[str], None] | None = None
    ) -> None:
        """With `say`, messages go there and not to the log."""
        self.name = address.name
        self.hide = Secrets(address, options).hide
        self._say = say
        self._log = RateLimitedLog(logger)
        self.connections = self.reconnections = self.drops = self._records = 0
        self._skipped = dict.fromkeys(_ADVICE, 0)
        self._last_record_at: float | None = None
        self._alarm: str | None = None
        # Since the last record that was applied.
        self._skips_in_a_row = 0
        self._first_skip_at = 0.0
        self._first_problem = self._latest_problem = self._latest_cause = ""

    def tell(self, cause: str, message: str, level: int = logging.WARNING) -> None:
        """`cause` must come from a fixed set."""
        if self._say is not None:
            self._say(f"{self.name}: {self.hide(message)}")
        else:
            self._log.warn(cause, "%s: %s", self.name, _Hidden(message, self.hide), level=level)

    def note(self, message: str) -> None:
        """Tell of a choice that was made in reading. There are few, and each is told once."""
        if self._say is not None:
            self._say(self.hide(message))
        else:
            level = logging.WARNING if message.startswith("warning: ") else logging.INFO
            logger.log(level, "%s: %s", self.name, self.hide(message.removeprefix("warning: ")))

    def skip(self, cause: str, problem: str, count: int = 1) -> None:
        """`problem` is empty for a line that nobody could have meant as a record."""
        self._skipped[cause] += count
        if not problem or (cause == NO_DATA and self._records):
            return
        if not self._skips_in_a_row:
            self._first_skip_at, self._first_problem = time.monotonic(), problem
        self._skips_in_a_row += count
        self._latest_cause, self._latest_problem = cause, problem
        # Many feeds mix their records with other kinds of message.
        level = logging.INFO if cause in (NO_DATA, INCOMPLETE) else logging.WARNING
        self.tell(cause, f"skipped as {cause}: {problem}", level)

    def count_records(self, count: int) -> None:
        if not count:
            return
        if self._alarm is not None:
            self.tell("recovery", "its records are being applied now", logging.INFO)
        self._records += count
        self._last_record_at, self._skips_in_a_row, self._alarm = time.monotonic(), 0, None

    def check_alarm(self, has_ended: bool = False) -> None:
        """Say so, loudly, if nothing but bad records is coming."""
        skips = self._skips_in_a_row
        has_waited = has_ended or time.monotonic() - self._first_skip_at > _FIRST_SECONDS
        never_worked = not self._records and (skips >= _FIRST_SKIPS or (skips and has_waited))
        if never_worked or skips >= _SKIPS_IN_A_ROW:
            alarm = (
                f"no usable record in its last {skips:,} line(s). The first: {self._first_problem}"
            )
            if self._latest_problem != self._first_problem:
                alarm += f". The latest: {self._latest_problem}"
            self._alarm = f"{alarm}. {_ADVICE[self._latest_cause]}"
            self.tell("alarm", self._alarm, logging.ERROR)

    def stats(self) -> SourceStats:
        last, alarm = self._last_record_at, self._alarm
        return SourceStats(
            name=self.name,
            connected=self.connections > 0,
            records=self._records,
            skipped=dict(self._skipped),
            drops=self.drops,
            reconnections=self.reconnections,
            last_record_age=None if last is None else time.monotonic() - last,
            problem=alarm and self.hide(alarm),
        )


class _Hidden:
    """A message whose secrets are looked for only if it is written, as most are not."""

    def __init__(self, message: str, hide: Callable[[str], str]) -> None:
        self._message, self._hide = message, hide

    def __str__(self) -> str:
        return printable(self._hide(self._message))
