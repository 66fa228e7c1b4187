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
