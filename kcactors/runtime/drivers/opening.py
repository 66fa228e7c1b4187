"""What the async drivers do before an engine starts, kept off their event loops."""

import contextlib
from collections.abc import Awaitable, Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from kcactors.inputs import checks
from kcactors.kernel_modules import ENGINE_KERNELS
from kcactors.options import Keywords, Options, check_options
from kcactors.runtime.loading import has_loaded, kernels_for, load_kernels
from kcactors.runtime.wall_clock import with_clock
from kcactors.storage import SavedState, StateLog, read_file, without_none
from kcactors.storage.files import RECONFIGURE_AFTERWARDS, PathLike
from kcactors.storage.log import STATE_FILE

if TYPE_CHECKING:
    from kcactors.runtime.scheduler import Scheduler

ClockOption = Literal["client", "wall"] | None


async def starting_point(
    in_thread: Callable[..., Awaitable[Any]],
    k: int | None,
    restore: PathLike | None,
    state: PathLike | None,
    clock: ClockOption,
    options: Keywords,
    resources: contextlib.ExitStack,
) -> tuple[SavedState, StateLog | None]:
    """Check the options, read any file or folder, and load the kernels."""
    if clock is not None:
        checks.choice("clock", clock, ("client", "wall"))
    has_wall_clock = None if clock is None else clock == "wall"
    given: dict[str, Any] = {"k": k, **options}
    log = None
    if state is not None and restore is not None:
        raise ValueError(
            "state= and restore= each name a state to go on from; give one. To start a folder from "
            f"a saved file, copy that into it as {STATE_FILE}"
        )
    if state is not None:
        await _load(in_thread, [ENGINE_KERNELS])  # A folder's index of ids needs them too.
        log, start = await in_thread(_open_folder, resources, state, given, has_wall_clock)
    elif restore is not None:
        start = await in_thread(read_file, restore, given)
    elif k is None:
        raise TypeError("open_engine() needs k, the number of centers, restore=PATH or state=DIR")
    else:
        start = SavedState(check_options(k, **options))
    start = with_clock(start, has_wall_clock, start.options.max_age)
    await _load(in_thread, kernels_for(start.options))
    return start, log


async def _load(in_thread: Callable[..., Awaitable[Any]], modules: list[str]) -> None:
    """Loading the kernels takes a second or two, and far longer if they must be compiled."""
    if not has_loaded(*modules):
        await in_thread(load_kernels, modules)


def _open_folder(
    resources: contextlib.ExitStack, folder: PathLike, given: dict[str, Any], is_wall: bool | None
) -> tuple[StateLog, SavedState]:
    log, start = acquire_folder(folder, given, is_wall, RECONFIGURE_AFTERWARDS)
    resources.enter_context(log).start()
    return log, start


def acquire_folder(
    folder: PathLike,
    given: Mapping[str, Any],
    has_wall_clock: bool | None,
    way_to_change: str,
    changes: Mapping[str, Any] | None = None,
) -> tuple[StateLog, SavedState]:
    """`StateLog.acquire`, with the clock chosen. `changes` are options that will be set at once."""
    if given.get("k") is not None and not Path(folder, STATE_FILE).exists():
        # A new folder would keep options that do not suit the clock.
        options = check_options(**without_none(given))
        with_clock(SavedState(options), has_wall_clock, options.max_age)
    log, start = StateLog.acquire(folder, given, way_to_change)
    try:
        max_age = (changes or {}).get("max_age", start.options.max_age)
        start = with_clock(start, has_wall_clock, max_age)
    except ValueError:
        log.close()
        raise
    log.choose_clock(start.has_wall_clock)
    return log, start


async def new_scheduler(options: Options, pause: Callable[[], Awaitable[None]]) -> "Scheduler":
    """The kernels must be loaded."""
    from kcactors.runtime.scheduler import Scheduler

    await pause()
    scheduler = Scheduler(options)
    for _ in scheduler.set_up():
        await pause()
    return scheduler
