"""A guard that keeps clients and feeds from flooding a log."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable

_SECONDS_BETWEEN_WARNINGS = 60


class RateLimitedLog:
    """Warns at most once a minute for each cause, and logs the repeats at the debug level.

    Causes must come from a fixed set, since each one is remembered.
    """

    def __init__(self, logger: logging.Logger, now: Callable[[], float] = time.monotonic) -> None:
        self._logger, self._now = logger, now
        self._warned_at: dict[str, float] = {}
        self._repeats: Counter[str] = Counter()

    def warn(
        self, cause: str, message: str, *arguments: object, level: int = logging.WARNING
    ) -> None:
        """Log `message % arguments`. A warning also counts the repeats since the one before."""
        now = self._now()
        if now - self._warned_at.get(cause, -math.inf) < _SECONDS_BETWEEN_WARNINGS:
            self._repeats[cause] += 1
            self._logger.debug(message, *arguments)
            return
        self._warned_at[cause] = now
        if repeats := self._repeats.pop(cause, 0):
            message += f" ({repeats:,} more like this since the last warning)"
        self._logger.log(level, message, *arguments)
