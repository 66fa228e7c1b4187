"""Teaches numba the layout of structs, pages and flat arrays.

Inside a kernel each is a bare pointer: no reference counts, no negative indices. Setting
NUMBA_BOUNDSCHECK=1 checks the indices of flat arrays and matrix rows.
"""

import ctypes
import functools
import operator
from typing import Any, get_args, get_origin

import numpy as np
from llvmlite import ir
from numba.core import cgutils, config, types
from numba.core.imputils import lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    infer_getattr,
    infer_global,
    signature,
)
from numba.extending import NativeValue, models, register_model, unbox
from numba.np.numpy_support import from_dtype

from kcactors.native.paged import PAGE_SHIFT, Matrix, Paged, Pages
from kcactors.native.structs import ARRAYS, SCALARS, Struct, Table

_WORD = ir.IntType(64)
_POINTER = ir.IntType(8).as_pointer()
_SPAN = ir.LiteralStructType([_POINTER, _WORD])


class StructType(types.Type):
    def __init__(self, name: str, size: int, fields: dict[str, tuple[int, Any]]) -> None:
        self.size, self.fields = size, fields
        super().__init__(name)


class ArrayType(types.Type):
    """A flat array (`span`), or a `paged`, `matrix` or `table` struct."""

    def __init__(self, kind: str, element: Any) -> None:
        self.kind, self.element = kind, element
        super().__init__(f"{kind}[{element}]")

    @property
    def item(self) -> Any:
        return ArrayType("span", self.element) if self.kind == "matrix" else self.element


@functools.cache
def numba_type(hint: Any) -> Any:
    """The numba type that an annotation stands for."""
    if hint is None:
        return types.none
    if hint in SCALARS:
        return from_dtype(np.dtype(SCALARS[hint]))
    if hint in ARRAYS:
        return ArrayType("span", numba_type(ARRAYS[hint]))
    if get_origin(hint) in (Paged, Matrix, Table):
        return ArrayType(get_origin(hint).__name__.lower(), numba_type(get_args(hint)[0]))
    assert issubclass(hint, Struct), hint
    fields = {
        name: (getattr(hint, name if of in SCALARS else f"{name}_address").offset, numba_type(of))
        for name, of in hint.native_fields.items()
    }
    return StructType(hint.__name__, ctypes.sizeof(hint), fields)


@register_model(StructType)
@register_model(ArrayType)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _SPAN if _is_span(kind) else _POINTER)


def _is_span(kind: Any) -> bool:
    return isinstance(kind, ArrayType) and kind.kind == "span"


def _span(builder: Any, start: Any, length: Any) -> Any:
    return builder.insert_value(builder.insert_value(_SPAN(None), start, 0), length, 1)


@unbox(StructType)
@unbox(ArrayType)
def _unbox(kind: Any, obj: Any, c: Any) -> Any:
    """Take an argument's address by the buffer protocol; the caller keeps it alive."""
    buffer = c.pyapi.alloca_buffer()
    failed = cgutils.is_not_null(c.builder, c.pyapi.get_buffer(obj, buffer))
    # A Py_buffer opens with its start, its owner and its length in bytes.
    value = _read(c.builder, buffer, 0, _POINTER)
    if _is_span(kind):
        size = _WORD(_size(c.context, kind.element))
        value = _span(c.builder, value, c.builder.udiv(_read(c.builder, buffer, 16, _WORD), size))
    c.pyapi.release_buffer(buffer)
    return NativeValue(value, is_error=failed)


def _at(builder: Any, base: Any, offset: Any, target: Any) -> Any:
    offset = _WORD(offset) if isinstance(offset, int) else offset
    place = builder.gep(builder.bitcast(base, _POINTER), [offset], inbounds=True)
    return builder.bitcast(place, target.as_pointer())


def _read(builder: Any, base: Any, offset: Any, target: Any) -> Any:
    return builder.load(_at(builder, base, offset, target))


def _size(context: Any, kind: Any) -> Any:
    if isinstance(kind, StructType):
        return kind.size
    return context.get_abi_sizeof(context.get_data_type(kind))


def _load(context: Any, builder: Any, kind: Any, place: Any) -> Any:
    return context.unpack_value(builder, kind, _at(builder, place, 0, context.get_data_type(kind)))


def _store(context: Any, builder: Any, kind: Any, place: Any, value: Any, given: Any) -> None:
    value = context.cast(builder, value, given, kind)
    context.pack_value(builder, kind, value, _at(builder, place, 0, context.get_data_type(kind)))


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:
        return kind.fields[name][1] if name in kind.fields else None


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, kind: StructType, value: Any, name: str) -> Any:
    offset, field = kind.fields[name]
    return _load(context, builder, field, _at(builder, value, offset, _WORD))


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    offset, field = sig.args[0].fields[name]
    _store(context, builder, field, _at(builder, args[0], offset, _WORD), args[1], sig.args[1])


@infer_global(operator.getitem)
class _GetItem(AbstractTemplate):
    def generic(self, args: Any, kws: Any) -> Any:
        if isinstance(args[0], ArrayType) and isinstance(args[1], types.Integer):
            return signature(args[0].item, args[0], types.int64)
        return None


@infer_global(operator.setitem)
class _SetItem(AbstractTemplate):
    def generic(self, args: Any, kws: Any) -> Any:
        if isinstance(args[0], ArrayType) and isinstance(args[1], types.Integer):
            return signature(types.none, args[0], types.int64, args[0].element)
        return None


def item_address(context: Any, builder: Any, kind: ArrayType, array: Any, index: Any) -> Any:
    size = _WORD(8 if kind.kind == "table" else _size(context, kind.element))
    if kind.kind == "span":
        if config.BOUNDSCHECK:
            beyond = builder.icmp_unsigned(">=", index, builder.extract_value(array, 1))
            with builder.if_then(beyond, likely=False):
                context.call_conv.return_user_exc(builder, IndexError, ("index out of bounds",))
        start = builder.extract_value(array, 0)
    else:
        start = _read(builder, array, 0, _POINTER)
    if kind.kind in ("paged", "matrix"):
        shift = _WORD(PAGE_SHIFT) if kind.kind == "paged" else _header(builder, array, "shift")
        page = builder.and_(builder.lshr(index, shift), _header(builder, array, "ring_mask"))
        start = _read(builder, start, builder.mul(page, _WORD(8)), _POINTER)
        index = builder.and_(index, builder.sub(builder.shl(_WORD(1), shift), _WORD(1)))
    if kind.kind == "matrix":
        size = builder.mul(size, _header(builder, array, "width"))
    return builder.gep(start, [builder.mul(index, size, flags=["nsw"])], inbounds=True)


def _header(builder: Any, pages: Any, name: str) -> Any:
    return _read(builder, pages, getattr(Pages, name).offset, _WORD)


@lower_builtin(operator.getitem, ArrayType, types.Integer)
def _get_item(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    kind = sig.args[0]
    place = item_address(context, builder, kind, *args)
    if kind.kind == "matrix":
        return _span(builder, place, _header(builder, args[0], "width"))
    if kind.kind == "paged" and isinstance(kind.element, StructType):
        return place
    return _load(context, builder, kind.element, place)


@lower_builtin(operator.setitem, ArrayType, types.Integer, types.Any)
def _set_item(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    place = item_address(context, builder, sig.args[0], args[0], args[1])
    _store(context, builder, sig.args[0].element, place, args[2], sig.args[2])
    return context.get_dummy_value()
