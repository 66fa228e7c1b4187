"""What surrounds a replay: checked options, a progress bar, and stopping on Ctrl-C."""

import argparse
import contextlib
import signal
import sys
import threading
from collections.abc import Awaitable, Callable, Iterator
from typing import Any

import trio
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from kcactors.cli.flags import engine_options
from kcactors.cli.messages import UsageError, counted, say
from kcactors.ingest.reader import Reader
from kcactors.options import check_options

ShowProgress = Callable[[float | None, int], None]
"""Takes the share done, if it is known, and the number of updates."""


def checked_options(args: argparse.Namespace, **others: Any) -> dict[str, Any]:
    """Options for `open_engine`, with the seed drawn, so that two engines can share it."""
    options = engine_options(args) | others
    try:
        return options | {"seed": check_options(**options).seed}
    except (ValueError, TypeError) as error:
        raise UsageError(str(error)) from error


@contextlib.contextmanager
def progress_bar(label: str, wanted: bool = True) -> Iterator[ShowProgress]:
    if not (wanted and sys.stderr.isatty()):
        yield lambda share, updates: None
        return
    progress = Progress(
        TextColumn(label),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[updates]:,} updates"),
        TimeElapsedColumn(),
        console=Console(file=sys.stderr),
        transient=True,
        redirect_stdout=False,
        # A thread that drew the bar would take the interpreter lock in the middle of an update.
        auto_refresh=False,
    )
    task = progress.add_task(label, total=None, updates=0)
    drawn_at = -1.0

    def show(share: float | None, updates: int) -> None:
        nonlocal drawn_at
        if progress.get_time() - drawn_at >= 0.1:
            drawn_at = progress.get_time()
            total = None if share is None else 1.0
            progress.update(task, total=total, completed=share, updates=updates, refresh=True)

    with progress:
        yield show


async def until_interrupted(work: Callable[[], Awaitable[None]]) -> bool:
    """Do `work`, and return whether Ctrl-C or SIGTERM cut it short.

    The signal becomes a cancellation, which the engine takes between calls, so it stays usable.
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
        nursery.cancel_scope.cancel()

    with trio.open_signal_receiver(signal.SIGINT, signal.SIGTERM) as signals:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(work_then_stop)
            await anext(signals)
            interrupted = True
            nursery.cancel_scope.cancel()
    if failure:
        raise failure
    return interrupted


def report_losses(reader: Reader | None, late: int, interrupted: bool) -> None:
    """Say why the result covers less than the whole source, if it does."""
    if reader and (bad := reader.bad_rows).count:
        say(f"skipped {counted(bad.count, 'bad row')}; the first: {bad.first}")
    if late:
        say(f"dropped {counted(late, 'record')} that arrived older than --max-age")
    if interrupted:
        say("interrupted; this is the result so far")
