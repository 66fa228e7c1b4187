"""Calls a user's numba function in a compiled loop, where the points are NumPy arrays.

The loop takes the same objects as a Python metric would. It stops at any pair that is not two
arrays of the kind for which it was compiled, or for which the function fails. Python then measures
that pair, and so gives the result or the error that it would have given anyway.

The first point decides the type of number and the number of axes. If it is no array, Python
measures all. The budget assumes that the function takes about as long as a loop over its arguments.
The compiled loop is not cached.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.errors import NumbaError

from kcactors.native import Floats, Object, Objects, kernel
from kcactors.native.callbacks import call_loop
from kcactors.native.objects import id_of
from kcactors.native.signals import postponed_signals

GREATEST_DISTANCE = 1e300


class ArrayKind(NamedTuple):
    """What a loop is compiled for."""

    scalar_type: type
    shape: tuple[int, ...]  # Arrays with other lengths are measured too, less quickly.


def is_compiled(metric: object) -> bool:
    return isinstance(metric, numba.core.dispatcher.Dispatcher)


def has_fixed_signatures(metric: Any) -> bool:
    """Whether it was compiled for declared types. Those seldom admit read-only arrays."""
    return is_compiled(metric) and not metric._can_compile


def _kind_of(metric: object, point: object) -> ArrayKind | None:
    if (
        is_compiled(metric)
        and type(point) is np.ndarray
        and point.ndim
        and point.dtype.kind in "biufc"
    ):
        return ArrayKind(point.dtype.type, point.shape)
    return None


def suited_kind(metric: object, point: object) -> ArrayKind | None:
    """The kind of a point, if the metric can be called on such points without Python."""
    kind = _kind_of(metric, point)
    return kind if kind is not None and compile_loop(metric, kind) else None


def any_loop(metric: object, point: object) -> Any:
    """A loop that can measure a point, or None. It compiles no more for each new length."""
    if (kind := _kind_of(metric, point)) is None:
        return None
    return compile_loop(
        metric, _first_kinds(metric).setdefault((kind.scalar_type, len(kind.shape)), kind)
    )


@functools.lru_cache(maxsize=64)
def _first_kinds(metric: object) -> dict[tuple[type, int], ArrayKind]:
    return {}


@functools.lru_cache(maxsize=64)
def compile_loop(metric: Any, kind: ArrayKind) -> Any:
    """The loop, as a C function with an `address`, or None if numba cannot compile it."""
    from kcactors.native.array_objects import array_readers  # This loads much of numba.

    try:
        scalar = numba.from_dtype(np.dtype(kind.scalar_type))
        array = numba.types.Array(
            scalar, len(kind.shape), "C", readonly=not has_fixed_signatures(metric)
        )
        readers = [array_readers(array, kind.scalar_type, shape) for shape in (kind.shape, None)]
        loop = _loop_over(metric, *readers[0], *readers[1])
        word = numba.int64
        pointer = numba.types.CPointer
        with postponed_signals(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return numba.cfunc(word(word, pointer(word), pointer(numba.float64), word))(loop)
    except (NumbaError, NotImplementedError):
        return None


def _loop_over(
    metric: Any, is_usual: Any, usual_at: Any, fits: Any, array_at: Any
) -> Callable[..., int]:
    def try_metric(a: Any, b: Any) -> float:
        # On Python 3.15, numba lets an exception out of a `try` whose body has branches.
        try:
            return float(metric(a, b) * 1.0)
        except Exception:
            return -1.0

    measure = numba.njit(try_metric)

    def loop(point: int, others: Any, distances: Any, count: int) -> int:
        """Measure from one object to some others, and return how many were done."""
        if not fits(point):
            return 0
        query = array_at(point)
        usual_query = usual_at(point)
        has_usual_query = is_usual(point)
        for index in range(count):
            other = others[index]
            distance = -1.0
            if other == point:  # Some formulas fail on a point and itself.
                distance = 0.0
            elif has_usual_query and is_usual(other):
                distance = measure(usual_query, usual_at(other))
            elif fits(other):
                distance = measure(query, array_at(other))
            if not 0 <= distance < GREATEST_DISTANCE:
                return index
            distances[index] = distance
        return count

    return loop


@kernel
def measure_objects(loop: int, point: Object, others: Objects, count: int, out: Floats) -> int:
    """Run the loop that is at an address, and return how many distances it found."""
    done: int = call_loop(loop, id_of(point), others, out, 0, count)
    return done
