"""Lets a kernel call a Python function, or one that was compiled after the kernel.

A ctypes callback would swallow an exception that a signal handler raises as the function is
entered, and the kernel would go on with stale results. Here any exception ends the kernel, and
reaches the kernel's caller.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from kcactors.native.indexing import item_address
from kcactors.native.lowering import POINTER, WORD


@intrinsic
def call_python(typing: Any, address: Any, a: Any, b: Any, c: Any) -> Any:
    """Call `function(a, b, c)` on three integers, where `address` is `id(function)`.

    The caller keeps the function alive. Kernels hold the interpreter lock throughout.
    """

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        python = context.get_python_api(builder)
        function = builder.inttoptr(values[0], python.pyobj)
        arguments = [python.long_from_longlong(value) for value in values[1:]]
        result = python.call_function_objargs(function, arguments)
        for reference in (*arguments, result):
            python.decref(reference)
        with builder.if_then(cgutils.is_null(builder, result), likely=False):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(*[types.int64] * 4), generate


@intrinsic
def call_loop(
    typing: Any, address: Any, first: Any, items: Any, out: Any, start: Any, count: Any
) -> Any:
    """Call the C function at `address` as `f(first, items, &out[start], count)`.

    `items` is a flat array of words or objects. The result is an integer.
    """

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        target = item_address(context, builder, out, values[3], values[4])
        shape = ir.FunctionType(WORD, [WORD, POINTER, POINTER, WORD])
        function = builder.inttoptr(values[0], shape.as_pointer())
        source = builder.extract_value(values[2], 0)
        return builder.call(function, [values[1], source, target, values[5]])

    word = types.int64
    return word(word, word, items, out, word, word), generate
