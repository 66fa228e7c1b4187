"""Under NUMBA_BOUNDSCHECK=1, checks that a kernel gets arguments of its annotated types."""

import functools
from collections.abc import Callable
from typing import Any, get_origin

import numpy as np

from kcactors.native.routines import Routine
from kcactors.native.structs import ARRAYS, SCALARS, Object

_SCALAR_CLASSES = {"b": (bool, np.bool_), "i": (int, np.integer), "f": (float, int, np.number)}


def with_checked_arguments(entry: Callable[..., Any], source: Routine) -> Callable[..., Any]:
    hints = source.parameters()
    tests = [_test_for(hint) for hint in hints.values()]

    @functools.wraps(source.function)
    def checked(*arguments: Any) -> Any:
        for name, fits, argument in zip(hints, tests, arguments, strict=True):
            if not fits(argument):
                found = getattr(argument, "dtype", type(argument).__name__)
                raise TypeError(
                    f"{source.function.__qualname__} got {found} as {name}; "
                    f"give {hints[name]}, and make an array contiguous"
                )
        return entry(*arguments)

    return checked


def _test_for(hint: Any) -> Callable[[Any], bool]:
    if hint == Object:
        return lambda _: True
    if hint in ARRAYS:
        dtype = np.dtype(SCALARS[ARRAYS[hint]])
        return lambda one: (
            isinstance(one, np.ndarray) and one.dtype == dtype and one.flags.c_contiguous
        )
    if hint in SCALARS:
        classes = _SCALAR_CLASSES[np.dtype(SCALARS[hint]).kind]
        return lambda one: isinstance(one, classes)
    return lambda one: isinstance(one, get_origin(hint) or hint)
