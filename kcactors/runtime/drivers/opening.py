"""What the async drivers do before an engine starts, kept off their event loops."""

import importlib
import sys
from collections.abc import Awaitable, Callable
from typing import Any

from kcactors.options import Keywords, check_options
from kcactors.storage.files import PathLike, read_file
from kcactors.storage.layout import SavedState

_ENGINE = "kcactors.runtime.engine"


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
    # The module is listed as soon as another engine's thread begins to import it.
    if not hasattr(sys.modules.get(_ENGINE), "Engine"):
        # Loading the kernels takes a second, or ten if they must be compiled.
        await in_thread(importlib.import_module, _ENGINE)
    return start
