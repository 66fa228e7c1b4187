"""C structs whose fields read alike in Python and in kernels."""

import ctypes
import inspect
from typing import Annotated, Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

Int32 = Annotated[int, "int32"]
Float32 = Annotated[float, "float32"]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Int32s = NDArray[np.int32]

SCALARS: dict[Any, Any] = {
    int: ctypes.c_int64,
    Int32: ctypes.c_int32,
    float: ctypes.c_double,
    Float32: ctypes.c_float,
    bool: ctypes.c_bool,
}
# Listed, since what `NDArray[...]` is made of differs between NumPy's releases.
ARRAYS: dict[Any, Any] = {Floats: float, Ints: int, Int32s: Int32}


def address_of(array: NDArray[Any]) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data)) if array.size else 0


class Struct(ctypes.Structure):
    """The base of shared state. Scalars start at zero; other attributes stay Python's own."""

    native_fields: ClassVar[dict[str, Any]] = {}

    def __init__(self) -> None:
        """Subclasses set their own fields, so ctypes' positional form is withheld."""

    def __reduce__(self) -> tuple[Any, ...]:
        # Addresses mean nothing in a copy: setting each attribute again renews them.
        scalars = {n: getattr(self, n) for n, hint in self.native_fields.items() if hint in SCALARS}
        return _blank, (type(self),), scalars | vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, own(value) if isinstance(value, np.ndarray) else value)


def _blank(cls: type[Struct]) -> Struct:
    return cls.__new__(cls)


def own(array: NDArray[Any]) -> NDArray[Any]:
    """Kernels write in place, so an unpickled array must not view its sender's buffer."""
    return array if array.flags.owndata and array.flags.writeable else array.copy()


class _Reference:
    """Mirrors an attribute's address into the struct. It has no `__get__`, so reads stay fast."""

    def __init__(self, name: str) -> None:
        self._name, self._address, self._length = name, f"{name}_address", f"{name}_length"

    def __set__(self, holder: Struct, value: Any) -> None:
        holder.__dict__[self._name] = value
        if isinstance(value, Struct):
            setattr(holder, self._address, ctypes.addressof(value))
        else:
            setattr(holder, self._address, address_of(value))
            setattr(holder, self._length, len(value))


S = TypeVar("S", bound=Struct)


def struct(cls: type[S]) -> type[S]:
    """Lay out a `Struct` from its annotations: scalars in place, arrays and structs by address."""
    cls.native_fields = dict(inspect.get_annotations(cls))
    layout: list[tuple[str, Any]] = []
    for name, hint in cls.native_fields.items():
        if hint in SCALARS:
            layout.append((name, SCALARS[hint]))
            continue
        layout.append((f"{name}_address", ctypes.c_int64))
        if hint in ARRAYS:
            layout.append((f"{name}_length", ctypes.c_int64))
        setattr(cls, name, _Reference(name))
    cls._fields_ = layout
    return cls


@struct
class Table(Struct, Generic[S]):
    """A growing list of structs that kernels can index."""

    addresses: Ints

    def __init__(self) -> None:
        self.addresses = np.zeros(64, np.int64)
        self._items: list[S | None] = []

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, index: int) -> S:
        item = self._items[index]
        assert item is not None
        return item

    def __setitem__(self, index: int, item: S | None) -> None:
        """Set an item, or append one at `len(self)`. None leaves a null address."""
        if index == len(self.addresses):
            self.addresses = np.concatenate([self.addresses, np.zeros_like(self.addresses)])
        self._items[index : index + 1] = [item]
        self.addresses[index] = 0 if item is None else ctypes.addressof(item)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for index, item in enumerate(self._items):
            self[index] = item
