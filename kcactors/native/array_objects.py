"""Lets compiled code read a NumPy array that it knows only by the object's address.

The offsets are those of `PyArrayObject` and `PyArray_Descr`, which NumPy keeps stable.
"""

import functools
import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from kcactors.native.lowering import POINTER, WORD, read

_HEAD = object.__basicsize__
_TYPE = _HEAD - 8
_DATA, _NDIM, _SHAPE, _DESCRIPTOR, _FLAGS = (_HEAD + offset for offset in (0, 8, 16, 40, 48))
_SCALAR_TYPE, _BYTE_ORDER = _HEAD, _HEAD + 10
_CONTIGUOUS_AND_ALIGNED = 0x1 | 0x100
_SWAPPED = ord(">" if sys.byteorder == "little" else "<")
_BYTE, _INT = ir.IntType(8), ir.IntType(32)


def array_readers(
    array_type: Any, scalar_type: type, shape: tuple[int, ...] | None
) -> tuple[Any, Any]:
    """Two intrinsics on an address: whether the object has numba's `array_type`, and the array.

    The array borrows the object's memory. With a `shape`, only arrays of that shape fit, and the
    compiler can unroll loops over them.
    """

    def check(context: Any, builder: Any, _: Any, values: Any) -> Any:
        base = builder.inttoptr(values[0], POINTER)
        result = cgutils.alloca_once_value(builder, cgutils.false_bit)

        def all_equal(*pairs: tuple[Any, int]) -> Any:
            tests = (
                builder.icmp_unsigned("==", found, found.type(value)) for found, value in pairs
            )
            return functools.reduce(builder.and_, tests, cgutils.true_bit)

        with builder.if_then(all_equal((read(builder, base, _TYPE, WORD), id(np.ndarray))), True):
            descriptor, wanted = read(builder, base, _DESCRIPTOR, POINTER), _CONTIGUOUS_AND_ALIGNED
            is_swapped = all_equal((read(builder, descriptor, _BYTE_ORDER, _BYTE), _SWAPPED))
            has_type = all_equal(
                (read(builder, base, _NDIM, _INT), array_type.ndim),
                (builder.and_(read(builder, base, _FLAGS, _INT), _INT(wanted)), wanted),
                (read(builder, descriptor, _SCALAR_TYPE, WORD), id(scalar_type)),
                (is_swapped, 0),
            )
            with builder.if_then(has_type, True):
                pairs = zip(lengths_of(builder, base), shape or (), strict=False)
                builder.store(all_equal(*pairs), result)
        return builder.load(result)

    def lengths_of(builder: Any, base: Any) -> list[Any]:
        lengths = read(builder, base, _SHAPE, POINTER)
        return [read(builder, lengths, 8 * axis, WORD) for axis in range(array_type.ndim)]

    def borrow(context: Any, builder: Any, _: Any, values: Any) -> Any:
        base = builder.inttoptr(values[0], POINTER)
        lengths = lengths_of(builder, base) if shape is None else list(map(WORD, shape))
        strides = [WORD(np.dtype(scalar_type).itemsize)]
        for length in reversed(lengths[1:]):
            strides.insert(0, builder.mul(strides[0], length))
        array = context.make_array(array_type)(context, builder)
        data = read(builder, base, _DATA, array.data.type)
        populate_array(array, data, lengths, strides, itemsize=strides[-1], meminfo=None)
        return array._getvalue()

    return (
        intrinsic(lambda typing, address: (types.boolean(types.int64), check)),
        intrinsic(lambda typing, address: (array_type(types.int64), borrow)),
    )
