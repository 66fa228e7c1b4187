"""Holds Ctrl-C back while a `KCenter` applies a long call, so that the engine stays whole."""

import contextlib
import logging
import signal
import threading
from collections.abc import Iterator
from types import FrameType

from kcactors.runtime.scheduler import Scheduler

_logger = logging.getLogger("kcactors")


@contextlib.contextmanager
def whole_or_not_at_all(scheduler: Scheduler) -> Iterator[None]:
    """Once the call has begun to write, what a first Ctrl-C raises waits until the call ends.

    The program's own handler still runs at once. Looking for better centers is cut short.
    """
    former = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(former):
        yield
        return
    committed = scheduler.committed
    updates = scheduler.committed.updates
    held: list[BaseException] = []

    def handle(number: int, frame: FrameType | None) -> None:
        try:
            former(number, frame)
        except BaseException as interrupt:
            if held or not (committed.is_writing or committed.updates != updates):
                raise
            held.append(interrupt)
            scheduler.cut_short()
            _logger.warning("finishing the call in hand; another Ctrl-C would break the engine")

    try:
        signal.signal(signal.SIGINT, handle)
        yield
    finally:
        if (latest := signal.signal(signal.SIGINT, former)) is not handle:
            signal.signal(signal.SIGINT, latest)  # The program's handler has installed another.
    if held:
        raise held.pop()
