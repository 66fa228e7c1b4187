"""Turns the containers that callers have into sequences and arrays, without altering a value.

No library of frames or tensors is imported here; each is recognised by its methods.
"""

import array
import copy
import math
import numbers
import sys
from decimal import Decimal
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from kcactors.errors import InvalidPoint, brief
from kcactors.records import Insert, Upsert

SPARSE_REMEDY = "make it dense with .toarray(), a batch at a time"


def is_sparse(value: Any) -> bool:
    return hasattr(value, "toarray") and hasattr(value, "nnz")


def _as_array(value: Any) -> NDArray[Any]:
    if hasattr(value, "detach") and hasattr(value, "double") and value.is_floating_point():
        # A PyTorch tensor may be of a type that NumPy lacks, such as bfloat16.
        value = value.detach()
        return np.asarray(value.double() if value.element_size() < 4 else value)
    return np.asarray(value)


def _is_real(dtype: np.dtype[Any]) -> bool:
    # Types that other packages register, such as bfloat16, have the kind of raw bytes.
    return dtype.kind in "biuf" or (dtype.kind == "V" and np.can_cast(dtype, np.float64))


def _is_real_number(value: Any) -> bool:
    if isinstance(value, np.generic):
        return _is_real(value.dtype)
    return isinstance(value, numbers.Real | Decimal)


def as_floats(value: Any) -> NDArray[np.float64] | None:
    """A fresh C-ordered copy, or None unless `value` is a regular block of real numbers."""
    try:
        # NumPy would drop a mask without a word. No array has one until its module is imported.
        if (masks := sys.modules.get("numpy.ma")) and (
            isinstance(value, masks.MaskedArray)
            or (isinstance(value, list | tuple) and masks.MaskedArray in map(type, value))
        ):
            value = masks.array(value)
            value = np.where(masks.getmaskarray(value), math.nan, value.data)
        block = _as_array(value)
        if not _is_real(block.dtype) and not (
            block.dtype.kind == "O" and all(map(_is_real_number, block.flat))
        ):
            return None
        with np.errstate(over="ignore"):
            return np.array(block, np.float64, order="C")
    except (TypeError, ValueError, OverflowError, RuntimeError):
        return None


def own_object(point: Any) -> Any:
    """Take a point for a user's metric: an array as a read-only copy, anything else as it is."""
    if isinstance(point, np.ndarray):
        point = point.copy()
        point.setflags(write=False)
    return point


def as_sequence(name: str, values: Any, holds_objects: bool = False) -> Any:
    """Something that can be sliced by position. A data frame gives its rows.

    With `holds_objects`, the items are points of a user's metric, and keep their identity.
    """
    if isinstance(values, list | tuple | range) or (isinstance(values, np.ndarray) and values.ndim):
        return values
    if not isinstance(values, str | bytes | dict | np.ndarray | np.generic):
        if hasattr(values, "__array__"):
            return _as_array(values)
        if hasattr(values, "__iter__"):
            return [_detached(item, holds_objects) for item in values]
    raise TypeError(f"{name}={brief(values)} is not a sequence; give a list or an array")


def _detached(item: Any, holds_objects: bool) -> Any:
    """Copy a buffer as it is yielded, since a generator may refill the same one for each item."""
    if isinstance(item, Insert | Upsert):
        point = _detached(item.point, holds_objects)
        return item if point is item.point else attrs.evolve(item, point=point)
    if isinstance(item, np.ndarray):
        return item.copy()
    if holds_objects or isinstance(item, tuple | str | bytes | numbers.Number):
        return item
    if isinstance(item, list | bytearray | array.array):
        return copy.copy(item)
    if isinstance(item, memoryview):
        return np.array(item)
    if hasattr(item, "clone"):  # A tensor.
        return item.clone()
    return copy.deepcopy(item) if hasattr(item, "__array__") else item


def point_sequence(points: Any, holds_objects: bool = False) -> Any:
    """The points of a batch. A user's metric may measure the rows of a sparse matrix."""
    if is_sparse(points) and not holds_objects:
        raise InvalidPoint(f"points is a sparse matrix of shape {points.shape}; {SPARSE_REMEDY}")
    return as_sequence("points", points, holds_objects)


def check_not_one_point(points: Any, dimension: int | None) -> None:
    """Refuse a flat sequence of numbers where a batch of longer points is needed."""
    if dimension not in (None, 1) and len(points) and np.isscalar(points[0]):
        flat = as_floats(points)
        if flat is not None and flat.ndim == 1:
            raise InvalidPoint(
                f"points={brief(flat.tolist())} is flat, but each point has {dimension} "
                f"coordinates; give a list of points, even for one: [{brief(flat.tolist())}]"
            )
