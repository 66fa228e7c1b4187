"""Shows a person how far the first compile has come. A log or a pipe has no use for that."""

import contextlib
import sys
from pathlib import Path

from kcactors import kernel_modules
from kcactors.native import parallel
from kcactors.native.sources import count_kernels

_ready: set[str] = set()
_shown = 0  # The width of the line that is on the terminal.


def show() -> None:
    global _shown
    with contextlib.suppress(AttributeError, OSError, ValueError):  # There may be no stream.
        if sys.stderr.isatty():
            _ready.update(parallel.claims.finished() if parallel.claims else ())
            total = max(_total(), len(_ready) + 1)
            line = f"kcactors: compiling kernels, which are then cached: {len(_ready)} of {total}"
            print(f"\r{line}", end="", file=sys.stderr, flush=True)
            _shown = len(line)


def note_ready(name: str) -> None:
    """Count a kernel, and erase the line, as this one may have been the last."""
    global _shown
    _ready.add(name)
    if _shown:
        with contextlib.suppress(OSError, ValueError):
            print(f"\r{' ' * _shown}\r", end="", file=sys.stderr, flush=True)
        _shown = 0


def _total() -> int:
    root = Path(__file__).parents[2]
    paths = {name: root.joinpath(*name.split(".")) for name in kernel_modules.expected}
    return count_kernels({name: path.with_suffix(".py") for name, path in paths.items()})
