"""Routines, and how compiled code calls them as functions or as methods.

A routine is compiled only as far as its callers need: to LLVM's intermediate form. Numba would also
optimise it, with all that it calls, and make machine code of it. Nothing runs that code, since each
kernel gets its own copy of the routines that it uses.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from numba.core import codegen, compiler, registry, types

from kcactors.native.numba_types import numba_type
from kcactors.native.structs import Compiled

# Division by zero does not raise, and numba's runtime is off, so kernels cannot allocate.
OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


class Routine(Compiled):
    """An annotated function, which is compiled once, when its first caller is.

    A cached kernel includes its routines, so an import from the cache compiles none of them.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"Python cannot call the routine {self.function.__qualname__}; use @kernel")

    def _hints(self) -> dict[str, Any]:
        own = {} if self.owner is None else {self.owner.__name__: self.owner}
        return inspect.get_annotations(self.function, locals=own, eval_str=True)

    def parameters(self) -> dict[str, Any]:
        hints = self._hints()
        del hints["return"]
        return hints if self.owner is None else {"self": self.owner} | hints

    def signature(self) -> Any:
        return numba_type(self._hints()["return"])(*map(numba_type, self.parameters().values()))

    @functools.cached_property
    def _dispatcher(self) -> Any:
        options = OPTIONS | {"nopython": True, "no_cpython_wrapper": True}
        dispatcher = registry.CPUDispatcher(self.function, {}, options, _RoutineCompiler)
        dispatcher.compile(self.signature())
        dispatcher.disable_compile()
        return dispatcher

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when compiled code names the routine."""
        return types.Dispatcher(self._dispatcher)


class _NoEnvironments:
    """A code generator for code that is never loaded, and so has nowhere to put an environment."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def set_env(self, name: str, environment: Any) -> None:
        """There is nothing to do."""


class _LinkOnlyLibrary(codegen.JITCodeLibrary):
    """Holds a routine's code as it was generated."""

    @property
    def codegen(self) -> Any:
        return _NoEnvironments(self._codegen)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """The kernel does this."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _RoutineCompiler(compiler.Compiler):
    """Numba's pipeline, with a library that is only ever linked into others."""

    def compile_extra(self, function: Any) -> Any:
        generator = self.state.targetctx.codegen()
        self.state.library = _LinkOnlyLibrary(generator, function.__qualname__)
        return super().compile_extra(function)
