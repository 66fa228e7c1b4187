"""Memory that Python and numba kernels share, and the means to compile the kernels.

Passing a dozen arrays to numba costs microseconds, which is the whole price of an update. So
state lives in structs that cross the boundary as one pointer, and whatever grows with the number
of points lives in pages, which are never copied.
"""

from kcactors.native.compiling import export, kernel, routine
from kcactors.native.paged import Matrix, Paged, PagePool
from kcactors.native.structs import Floats, Int32, Int32s, Ints, Struct, Table, struct

__all__ = [
    "Floats",
    "Int32",
    "Int32s",
    "Ints",
    "Matrix",
    "PagePool",
    "Paged",
    "Struct",
    "Table",
    "export",
    "kernel",
    "routine",
    "struct",
]
