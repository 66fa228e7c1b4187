"""Loads the modules that hold kernels, in a way that lets other threads go on meanwhile."""

import contextlib
import ctypes
import gc
import importlib
import importlib.util
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

from kcactors import kernel_modules
from kcactors.kernel_modules import ALL_KERNELS, ENGINE_KERNELS, SEARCH_KERNELS
from kcactors.options import Options
from kcactors.tuning import search_gain

_NEVER = 1 << 30
_loaded: set[str] = set()
_one_at_a_time = threading.Lock()


def kernels_for(options: Options) -> list[str]:
    """An engine loads only the kernels that it needs, which shortens the first compile."""
    if options.outliers:  # The search is included since `reconfigure` may clear the outliers.
        return list(ALL_KERNELS)
    return [ENGINE_KERNELS, SEARCH_KERNELS] if search_gain(options.tuning) else [ENGINE_KERNELS]


def has_loaded(*modules: str) -> bool:
    return _loaded.issuperset(modules)


def load_kernels(modules: Sequence[str]) -> None:
    """Import the modules, which compiles their kernels or reads them from the cache."""
    with _one_at_a_time, _without_full_collections():
        kernel_modules.expected.update(dict.fromkeys(modules))
        if "llvmlite.binding" not in sys.modules:
            _open_compiler_library()
        for module in modules:
            importlib.import_module(module)
            _loaded.add(module)


@contextlib.contextmanager
def _without_full_collections() -> Iterator[None]:
    """The imports would set off several, and each one stops all threads.

    One is still due afterwards. It is made here, or it would land in one of the first updates.
    """
    young, middle, old = gc.get_threshold()
    gc.set_threshold(young, middle, _NEVER)
    try:
        yield
        if gc.isenabled() and young and gc.get_count()[2] >= old:
            gc.collect()
    finally:
        if gc.get_threshold() == (young, middle, _NEVER):
            gc.set_threshold(young, middle, old)


def _open_compiler_library() -> None:
    """Python would hold the interpreter lock while it opened this very large library."""
    spec = importlib.util.find_spec("llvmlite")
    if os.name == "posix" and spec is not None and spec.origin is not None:
        for path in Path(spec.origin).parent.glob("binding/libllvmlite.*"):
            with contextlib.suppress(OSError, AttributeError):
                ctypes.CDLL(None).dlopen(os.fsencode(path), os.RTLD_NOW | os.RTLD_LOCAL)
