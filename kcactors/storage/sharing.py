"""Lets an event loop run while another thread reads or writes a file.

Python would take the interpreter lock from that thread only every 5 ms.
"""

import contextlib
import math
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

_TURN_SECONDS, _OFTEN_ENOUGH = 200e-6, 1e-3


class _Turn(threading.local):
    """A thread's turn goes on from one loop to the next."""

    ends = 0.0


_turn = _Turn()


def in_turns(items: Iterable[T]) -> Iterator[T]:
    """Yield the items, and let other threads run in between. The main thread has no need to.

    Nor has any in a server, which has Python itself switch threads often enough.
    """
    is_worker = threading.current_thread() is not threading.main_thread()
    return _pausing(items) if is_worker and sys.getswitchinterval() > _OFTEN_ENOUGH else iter(items)


@contextlib.contextmanager
def without_turns() -> Iterator[None]:
    """For a thread beside which nothing is in a hurry. The pauses cost a quarter of its time."""
    _turn.ends = math.inf
    try:
        yield
    finally:
        _turn.ends = 0.0


def _pausing(items: Iterable[T]) -> Iterator[T]:
    for item in items:
        yield item
        if time.perf_counter() >= _turn.ends:
            time.sleep(1e-6)  # Merely to release the lock would not give a waiter time to wake.
            _turn.ends = time.perf_counter() + _TURN_SECONDS
