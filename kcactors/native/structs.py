"""C structs whose fields have the same names in Python and in kernels.

A `@struct` class is passed to a kernel as one pointer. Its annotated attributes are the fields that
kernels see. Its other attributes, and its undecorated methods, are for Python only. A subclass adds
fields and methods, and can be passed for its base, but cannot redefine a compiled method.

Only a struct's own methods write its fields and their items, which a test checks. The exceptions
are a struct with no methods, which is a record inside another, and the `distances` of a
`PointBlock`, which its owner may rework.

- `int`, `Int32`, `float`, `Float32`, `bool`: a scalar, which starts at zero.
- `Floats`, `Ints`, `Int32s`, `Int16s`, `Objects`: a flat NumPy array.
- another struct: a reference to it.
- `Paged[T]`: a paged array of scalars, or of structs that hold only scalars.
- `Matrix[T]`: a paged array of rows of one width; `matrix[i]` is a flat array.
- `StructList[S]`: a growing list of references to structs.

Assign arrays and structs from Python, between kernels, which take their addresses for constants.
The struct then keeps them alive. A copy or a pickle holds the objects, and never their addresses.

An argument or an array's item may be an `Object`: any Python object. A kernel can store it, which
counts the reference, and compare two with `same_key`, as a dict would. That is how ids are handled.
"""

import ctypes
import inspect
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray

Int16 = Annotated[int, "int16"]
Int32 = Annotated[int, "int32"]
Float32 = Annotated[float, "float32"]
Object = Annotated[Any, "object"]  # For arguments and arrays, and not for a field.
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Int16s = NDArray[np.int16]
Int32s = NDArray[np.int32]
Objects = NDArray[np.object_]

# The C type of each annotation for a scalar.
SCALARS: dict[Any, Any] = {
    int: ctypes.c_int64,
    Int16: ctypes.c_int16,
    Int32: ctypes.c_int32,
    float: ctypes.c_double,
    Float32: ctypes.c_float,
    bool: ctypes.c_bool,
    Object: ctypes.py_object,
}
# The item of each annotation for a flat array. It is listed here because the way to read it
# from `NDArray[...]` differs between NumPy's releases.
ARRAYS: dict[Any, Any] = {Floats: float, Ints: int, Int16s: Int16, Int32s: Int32, Objects: Object}


def address_of(array: NDArray[Any]) -> int:
    """The address of an array's first item. The array must be contiguous and writable."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data)) if array.size else 0


def own(array: NDArray[Any]) -> NDArray[Any]:
    """The array, or a copy if it is read-only or a view, as an unpickled array may be."""
    return array if array.flags.owndata and array.flags.writeable else array.copy()


class Compiled:
    """A function with `@routine` or `@kernel`. In a struct's body, it is a compiled method."""

    owner: type | None = None  # The struct that defines it.

    def for_python(self) -> Any:
        """What Python finds under the method's name."""
        return self


class Struct(ctypes.Structure):
    """The base class of state that Python and kernels share. Decorate subclasses with `@struct`.

    Each annotated attribute is a field that kernels can see. A scalar is stored in the struct, and
    starts at zero. An array or another struct is stored as an address, and must be assigned before
    a kernel uses it. Attributes without an annotation, and methods without `@routine` or `@kernel`,
    are visible to Python only. A subclass adds fields and methods, but overrides no compiled one.

    The struct keeps alive every object whose address it holds. Copies and pickles hold the
    objects and never their addresses.
    """

    native_fields: ClassVar[dict[str, Any]] = {}
    compiled_methods: ClassVar[dict[str, Compiled]] = {}

    def __init__(self) -> None:
        """Take no arguments, where ctypes would fill the fields from them by position."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _new_struct, (type(self),), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        scalars = {n: getattr(self, n) for n, hint in self.native_fields.items() if hint in SCALARS}
        return scalars | vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Assigning an array or a struct stores its new address.
        for name, value in state.items():
            setattr(self, name, own(value) if isinstance(value, np.ndarray) else value)


def _new_struct(cls: type[Struct]) -> Struct:
    return cls.__new__(cls)


class _Reference:
    """The descriptor of a field that refers to an array or to another struct.

    It stores the object in the holder's `__dict__`, and its address in the holder's memory. It has
    no `__get__`, so Python reads the object straight from `__dict__`.
    """

    def __init__(self, name: str) -> None:
        self._name, self._incoming = name, f"{name}_incoming"
        self._address, self._length = f"{name}_address", f"{name}_length"

    def __set__(self, holder: Struct, value: Any) -> None:
        is_struct = isinstance(value, Struct)
        address = ctypes.addressof(value) if is_struct else address_of(value)
        # The holder keeps both objects until the address has changed. Wherever Ctrl-C lands,
        # the stored address is then that of a live object.
        attributes = holder.__dict__
        attributes[self._incoming] = value
        setattr(holder, self._address, address)
        if not is_struct:
            setattr(holder, self._length, len(value))
        attributes[self._name] = value
        del attributes[self._incoming]


S = TypeVar("S", bound=Struct)


def struct(cls: type[S]) -> type[S]:
    """Lay out a subclass of `Struct` from its annotations, and compile its kernels."""
    fields = inspect.get_annotations(cls)
    methods = {name: one for name, one in vars(cls).items() if isinstance(one, Compiled)}
    inherited = cls.native_fields.keys() | cls.compiled_methods.keys()
    assert not inherited & (fields.keys() | methods.keys()), f"{cls} redefines a compiled name"
    assert not fields.keys() & vars(cls).keys(), f"{cls} has a method that is named as a field"
    cls.native_fields = cls.native_fields | fields
    cls.compiled_methods = cls.compiled_methods | methods
    layout: list[tuple[str, Any]] = []
    for name, hint in fields.items():
        if hint in SCALARS:
            layout.append((name, SCALARS[hint]))
            continue
        layout.append((f"{name}_address", ctypes.c_int64))
        if hint in ARRAYS:
            layout.append((f"{name}_length", ctypes.c_int64))
        setattr(cls, name, _Reference(name))
    cls._fields_ = layout
    for method in methods.values():
        method.owner = cls
    for name, method in methods.items():
        setattr(cls, name, method.for_python())
    return cls
