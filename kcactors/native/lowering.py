"""Generates the code by which a kernel receives structs and arrays, and uses a struct's members.

Inside a kernel a flat array is a pointer and a length, and everything else is a bare pointer.
Nothing is reference counted, so the caller keeps the arguments alive.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.core.imputils import lower_cast, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox

from kcactors.native.numba_types import FLAT, OBJECT, ArrayType, MethodType, ObjectType, StructType

WORD = ir.IntType(64)
POINTER = ir.IntType(8).as_pointer()
_FLAT_ARRAY = ir.LiteralStructType([POINTER, WORD])

# The offsets of `buf` and `len` in CPython's Py_buffer.
_BUFFER_START, _BUFFER_BYTES = 0, 16


def flat_array(builder: Any, start: Any, length: Any) -> Any:
    return builder.insert_value(builder.insert_value(_FLAT_ARRAY(None), start, 0), length, 1)


def size_of(context: Any, value_type: Any) -> Any:
    """The bytes that a scalar or a whole struct takes."""
    if isinstance(value_type, StructType):
        return value_type.size
    return context.get_abi_sizeof(context.get_data_type(value_type))


def read(builder: Any, base: Any, offset: Any, llvm_type: Any) -> Any:
    """Load a value of an LLVM type from `offset` bytes after `base`."""
    return builder.load(_pointer_to(builder, base, offset, llvm_type))


def read_constant(builder: Any, base: Any, offset: Any, llvm_type: Any) -> Any:
    """`read`, for what only Python changes, between kernels. A loop need then load it only once."""
    value = read(builder, base, offset, llvm_type)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def load(context: Any, builder: Any, value_type: Any, address: Any) -> Any:
    """Load a value of a numba type."""
    pointer = _pointer_to(builder, address, 0, context.get_data_type(value_type))
    return context.unpack_value(builder, value_type, pointer)


def store(
    context: Any, builder: Any, stored_type: Any, address: Any, value: Any, value_type: Any
) -> None:
    """Convert a value from one numba type to another, and store it."""
    pointer = _pointer_to(builder, address, 0, context.get_data_type(stored_type))
    if stored_type == OBJECT:
        python, replaced = context.get_python_api(builder), builder.load(pointer)
        python.incref(value)
        builder.store(value, pointer)
        python.decref(replaced)
        return
    converted = context.cast(builder, value, value_type, stored_type)
    context.pack_value(builder, stored_type, converted, pointer)


def _pointer_to(builder: Any, base: Any, offset: Any, llvm_type: Any) -> Any:
    offset = WORD(offset) if isinstance(offset, int) else offset
    address = builder.gep(builder.bitcast(base, POINTER), [offset], inbounds=True)
    return builder.bitcast(address, llvm_type.as_pointer())


def _is_flat(value_type: Any) -> bool:
    return isinstance(value_type, ArrayType) and value_type.kind == FLAT


@register_model(StructType)
@register_model(ArrayType)
@register_model(ObjectType)
@register_model(MethodType)
class _PointerModel(models.PrimitiveModel):
    """How values of these types are held in a kernel."""

    def __init__(self, manager: Any, value_type: Any) -> None:
        super().__init__(manager, value_type, _FLAT_ARRAY if _is_flat(value_type) else POINTER)


@unbox(StructType)
@unbox(ArrayType)
def _unbox(value_type: Any, argument: Any, unboxer: Any) -> Any:
    """Take an argument's address by the buffer protocol."""
    builder, python = unboxer.builder, unboxer.pyapi
    buffer = python.alloca_buffer()
    failed = cgutils.is_not_null(builder, python.get_buffer(argument, buffer))
    value = read(builder, buffer, _BUFFER_START, POINTER)
    if _is_flat(value_type):
        item_bytes = WORD(size_of(unboxer.context, value_type.element))
        length = builder.udiv(read(builder, buffer, _BUFFER_BYTES, WORD), item_bytes)
        value = flat_array(builder, value, length)
    python.release_buffer(buffer)
    return NativeValue(value, is_error=failed)


@infer_getattr
class _MemberTypes(AttributeTemplate):
    """Gives numba the type of a struct's field or method."""

    key = StructType

    def generic_resolve(self, struct_type: StructType, name: str) -> Any:
        if name in struct_type.cls.compiled_methods:
            return MethodType(struct_type, name)
        return struct_type.fields[name].type if name in struct_type.fields else None


@lower_cast(StructType, StructType)
def _as_base(context: Any, builder: Any, own: StructType, base: StructType, holder: Any) -> Any:
    return holder


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, struct_type: StructType, holder: Any, name: str) -> Any:
    if name not in struct_type.fields:  # It is a method.
        return holder
    field = struct_type.fields[name]
    if _is_flat(field.type):
        start = read_constant(builder, holder, field.offset, POINTER)
        return flat_array(builder, start, read_constant(builder, holder, field.offset + 8, WORD))
    if isinstance(field.type, ArrayType | StructType):
        return read_constant(builder, holder, field.offset, POINTER)
    return load(context, builder, field.type, _pointer_to(builder, holder, field.offset, WORD))


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    (struct_type, value_type), (holder, value) = sig.args, args
    field = struct_type.fields[name]
    assert not isinstance(field.type, ArrayType | StructType), f"only Python may assign {name}"
    address = _pointer_to(builder, holder, field.offset, WORD)
    store(context, builder, field.type, address, value, value_type)
