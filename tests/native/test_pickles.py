"""A pickled engine reveals nothing about the rest of its process."""

import ctypes
import io
import pickle

import numpy as np
import pytest

from kcactors import KCenter
from kcactors.native import Struct

pytestmark = pytest.mark.bounds_checked

SECRET = b"hunter2!"


def taxicab(a, b):
    return abs(a[0] - b[0]) + abs(a[1] - b[1])


def leave_secrets_in_freed_memory():
    """Return blocks that lie between the freed ones, and keep them from going to the system."""
    blocks = [bytearray(SECRET * size) for size in (16, 128, 2000, 12_000) * 100]
    return blocks[::5]


class AddressRecorder(pickle.Pickler):
    """Notes the address of every struct and array that is pickled."""

    def __init__(self, file):
        super().__init__(file)
        self.addresses = set()

    def reducer_override(self, value):
        if isinstance(value, Struct):
            self.addresses.add(ctypes.addressof(value))
        elif isinstance(value, np.ndarray):
            self.addresses.add(value.ctypes.data)
        return NotImplemented


@pytest.mark.parametrize(
    ("options", "count"),
    [({}, 5), ({"dtype": "float32", "max_age": 2000}, 5000), ({"metric": taxicab}, 50)],
)
def test_a_pickle_holds_no_freed_memory_and_no_address(options, count):
    points = np.random.default_rng(0).random((count, 2))
    _separators = leave_secrets_in_freed_memory()
    model = KCenter(3, seed=0, **options)
    model.insert_many(range(count), points, times=range(count))

    file = io.BytesIO()
    recorder = AddressRecorder(file)
    recorder.dump(model)
    data = file.getvalue()
    assert data.count(SECRET) == 0
    assert len(recorder.addresses) > 30
    # Pickle drops the leading zeros of an integer, so compare six bytes, at every offset.
    words = np.ndarray(len(data) - 7, "<u8", data, strides=1) & np.uint64(2**48 - 1)
    assert not np.isin(words[words > 0], np.array(list(recorder.addresses), np.uint64)).any()
    assert pickle.loads(data).solution() == model.solution()
