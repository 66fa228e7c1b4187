"""Memory that Python and numba kernels share, and the decorators that compile the kernels.

Passing a dozen arrays to numba takes microseconds, about as long as a whole update. So state
lives in structs, each of which is passed as one pointer. Whatever grows with the number of points
lives in pages, so that growing never copies it.

    structs, struct_list, paged        the containers, as Python sees them
    numba_types, lowering, indexing    the same containers, as kernels see them
    lanes, arithmetic                  vectors, and operators on them
    callbacks, objects, switch         calls to Python, its objects, and a choice among routines
    array_objects                      NumPy's arrays, for a user's compiled metric
    compiling, routines                `kernel` and `routine`, for functions and methods
    entry, arguments                   how Python calls a kernel
    cache, sources, signals            what they need to compile safely, and only once
    parallel, helper, capacity         the first compile, on every core
    progress                           what a terminal shows meanwhile

Start with `compiling` and `structs`, which have the rules for writing a kernel.

>>> @struct
... class Samples(Struct):
...     values: Paged[float]
...     count: int
...
...     @kernel
...     def push_squares(self, count: int) -> None:
...         for number in range(count):
...             self.values[self.count] = number * number
...             self.count += 1
>>> samples = Samples()
>>> samples.values = Paged(float)
>>> samples.values.reserve(5000)  # Python makes the room, and the kernel fills it.
>>> samples.push_squares(5000)
>>> samples.count, float(samples.values[3000])
(5000, 9000000.0)
"""

# These are imported for their effect: they register their code generators with numba.
from kcactors.native import arithmetic, indexing, lowering, objects  # noqa: F401
from kcactors.native.compiling import kernel, routine
from kcactors.native.paged import Matrix, Paged, PagePool
from kcactors.native.struct_list import StructList
from kcactors.native.structs import (
    Floats,
    Int16,
    Int16s,
    Int32,
    Int32s,
    Ints,
    Object,
    Objects,
    Struct,
    struct,
)

__all__ = [
    "Floats",
    "Int16",
    "Int16s",
    "Int32",
    "Int32s",
    "Ints",
    "Matrix",
    "Object",
    "Objects",
    "PagePool",
    "Paged",
    "Struct",
    "StructList",
    "kernel",
    "routine",
    "struct",
]
