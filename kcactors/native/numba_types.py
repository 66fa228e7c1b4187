"""The types that numba gives to structs and arrays, and the annotations that stand for them."""

import ctypes
import functools
from typing import Annotated, Any, NamedTuple, get_args, get_origin

import numpy as np
from numba.core import types
from numba.core.types.containers import Tuple
from numba.np.numpy_support import from_dtype

from kcactors.native.paged import Matrix, Paged
from kcactors.native.structs import ARRAYS, SCALARS, Object, Struct
from kcactors.native.table import Table

FLAT, PAGED, MATRIX, TABLE = "flat", "paged", "matrix", "table"
_KINDS = {Paged: PAGED, Matrix: MATRIX, Table: TABLE}


class Field(NamedTuple):
    offset: int
    type: Any


class StructType(types.Type):
    """The type of a `Struct`: its size in bytes, and its fields by name."""

    def __init__(self, name: str, size: int, fields: dict[str, Field]) -> None:
        self.size, self.fields = size, fields
        super().__init__(name)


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
    return StructType(f"{hint.__module__}.{hint.__qualname__}", ctypes.sizeof(hint), fields)
