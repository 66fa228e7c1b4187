"""Turns the options of `reconfigure` into the fields of a request.

Each value goes through the check that it would meet in process, so a wrong type is a TypeError here
too. Whether the values fit the engine is left for the server to check.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kcactors.client.encoding import Fields, id_values, point_fields
from kcactors.errors import brief
from kcactors.inputs import checks
from kcactors.inputs.outliers import check_outliers
from kcactors.inputs.times import duration
from kcactors.options import CHANGEABLE, MAX_DIMENSION, MAX_K


def option_fields(options: Mapping[str, Any]) -> Fields:
    """Return the fields of `reconfigure`."""
    return {name: _option_value(name, value) for name, value in options.items()}


def _option_value(name: str, value: Any) -> Any:
    if name not in CHANGEABLE:
        return _unchangeable_value(name, value)
    if name == "k":
        return checks.whole(name, value, 1, MAX_K)
    if value is None:
        return None
    match name:
        case "fixed":
            return _fixed_fields(value)
        case "outliers":
            return check_outliers(value)
        case "max_age" | "max_jump" | "time_budget":
            return duration(name, value)
    return checks.whole(name, value, 1, MAX_DIMENSION if name == "dimension" else None)


def _fixed_fields(fixed: Any) -> Fields:
    if not isinstance(fixed, Mapping):
        raise TypeError(
            f"fixed={brief(fixed)} is not a mapping of ids to points; give dict(zip(ids, points))"
        )
    return {"ids": id_values(list(fixed)), **point_fields(list(fixed.values()))}


def _unchangeable_value(name: str, value: Any) -> Any:
    """The server accepts these if they are the values that it has."""
    if name not in ("metric", "seed", "dtype", "tuning"):
        raise TypeError(f"{name}= is not an option; change any of {', '.join(CHANGEABLE)}")
    if name == "seed" and value is not None:
        return checks.whole(name, value, -(2**256))
    if name == "dtype" and value in (np.float32, np.float64):
        return np.dtype(value).name
    if name == "tuning" or not isinstance(value, str):
        raise ValueError(f"{name} cannot be changed to {brief(value)} on a server; leave it out")
    return value
