"""Decorators that turn annotated functions and methods into machine code.

Python calls a *kernel*, and kernels call *routines*. A method that is a kernel can be called from
both, by the same name. A kernel is compiled, or loaded from the cache, when its module is imported,
so that no update ever waits for the compiler.

Annotations give the types. Python passes a kernel's arguments by position, and arrays must be
contiguous and of exactly the annotated type. Compiled code cannot allocate, a negative index does
not count from the end, and it holds the interpreter lock throughout. It may assert, and may return
a tuple of scalars.

Each kernel holds its own copy of the routines that it uses, and lengthens the first compile. So
make a method a kernel only if Python calls it. A struct's kernels are compiled as its class is
defined, so any function that they call must stand above the class.
"""

import os
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
from llvmlite import binding

from kcactors.native.arguments import with_checked_arguments
from kcactors.native.cache import cache_for
from kcactors.native.entry import KernelCompiler, entry_point
from kcactors.native.routines import OPTIONS, Routine
from kcactors.native.signals import postponed_signals

F = TypeVar("F", bound=Callable[..., Any])

# A dispatcher owns its kernel's machine code, and so must live as long as the process.
_dispatchers: list[Any] = []

postponed: list[Routine] | None = None
"""In a helper process, imports list their kernels here, and compile none."""


def routine(function: F) -> F:
    """Compile a function or a struct's method for compiled code to call. Python cannot call it."""
    return cast(F, Routine(function))


def kernel(function: F) -> F:
    """Compile a function or a struct's method for Python to call, with arguments by position.

    The result is the compiled entry point itself, which skips numba's dispatch on types. So the
    caller must pass contiguous arrays of the annotated types. Only NUMBA_BOUNDSCHECK=1 checks that.
    """
    if function.__code__.co_varnames[:1] == ("self",):
        return cast(F, _KernelMethod(function))
    return cast(F, compile_kernel(Routine(function)))


class _KernelMethod(Routine):
    """Waits for `@struct`, since the method's code depends on the struct's layout."""

    def for_python(self) -> Any:
        return compile_kernel(self)


def compile_kernel(source: Routine) -> Any:
    if postponed is not None:
        postponed.append(source)
        return source
    with postponed_signals():
        dispatcher = numba.njit(**OPTIONS, pipeline_class=KernelCompiler)(source.function)
        dispatcher._cache = cache_for(source.function)
        _dispatchers.append(dispatcher)
        with dispatcher._cache.lookup():
            dispatcher.compile(source.signature())
    (compiled,) = dispatcher.overloads.values()
    entry = entry_point(compiled, source.function.__name__, source.function.__doc__, source.owner)
    return with_checked_arguments(entry, source) if numba.config.BOUNDSCHECK else entry


class CacheStatus(NamedTuple):
    """Of the kernels that this process has loaded."""

    kernels: int
    compiled: int  # By this process or its helpers.
    uncached: int
    folder: str  # The one that holds all their files.
    processor: str


def cache_status() -> CacheStatus:
    own = [one._cache for one in _dispatchers if one.py_func.__module__.startswith("kcactors.")]
    files = [cache.file for cache in own if cache.file]
    compiled = sum(cache.is_new for cache in own)
    folder = os.path.commonpath([file.parent for file in files]) if files else ""
    processor = numba.config.CPU_NAME or binding.get_host_cpu_name()
    return CacheStatus(len(own), compiled, len(own) - len(files), folder, processor)
