"""Lets Ctrl-C end a `KCenter`'s search for better centers, and leave the engine whole."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType

from kcactors.runtime.scheduler import Scheduler


@contextlib.contextmanager
def interruptible_search(scheduler: Scheduler) -> Iterator[None]:
    """During the search, a first Ctrl-C is held back until the best centers so far are seated."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    is_interrupted = False

    def handle(number: int, frame: FrameType | None) -> None:
        nonlocal is_interrupted
        if is_interrupted or not scheduler.pipeline.is_optimizing:
            raise KeyboardInterrupt
        is_interrupted = True
        scheduler.pipeline.cut_search_short()

    try:
        signal.signal(signal.SIGINT, handle)
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if is_interrupted:
        raise KeyboardInterrupt
