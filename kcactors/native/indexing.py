"""Generates the code for `array[index]` in a kernel, for each kind of array.

A negative index does not count from the end. Indices are checked only under NUMBA_BOUNDSCHECK=1,
and then one that is out of range raises `IndexError`.
"""

import functools
import operator
from typing import Any

from numba.core import config, types
from numba.core.imputils import lower_builtin, lower_getattr
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    infer_getattr,
    infer_global,
    signature,
)

from kcactors.native.lowering import (
    POINTER,
    WORD,
    flat_array,
    load,
    read,
    read_constant,
    size_of,
    store,
)
from kcactors.native.numba_types import FLAT, MATRIX, PAGED, TABLE, ArrayType, StructType
from kcactors.native.paged import PAGE_SHIFT, Pages
from kcactors.native.struct_list import StructList

_ADDRESS_BYTES = 8


def item_address(context: Any, builder: Any, array_type: ArrayType, array: Any, index: Any) -> Any:
    """The address of an item. Every access to an array goes through here, and so is checked."""
    find = {FLAT: _in_flat_array, PAGED: _in_pages, MATRIX: _in_pages, TABLE: _in_table}
    return find[array_type.kind](context, builder, array_type, array, index)


def _in_flat_array(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    start, length = builder.extract_value(array, 0), builder.extract_value(array, 1)
    if config.BOUNDSCHECK:
        # Compared without a sign, a negative index is too large.
        _require(context, builder, array_type, builder.icmp_unsigned("<", index, length))
    return _advance(builder, start, index, WORD(size_of(context, array_type.element)))


def _in_pages(context: Any, builder: Any, array_type: Any, pages: Any, index: Any) -> Any:
    # Another thread may add pages to a table of ids while a kernel compares two of them.
    fetch = read_constant if array_type.kind == MATRIX else read

    def field(name: str, llvm_type: Any = WORD) -> Any:
        return fetch(builder, pages, getattr(Pages, name).offset, llvm_type)

    shift, item_bytes = WORD(PAGE_SHIFT), WORD(size_of(context, array_type.element))
    if array_type.kind == MATRIX:
        shift, item_bytes = field("shift"), builder.mul(item_bytes, field("width"))
    page_number = builder.lshr(index, shift)
    if config.BOUNDSCHECK:
        is_reserved = builder.icmp_unsigned("<", index, field("capacity"))
        is_kept = builder.icmp_unsigned(">=", page_number, field("first_page"))
        _require(context, builder, array_type, builder.and_(is_reserved, is_kept))
    entry = builder.mul(builder.and_(page_number, field("ring_mask")), WORD(_ADDRESS_BYTES))
    page = fetch(builder, field("directory_address", POINTER), entry, POINTER)
    index_in_page = builder.and_(index, builder.sub(builder.shl(WORD(1), shift), WORD(1)))
    return _advance(builder, page, index_in_page, item_bytes)


def _in_table(context: Any, builder: Any, array_type: Any, table: Any, index: Any) -> Any:
    field = functools.partial(_read_field, builder, StructList, table)
    entry = _advance(builder, field("addresses_address", POINTER), index, WORD(_ADDRESS_BYTES))
    if config.BOUNDSCHECK:
        has_entry = builder.icmp_unsigned("<", index, field("addresses_length"))
        _require(context, builder, array_type, has_entry)
        has_item = builder.icmp_unsigned("!=", read(builder, entry, 0, WORD), WORD(0))
        _require(context, builder, array_type, has_item)
    return entry


def _read_field(builder: Any, cls: type, holder: Any, name: str, llvm_type: Any = WORD) -> Any:
    return read_constant(builder, holder, getattr(cls, name).offset, llvm_type)


def _advance(builder: Any, start: Any, count: Any, item_bytes: Any) -> Any:
    return builder.gep(start, [builder.mul(count, item_bytes, flags=["nsw"])], inbounds=True)


def _require(context: Any, builder: Any, array_type: ArrayType, condition: Any) -> None:
    """Raise `IndexError` unless the condition holds. Kernels have no traceback, so say where."""
    function = f"{context.fndesc.modname}.{context.fndesc.qualname}"
    message = f"index out of range for {array_type} in {function}"
    with builder.if_then(builder.not_(condition), likely=False):
        context.call_conv.return_user_exc(builder, IndexError, (message,))


@infer_global(operator.getitem)
class _GetItemType(AbstractTemplate):
    """Gives numba the type of `array[index]`."""

    def generic(self, args: Any, kws: Any) -> Any:
        if isinstance(args[0], ArrayType) and isinstance(args[1], types.Integer):
            return signature(args[0].item, args[0], types.int64)
        return None


@infer_global(operator.setitem)
class _SetItemType(AbstractTemplate):
    """Lets numba accept `array[index] = value`."""

    def generic(self, args: Any, kws: Any) -> Any:
        if isinstance(args[0], ArrayType) and isinstance(args[1], types.Integer):
            return signature(types.none, args[0], types.int64, args[0].element)
        return None


@infer_getattr
class _CapacityType(AttributeTemplate):
    """Lets a kernel read a paged array's `capacity`."""

    key = ArrayType

    def resolve_capacity(self, array_type: ArrayType) -> Any:
        return types.int64 if array_type.kind in (PAGED, MATRIX) else None


@lower_getattr(ArrayType, "capacity")
def _get_capacity(context: Any, builder: Any, array_type: ArrayType, pages: Any) -> Any:
    return read(builder, pages, Pages.capacity.offset, WORD)  # type: ignore[attr-defined]


@lower_builtin(operator.getitem, ArrayType, types.Integer)
def _get_item(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    array_type, (array, index) = sig.args[0], args
    address = item_address(context, builder, array_type, array, index)
    if array_type.kind == MATRIX:
        return flat_array(builder, address, _read_field(builder, Pages, array, "width"))
    if array_type.kind == PAGED and isinstance(array_type.element, StructType):
        return address  # The struct lies in the page itself.
    return load(context, builder, array_type.element, address)


@lower_builtin(operator.setitem, ArrayType, types.Integer, types.Any)
def _set_item(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    (array_type, _, value_type), (array, index, value) = sig.args, args
    address = item_address(context, builder, array_type, array, index)
    store(context, builder, array_type.element, address, value, value_type)
    return context.get_dummy_value()
