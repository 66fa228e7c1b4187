"""Memory that Python and numba kernels share, and the decorators that compile the kernels.

Passing a dozen arrays to numba takes microseconds, about as long as a whole update. So state
lives in structs, each of which is passed as one pointer. Whatever grows with the number of points
lives in pages, so that growing never copies it.

    structs, table, paged              the containers, as Python sees them
    numba_types, lowering, indexing    the same containers, as kernels see them
    lanes, callbacks, objects          vectors, calls to Python, and its objects, for kernels
    array_objects                      NumPy's arrays, for a user's compiled metric
    compiling                          `kernel`, `routine` and `export`
    cache, sources, signals, routines  what they need to compile safely, quickly and only once
"""

# These are imported for their effect: they register their code generators with numba.
from kcactors.native import indexing, lowering, objects  # noqa: F401
from kcactors.native.compiling import export, kernel, routine
from kcactors.native.paged import Matrix, Paged, PagePool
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
from kcactors.native.table import Table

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
    "Table",
    "export",
    "kernel",
    "routine",
    "struct",
]
