"""Kernels that hold and compare Python objects, seen through a table of ids."""

import gc
import pickle
import sys
import weakref

import numpy as np
import pytest

from kcactors import DuplicateId, KCenter
from kcactors.space.id_table import IdTable
from kcactors.space.object_column import ObjectColumn


class Name:
    """All names collide, and one that is `broken` cannot be compared."""

    def __init__(self, text, broken=False):
        self.text, self.broken = text, broken

    def __hash__(self):
        return 7

    def __eq__(self, other):
        if self.broken or other.broken:
            raise LookupError("no comparison")
        return self.text == other.text


def test_a_column_holds_one_reference_for_each_slot():
    column, first, second = ObjectColumn(), (1, [2]), object()
    column.reserve(3000)
    counts = sys.getrefcount(first), sys.getrefcount(second)
    column.set_many(2047, [first, first, second])
    assert column.take(np.array([2049, 2047])) == [second, first]
    column.set_many(2048, [second])
    assert (sys.getrefcount(first), sys.getrefcount(second)) == (counts[0] + 1, counts[1] + 2)


def test_a_comparisons_error_reaches_the_caller_and_leaks_nothing():
    table, held, broken = IdTable(), Name("a"), Name("b", broken=True)
    table.extend([held, Name("c")])
    counts = sys.getrefcount(held), sys.getrefcount(broken)
    assert table.slots_of([Name("c"), Name("a"), Name("d")]).tolist() == [1, 0, -1]
    with pytest.raises(LookupError, match="no comparison"):
        table.get(broken)
    gc.collect()
    assert (sys.getrefcount(held), sys.getrefcount(broken)) == counts


def test_such_an_error_refuses_a_whole_batch():
    model = KCenter(2)
    model.insert(Name("a"), (0, 0))
    with pytest.raises(LookupError):
        model.insert_many([Name("b"), Name("c", broken=True)], [(1, 1), (2, 2)])
    assert model.insert_many([Name("b")], [(1, 1)]).updates == 1
    assert len(model) == 2


def test_a_pickle_holds_no_id_that_was_refused_or_deleted():
    model = KCenter(1, window=2)
    model.insert_many(["kept", "kept too"], [(0, 0), (1, 1)])
    model.insert_many(["secret", "b", "c"], [(0, 0), (1, 1), (2, 2)])
    with pytest.raises(DuplicateId):
        model.insert_many([lambda: None, "c"], [(0, 0), (1, 1)])
    assert b"secret" not in pickle.dumps(model)


def test_a_large_refused_batch_is_not_kept_alive():
    class Plain:
        pass

    model, ids = KCenter(2), [Plain() for _ in range(20_000)]
    watched = list(map(weakref.ref, ids))
    with pytest.raises(DuplicateId):
        model.insert_many([*ids, ids[0]], np.zeros((20_001, 2)))
    del ids
    gc.collect()
    assert sum(one() is not None for one in watched) <= 256
