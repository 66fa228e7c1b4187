"""Decorators that turn annotated functions into machine code.

Kernels compile when their module is imported, never during an update.
"""

import contextlib
import hashlib
import inspect
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import config
from numba.core.caching import FunctionCache

from kcactors.native.lowering import numba_type

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def _source_digest() -> str:
    digest = hashlib.sha256(str(config.BOUNDSCHECK).encode())
    package = Path(__file__).parent.parent
    for folder in ("native", "space", "summary", "core", "runtime"):
        for path in sorted((package / folder).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


class _Cache(FunctionCache):
    """Numba's cache watches one file, but a kernel includes routines and layouts from others."""

    digest = _source_digest()

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return super()._index_key(sig, codegen), self.digest

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # The base class first imports all of numba's library, which cached code does not need.
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            warnings.warn(f"compiled kernels could not be cached: {error.strerror}", stacklevel=1)


def _signature(function: Callable[..., Any]) -> Any:
    hints = inspect.get_annotations(function)
    result = numba_type(hints.pop("return"))
    return result(*map(numba_type, hints.values()))


class _Routine(numba.core.registry.CPUDispatcher):
    """Compiles once, for its annotated types, and only if a kernel that needs it is not cached."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        if self._can_compile:
            self.compile(_signature(self.py_func))
            self.disable_compile()
        return super().get_call_template(args, kws)


def routine(function: F) -> F:
    """Compile a function for kernels to call. Python cannot call it."""
    options = _OPTIONS | {"nopython": True, "no_cpython_wrapper": True}
    return cast(F, _Routine(function, targetoptions=options))


def kernel(function: F) -> F:
    """Compile a function for Python to call.

    Arguments are not checked against the annotations: settle dtype and layout at the boundary.
    """
    dispatcher = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # With no writable folder, each process compiles.
        dispatcher._cache = _Cache(function)
    _keep_alive.append(dispatcher)
    return cast(F, dispatcher.compile(_signature(function)))


def export(compiled: F) -> F:
    """The kernel that does what a routine does."""
    return kernel(cast(F, compiled.py_func))  # type: ignore[attr-defined]


_keep_alive: list[Any] = []
