"""The server's logger, and a guard that keeps clients from flooding it."""

import logging
import math
from collections import Counter

import trio

from kcactors.options import Options

logger = logging.getLogger("kcactors.server")

_SECONDS_BETWEEN_WARNINGS = 60


class RateLimitedLog:
    """Warns at most once a minute for each cause, and logs the repeats at the debug level.

    Causes must come from a fixed set, since each one is remembered.
    """

    def __init__(self) -> None:
        self._warned_at: dict[str, float] = {}
        self._repeats: Counter[str] = Counter()

    def warn(self, cause: str, message: str, *arguments: object) -> None:
        """Log `message % arguments`. A warning also counts the repeats since the one before."""
        now = trio.current_time()
        if now - self._warned_at.get(cause, -math.inf) < _SECONDS_BETWEEN_WARNINGS:
            self._repeats[cause] += 1
            logger.debug(message, *arguments)
            return
        self._warned_at[cause] = now
        if repeats := self._repeats.pop(cause, 0):
            message += f" ({repeats:,} more like this since the last warning)"
        logger.warning(message, *arguments)


def describe_options(options: Options) -> str:
    """The options for the log. The seed is a secret, and fixed centers are users' data."""
    names = ["k", "metric", "window", "max_age"]
    rarer = ("outliers", "dimension", "max_jump", "max_evictions", "work_budget", "time_budget")
    names += [name for name in rarer if getattr(options, name)]
    shown = " ".join(f"{name}={getattr(options, name)}" for name in names)
    return f"{shown} fixed={len(options.fixed)}" if options.fixed else shown
