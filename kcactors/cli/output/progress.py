"""A progress bar on standard error, drawn only if that is a terminal."""

import contextlib
import sys
from collections.abc import Callable, Iterator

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
