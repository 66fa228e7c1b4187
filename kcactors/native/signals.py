"""Postpones Python's signal handlers while numba compiles or loads a kernel.

LLVM calls back into Python through ctypes, which prints and then discards any exception. A handler
that ran inside such a callback would lose its `KeyboardInterrupt` or `SystemExit`.
"""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType

_SIGNALS = sorted(signal.valid_signals())


@contextlib.contextmanager
def postponed_signals() -> Iterator[None]:
    """Record the signals that arrive in the block, and run their handlers when it ends."""
    if threading.current_thread() is not threading.main_thread():
        yield  # Python runs handlers in the main thread only.
        return

    handlers: dict[int, Callable[[int, FrameType | None], object]] = {
        number: handler for number in _SIGNALS if callable(handler := signal.getsignal(number))
    }
    with contextlib.ExitStack() as deliveries, contextlib.ExitStack() as restorations:

        def record(number: int, frame: FrameType | None) -> None:
            # Sending the signal again would report it twice to an event loop's wake-up socket.
            deliveries.callback(handlers[number], number, frame)

        for number, handler in handlers.items():
            restorations.callback(signal.signal, number, handler)
            signal.signal(number, record)
        yield
