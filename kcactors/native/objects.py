"""Lets kernels hold and compare Python objects, so that a batch of ids needs no Python for each.

An `Object` in a kernel is a borrowed reference. Storing it in an array takes a reference, and drops
the one that was there. Kernels hold the interpreter lock, as Python's C interface requires.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import NativeValue, box, intrinsic, unbox

from kcactors.native.lowering import WORD
from kcactors.native.numba_types import OBJECT, ObjectType

_INT, _EQUAL = ir.IntType(32), 2  # The second is Py_EQ.


@unbox(ObjectType)
def _borrow(_: Any, argument: Any, unboxer: Any) -> Any:
    return NativeValue(argument)


@box(ObjectType)
def _give(_: Any, value: Any, boxer: Any) -> Any:
    boxer.pyapi.incref(value)
    return value


@intrinsic
def id_of(typing: Any, value: Any) -> Any:
    """An object's address, as `id` gives it."""
    return types.int64(OBJECT), lambda _, builder, __, values: builder.ptrtoint(values[0], WORD)


@intrinsic
def no_object(typing: Any) -> Any:
    """Python's None, to store in place of a reference that is no longer wanted."""
    return OBJECT(), lambda context, builder, *_: context.get_python_api(builder).borrow_none()


@intrinsic
def same_key(typing: Any, a: Any, b: Any) -> Any:
    """Whether a dict would take two objects for one key. An exception reaches the kernel's caller.

    This may run a user's code, and so let other threads run.
    """

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        python, result = context.get_python_api(builder), cgutils.alloca_once(builder, _INT)
        shape = ir.FunctionType(_INT, [python.pyobj, python.pyobj, _INT])
        compare = cgutils.get_or_insert_function(builder.module, shape, "PyObject_RichCompareBool")

        def hash_of(value: Any) -> Any:
            hashed = python.object_hash(value)
            has_failed = builder.icmp_signed("==", hashed, hashed.type(-1))
            with builder.if_then(has_failed, likely=False):
                leave()
            return hashed

        def release() -> None:
            for value in values:
                python.decref(value)

        def leave() -> None:
            release()
            context.call_conv.return_exc(builder)

        builder.store(_INT(1), result)
        with builder.if_then(builder.icmp_unsigned("!=", *values)):
            for value in values:
                python.incref(value)
            builder.store(_INT(0), result)
            with builder.if_then(builder.icmp_signed("==", *map(hash_of, values))):
                builder.store(builder.call(compare, [*values, _INT(_EQUAL)]), result)
            with builder.if_then(builder.icmp_signed("<", builder.load(result), _INT(0))):
                leave()
            release()
        return builder.icmp_signed(">", builder.load(result), _INT(0))

    return types.boolean(OBJECT, OBJECT), generate
