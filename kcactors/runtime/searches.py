"""The scheduler's side of the background search."""

from kcactors.core.meter import CoreLog
from kcactors.runtime.messages import BeginWalk, Operation, RestSearch, RunSearch, ShareRows
from kcactors.search.turns import SearchReport

_FIRST_LOOK = 256


class SearchScheduler:
    """For the pipeline: gives the search its turns and rows, and passes its alternatives on."""

    def __init__(self) -> None:
        self.next_turn = self.next_stop = _FIRST_LOOK  # See `SearchReport`.

    def run(self, done: int, reached: int, core: CoreLog) -> Operation[bool]:
        """Let the search catch up with a run. Say whether that has given the core a walk."""
        report: SearchReport = yield RunSearch(done, reached, core)
        if (alternative := report.alternative) is not None:
            yield BeginWalk(alternative)
        if report.wants_rows:
            report = yield ShareRows(reached)
        self.next_turn, self.next_stop = report.next_turn, report.next_stop
        return alternative is not None

    def rest(self, update: int, rows: int, cost: float) -> Operation[None]:
        report: SearchReport = yield RestSearch(update, rows, cost)
        self.next_turn, self.next_stop = report.next_turn, report.next_stop
