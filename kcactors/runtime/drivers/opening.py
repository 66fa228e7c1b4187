"""What the async drivers do before an engine starts, kept off their event loops."""

from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Any

from kcactors.options import Keywords, Options, check_options
from kcactors.runtime.loading import has_loaded, kernels_for, load_kernels
from kcactors.storage.files import PathLike, read_file
from kcactors.storage.layout import SavedState

if TYPE_CHECKING:
    from kcactors.runtime.scheduler import Scheduler


async def starting_point(
    in_thread: Callable[..., Awaitable[Any]],
    k: int | None,
    restore: PathLike | None,
    options: Keywords,
) -> SavedState:
    """Check the options, read any saved file, and load the kernels."""
    if restore is not None:
        start: SavedState = await in_thread(read_file, restore, {"k": k, **options})
    elif k is None:
        raise TypeError("open_engine() needs k, the number of centers, or restore=PATH")
    else:
        start = SavedState(check_options(k, **options))
    if not has_loaded(*(modules := kernels_for(start.options))):
        # Loading the kernels takes a second or two, and far longer if they must be compiled.
        await in_thread(load_kernels, modules)
    return start


async def new_scheduler(options: Options, pause: Callable[[], Awaitable[None]]) -> "Scheduler":
    """The kernels must be loaded."""
    from kcactors.runtime.scheduler import Scheduler

    await pause()
    scheduler = Scheduler(options)
    for _ in scheduler.set_up():
        await pause()
    return scheduler
