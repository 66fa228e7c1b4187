"""Python and kernels see the same structs and tables, and no address outlives its object."""

import copy
import ctypes
import itertools
import pickle
import sys
import weakref

import numpy as np
import pytest
from numba.core import config

from kcactors.native import (
    Floats,
    Int32,
    Int32s,
    Struct,
    StructList,
    kernel,
    routine,
    struct,
)
from kcactors.native.callbacks import call_python
from kcactors.native.numba_types import numba_type
from kcactors.native.structs import Float32

pytestmark = pytest.mark.bounds_checked


@struct
class Scalars(Struct):
    flag: bool
    wide: int
    narrow: Int32
    single: Float32
    double: float

    @kernel
    def advance(self) -> None:
        self.flag = not self.flag
        self.wide += 1 << 40
        self.narrow -= 1
        self.single += 0.1
        self.double += 0.1

    @routine
    def minus(self, other: "Scalars", more: int) -> int:
        return self.narrow - other.narrow - more


@struct
class MoreScalars(Scalars):
    own: int

    @kernel
    def advance_twice(self, other: Scalars) -> int:
        self.advance()
        self.advance()
        self.own = other.minus(self, more=10)
        return self.own


@struct
class Holder(Struct):
    scalars: Scalars
    floats: Floats
    counts: Int32s
    table: StructList[Scalars]

    def __init__(self):
        self.scalars, self.table = Scalars(), StructList()
        self.floats, self.counts = np.array([1.5, 2.5]), np.array([7, 8, 9], np.int32)
        self.table[0] = self.scalars
        self.note = "for Python only"


@kernel
def visit(holder: Holder, index: int) -> float:
    holder.table[index].advance()
    holder.counts[2] += holder.scalars.narrow
    return holder.floats[1]


@kernel
def call_twice(function: int, calls: Int32s) -> None:
    for index in range(2):
        call_python(function, index, -(1 << 40), 7)
        calls[0] += 1


def test_scalars_start_at_zero_and_keep_their_types():
    scalars = Scalars()
    scalars.advance()
    values = [getattr(scalars, name) for name in Scalars.native_fields]
    assert values == [True, 1 << 40, -1, float(np.float32(0.1)), 0.1]


def test_a_subclass_has_its_bases_fields_and_methods_and_passes_for_one():
    more = MoreScalars()
    more.advance()
    assert (more.advance_twice(Scalars()), more.narrow, more.own) == (-7, -3, -7)
    assert pickle.loads(pickle.dumps(more)).advance_twice(more) == -8


def test_python_cannot_call_a_routine_and_a_subclass_cannot_redefine_one():
    with pytest.raises(TypeError, match=r"routine Scalars\.minus; use @kernel"):
        Scalars().minus(Scalars(), 0)
    with pytest.raises(AssertionError, match="redefines"):
        struct(type(Struct)("Other", (Scalars,), {"minus": routine(lambda self: 0)}))


@pytest.mark.skipif(not config.BOUNDSCHECK, reason="only NUMBA_BOUNDSCHECK=1 checks arguments")
@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: visit(Scalars(), 0), "holder"),
        (lambda: visit(Holder(), 0.0), "index"),
        (lambda: call_twice(0, np.zeros(1, np.int64)), "calls"),
        (lambda: call_twice(0, np.zeros(4, np.int32)[::2]), "calls"),
        (lambda: MoreScalars().advance_twice(Holder()), "other"),
    ],
)
def test_the_checked_mode_names_an_argument_of_the_wrong_type(call, name):
    with pytest.raises(TypeError, match=f" as {name}; give"):
        call()


def test_a_kernel_follows_references_as_they_are_now():
    holder = Holder()
    assert (visit(holder, 0), holder.counts.tolist()) == (2.5, [7, 8, 8])
    holder.floats, holder.scalars = np.arange(9.0), Scalars()
    holder.scalars.narrow = 100
    assert (visit(holder, 0), holder.counts.tolist()) == (1.0, [7, 8, 108])


def test_an_argument_that_has_no_memory_is_refused():
    with pytest.raises(TypeError):
        visit(None, 0)


def test_structs_of_one_name_in_two_modules_keep_their_own_layouts():
    body = {"__module__": "elsewhere", "__annotations__": {"wide": int}}
    namesake = struct(type(Struct)("Scalars", (Struct,), body))
    assert [numba_type(cls).fields["wide"].offset for cls in (Scalars, namesake)] == [8, 0]


def test_the_old_object_is_freed_only_after_its_address_has_been_replaced():
    holder, seen = Holder(), []
    weakref.finalize(holder.floats, lambda: seen.append(visit(holder, 0)))
    holder.floats = np.array([0.0, 42.0])
    assert seen == [42.0]

    holder.table[1] = Scalars()
    old_address = holder.table.addresses[1]
    weakref.finalize(holder.table[1], lambda: seen.append(holder.table.addresses[1] == old_address))
    holder.table[1] = Scalars()
    assert seen == [42.0, False]


def test_a_refused_array_leaves_the_old_one_in_place():
    holder = Holder()
    for unfit in (np.arange(8.0)[::2], np.frombuffer(bytes(16))):
        with pytest.raises(TypeError):
            holder.floats = unfit
        assert (holder.floats[1], visit(holder, 0)) == (2.5, 2.5)


def test_an_interrupted_assignment_leaves_the_address_of_an_object_that_is_held():
    def trace(frame, event, _):
        frame.f_trace_opcodes = True
        if next(steps_left) == 0:
            raise KeyboardInterrupt
        return trace

    for stop in itertools.count():
        holder, steps_left, new = Holder(), itertools.count(stop, -1), np.zeros(2)
        sys.settrace(trace)
        try:
            holder.floats = new
            break
        except KeyboardInterrupt:
            held = [array for array in vars(holder).values() if isinstance(array, np.ndarray)]
            assert holder.floats_address in [array.ctypes.data for array in held]
        finally:
            sys.settrace(None)
    assert stop > 10


def test_a_table_grows_and_refuses_gaps():
    holder = Holder()
    for index in range(1, 200):
        holder.table[index] = Scalars()
    for index in (0, 63, 64, 199):
        visit(holder, index)
    assert [i for i in range(len(holder.table)) if holder.table[i].flag] == [0, 63, 64, 199]
    for index in (-1, 201):
        with pytest.raises(IndexError, match=str(index)):
            holder.table[index] = Scalars()


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x, 5))])
def test_a_copy_refers_to_its_own_objects(duplicate):
    holder = Holder()
    holder.table[1] = None
    visit(holder, 0)
    twin = duplicate(holder)
    visit(twin, 0)
    assert (holder.scalars.narrow, holder.counts[2]) == (-1, 8)
    assert (twin.scalars.narrow, twin.counts[2], twin.note) == (-2, 6, holder.note)
    assert twin.table.addresses[:2].tolist() == [ctypes.addressof(twin.scalars), 0]


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_an_exception_in_a_callback_ends_the_kernel_and_reaches_its_caller(error):
    def function(index, other, third):
        seen.append((index, other + third))
        if index == 1:
            raise error

    seen, calls = [], np.zeros(1, np.int32)
    with pytest.raises(error):
        call_twice(id(function), calls)
    assert (seen, calls[0]) == ([(0, 7 - (1 << 40)), (1, 7 - (1 << 40))], 1)
