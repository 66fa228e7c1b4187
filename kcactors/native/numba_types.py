"""The types that numba gives to structs and arrays, and the annotations that stand for them."""

import ctypes
import functools
from typing import Annotated, Any, NamedTuple, get_args, get_origin

import numpy as np
from numba.core import types
from numba.core.typeconv import Conversion
from numba.core.types.containers import Tuple
from numba.np.numpy_support import from_dtype

from kcactors.native.paged import Matrix, Paged
from kcactors.native.struct_list import StructList
from kcactors.native.structs import ARRAYS, SCALARS, Object, Struct

FLAT, PAGED, MATRIX, TABLE = "flat", "paged", "matrix", "table"
_KINDS = {Paged: PAGED, Matrix: MATRIX, StructList: TABLE}
# By the names of their types. A type is pickled into the cache, and so cannot hold its class.
_CLASSES: dict[str, type[Struct]] = {}


class Field(NamedTuple):
    """Where a field is in its struct, in bytes, and its numba type."""

    offset: int
    type: Any


class StructType(types.Type):
    """The type of a `Struct`: its size in bytes, and its fields by name."""

    def __init__(self, name: str, size: int, fields: dict[str, Field]) -> None:
        self.size, self.fields = size, fields
        super().__init__(name)

    @property
    def cls(self) -> type[Struct]:
        return _CLASSES[self.name]

    def can_convert_to(self, context: Any, other: Any) -> Any:
        """A struct begins with its base class's fields, and so can pass for one."""
        is_base = isinstance(other, StructType) and issubclass(self.cls, other.cls)
        return Conversion.safe if is_base else None


class MethodType(types.Callable):
    """The type of `holder.method`. Its value is the holder's address."""

    def __init__(self, holder: StructType, name: str) -> None:
        self.holder = holder
        self.function = holder.cls.compiled_methods[name]._numba_type_  # type: ignore[attr-defined]
        super().__init__(f"{holder.name}.{name}")

    @property
    def key(self) -> Any:
        return self.holder, self.function

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        found = self.function.get_call_type(context, (self.holder, *args), kws)
        return found and found.as_method()

    def get_call_signatures(self) -> Any:
        return self.function.get_call_signatures()

    def get_impl_key(self, sig: Any) -> Any:
        return self.function.get_impl_key(sig)


class ObjectType(types.Type):
    """The type of a reference to a Python object."""


OBJECT = ObjectType("object reference")


class ArrayType(types.Type):
    """The type of anything that a kernel can index. `kind` is FLAT, PAGED, MATRIX or TABLE."""

    def __init__(self, kind: str, element: Any) -> None:
        self.kind, self.element = kind, element
        super().__init__(f"{kind}[{element}]")

    @property
    def item(self) -> Any:
        """The type that indexing gives."""
        return ArrayType(FLAT, self.element) if self.kind == MATRIX else self.element


@functools.cache
def numba_type(hint: Any) -> Any:
    """The numba type that an annotation stands for."""
    if hint is None:
        return types.none
    if hint == Object:
        return OBJECT
    if hint in SCALARS:
        return from_dtype(np.dtype(SCALARS[hint]))
    if hint in ARRAYS:
        return ArrayType(FLAT, numba_type(ARRAYS[hint]))
    if get_origin(hint) is Annotated:  # It names its type itself.
        return get_args(hint)[1]
    if get_origin(hint) is tuple:  # For a result.
        return Tuple([numba_type(item) for item in get_args(hint)])
    if isinstance(hint, type) and issubclass(hint, Paged):  # A subclass, which has fixed the item.
        return numba_type(vars(hint)["__orig_bases__"][0])
    if get_origin(hint) in _KINDS:
        return ArrayType(_KINDS[get_origin(hint)], numba_type(get_args(hint)[0]))
    assert issubclass(hint, Struct), hint
    fields = {}
    for name, field_hint in hint.native_fields.items():
        stored = getattr(hint, name if field_hint in SCALARS else f"{name}_address")
        fields[name] = Field(stored.offset, numba_type(field_hint))
    # Numba takes types with equal names for one type, so the name includes the module.
    full_name = f"{hint.__module__}.{hint.__qualname__}"
    _CLASSES[full_name] = hint
    return StructType(full_name, ctypes.sizeof(hint), fields)
