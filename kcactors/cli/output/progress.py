"""A progress bar on standard error, drawn only if that is a terminal."""

import contextlib
import sys
from collections.abc import Awaitable, Callable, Iterator

import trio
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

ShowProgress = Callable[[float | None, int], None]
"""Takes the share done, if it is known, and the number of updates."""

_SECONDS_PER_DRAWING = 0.1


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
        if progress.get_time() - drawn_at >= _SECONDS_PER_DRAWING:
            drawn_at = progress.get_time()
            total = None if share is None else 1.0
            progress.update(task, total=total, completed=share, updates=updates, refresh=True)

    with progress:
        yield show


async def with_elapsed_time(label: str, work: Callable[[], Awaitable[object]]) -> None:
    """Do one long call, and show meanwhile that it is under way."""

    async def keep_drawing() -> None:
        while True:
            show(None, 0)
            await trio.sleep(_SECONDS_PER_DRAWING)

    failure: Exception | None = None
    with progress_bar(label) as show:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(keep_drawing)
            try:
                await work()
            except Exception as error:  # Raised below, outside the nursery's exception group.
                failure = error
            nursery.cancel_scope.cancel()
    if failure:
        raise failure
