"""Stop a replay on Ctrl-C or SIGTERM, and keep the result so far."""

import signal
import threading
from collections.abc import Awaitable, Callable

import trio


async def until_interrupted(work: Callable[[], Awaitable[None]]) -> bool:
    """Do `work`, and return whether Ctrl-C or SIGTERM cut it short.

    The signal cancels `work`. The engine finishes the call that is under way, so it stays usable.
    If that takes too long, a second signal ends the process.
    """
    if threading.current_thread() is not threading.main_thread():
        await work()
        return False
    failure: Exception | None = None
    interrupted = False

    async def work_then_stop() -> None:
        nonlocal failure
        try:
            await work()
        except Exception as error:  # Raised below, outside the nursery's exception group.
            failure = error
        finally:
            watching.cancel()

    watching = trio.CancelScope(shield=True)
    with trio.open_signal_receiver(signal.SIGINT, signal.SIGTERM) as signals:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(work_then_stop)
            with watching:
                await anext(signals)
                interrupted = True
                nursery.cancel_scope.cancel()
                again = await anext(signals)
                signal.signal(again, signal.SIG_DFL)
                signal.raise_signal(again)
    if failure:
        raise failure
    return interrupted
