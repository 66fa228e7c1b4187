"""Decorators that turn annotated functions into machine code.

Python calls a *kernel*, and kernels call *routines*. A kernel is compiled, or loaded from the
cache, when its module is imported, so that no update ever waits for the compiler.
"""

import inspect
import os
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
from llvmlite import binding

from kcactors.native.cache import cache_for
from kcactors.native.numba_types import numba_type
from kcactors.native.routines import RoutineCompiler
from kcactors.native.signals import postponed_signals

F = TypeVar("F", bound=Callable[..., Any])

# Division by zero does not raise, and numba's runtime is off, so kernels cannot allocate.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

# A dispatcher owns its kernel's machine code, and so must live as long as the process.
_dispatchers: list[Any] = []


def kernel(function: F) -> F:
    """Compile a function for Python to call.

    The result is the compiled entry point itself, which skips numba's dispatch on types. Arguments
    are therefore not checked: the caller must pass contiguous arrays of the annotated types.
    """
    with postponed_signals():
        dispatcher = numba.njit(**_OPTIONS)(function)
        dispatcher._cache = cache_for(function)
        _dispatchers.append(dispatcher)
        return cast(F, dispatcher.compile(_signature(function)))


class CacheStatus(NamedTuple):
    """Of the kernels that this process has loaded."""

    kernels: int
    compiled: int  # By this process.
    uncached: int
    folder: str  # The one that holds all their files.
    processor: str


def cache_status() -> CacheStatus:
    own = [one for one in _dispatchers if one.py_func.__module__.startswith("kcactors.")]
    files = [file for one in own if (file := getattr(one._cache, "file", None))]
    compiled = sum(not one.stats.cache_hits for one in own)
    folder = os.path.commonpath([file.parent for file in files]) if files else ""
    processor = numba.config.CPU_NAME or binding.get_host_cpu_name()
    return CacheStatus(len(own), compiled, len(own) - len(files), folder, processor)


def routine(function: F) -> F:
    """Compile a function for kernels and other routines to call. Python cannot call it."""
    options = _OPTIONS | {"nopython": True, "no_cpython_wrapper": True}
    return cast(F, _RoutineDispatcher(function, {}, options, RoutineCompiler))


def export(compiled: F) -> F:
    """Make a kernel from a routine, so that Python can call the same code."""
    return kernel(cast(F, compiled.py_func))  # type: ignore[attr-defined]


class _RoutineDispatcher(numba.core.registry.CPUDispatcher):
    """Compiles a routine once, for its annotated types, when the first caller is compiled.

    A cached kernel includes its routines, so an import from the cache compiles none of them.
    """

    def get_call_template(self, args: Any, kws: Any) -> Any:
        if self._can_compile:
            self.compile(_signature(self.py_func))
            self.disable_compile()
        return super().get_call_template(args, kws)


def _signature(function: Callable[..., Any]) -> Any:
    hints = inspect.get_annotations(function)
    result = numba_type(hints.pop("return"))
    return result(*map(numba_type, hints.values()))
