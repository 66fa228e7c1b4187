"""Whether an engine is broken, and the error that says why."""

from kcactors.errors import EngineBroken, MetricError
from kcactors.storage import OutcomeUnknown

_REMEDY = "recover the points with items(), and bootstrap a new engine"


class Health:
    """An engine breaks when a call that has begun to write is cut short. It stays broken."""

    def __init__(self) -> None:
        self.failure: BaseException | None = None
        self._metric_failed = False

    def fail(self, cause: BaseException, metric_failed: bool) -> None:
        if self.failure is None:
            self.failure = cause
            self._metric_failed = metric_failed

    def error(self) -> EngineBroken:
        """What a call of the broken engine raises."""
        if self._metric_failed:
            error: EngineBroken = MetricError(f"the metric failed ({self.failure!r}); {_REMEDY}")
        elif isinstance(self.failure, OutcomeUnknown):
            error = EngineBroken(f"{self.failure}; close the engine, and open its folder again")
        else:
            error = EngineBroken(f"an update was cut short by {self.failure!r}; {_REMEDY}")
        error.__cause__ = self.failure
        return error
