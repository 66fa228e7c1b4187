"""Dates and times as JSON, such that each comes back equal to what it was, with the same hash.

A named zone is stored by its name, because Python holds a time in the repeated hour of autumn to be
unequal to every time of another zone. Any other zone is stored as its offset from UTC.
"""

import datetime as dt
import importlib
import sys
import zoneinfo
from typing import Any

import numpy as np

from kcactors.errors import brief

TAGS = ("date", "datetime", "datetime64", "timestamp")
# NumPy raises OverflowError on comparing a finer unit, or a multiple of one, with a coarse unit.
_UNITS = ("Y", "M", "W", "D", "h", "m", "s", "ms", "us", "ns")


def encode_date(value: Any) -> dict[str, Any] | None:
    """The JSON of a date or time, or None for any other value. Raises TypeError with a clause."""
    kind = type(value)
    if kind is dt.date:
        return {"date": value.isoformat()}
    if kind is np.datetime64:
        if np.isnat(value):
            raise TypeError("has a NaT, which equals nothing")
        return {"datetime64": _ticks_and_unit(value)}
    if kind is dt.datetime:
        tag, content = "datetime", [value.isoformat(), _zone_name(value), value.fold]
    elif kind is getattr(sys.modules.get("pandas"), "Timestamp", None):
        if not dt.MINYEAR <= value.year <= dt.MAXYEAR:
            raise TypeError("has a Timestamp outside the years 1 to 9999")
        offset = None if value.tzinfo is None else value.utcoffset().total_seconds()
        tag, content = "timestamp", [*_ticks_and_unit(value.asm8), _zone_name(value), offset]
    else:
        return None
    if value.tzinfo is not None and not _comes_back_equal(value, tag, content):
        raise TypeError(
            "has a time that a change of clocks repeats or skips, in a zone that is not a "
            "zoneinfo.ZoneInfo (convert it to UTC)"
        )
    return {tag: content}


def decode_date(tag: str, content: Any) -> Any:
    """The inverse of `encode_date`. Raises ValueError for content that it would not write."""
    try:
        match tag, content:
            case "date", str(text):
                return dt.date.fromisoformat(text)
            case "datetime", [str(text), str() | None as name, 0 | 1 as fold]:
                value = dt.datetime.fromisoformat(text)
                return value.replace(tzinfo=_named_zone(name) or value.tzinfo, fold=fold)
            case "datetime64", [int(ticks), str(unit)]:
                return _datetime64(ticks, unit)
            case "timestamp", [int(ticks), str(unit), str() | None as name, offset]:
                zone = None if offset is None else dt.timezone(dt.timedelta(seconds=offset))
                return _timestamp(_datetime64(ticks, unit), _named_zone(name) or zone)
    except (TypeError, OverflowError, NotImplementedError):
        pass
    raise ValueError(f"{brief({tag: content})} is not a date or a time")


def _comes_back_equal(value: Any, tag: str, content: Any) -> bool:
    try:
        restored = decode_date(tag, content)
    except ValueError:
        return False
    return bool(restored == value) and hash(restored) == hash(value)


def _ticks_and_unit(value: np.datetime64) -> list[Any]:
    unit, multiple = np.datetime_data(value.dtype)
    if unit not in _UNITS:
        raise TypeError(f"has a datetime64 in the unit {unit!r} (convert it to nanoseconds)")
    return [int(value.astype(np.int64)) * multiple, unit]


def _datetime64(ticks: int, unit: Any) -> np.datetime64:
    if unit not in _UNITS or abs(ticks) >= 2**63:
        raise ValueError(f"{brief(ticks)} in units of {brief(unit)} is not a time")
    value: np.datetime64 = np.datetime64(ticks, unit)
    return value


def _zone_name(value: dt.datetime) -> str | None:
    zone = value.tzinfo
    return zone.key if isinstance(zone, zoneinfo.ZoneInfo) else None


def _named_zone(name: str | None) -> dt.tzinfo | None:
    """None also for a zone that this machine lacks; the stored offset then stands in for it."""
    try:
        return None if name is None else zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, OSError):
        return None


def _timestamp(utc: np.datetime64, zone: dt.tzinfo | None) -> Any:
    """A Timestamp of pandas or, where that is not installed, the nearest type that is."""
    try:
        pandas = importlib.import_module("pandas")
    except ImportError:
        return _timestamp_without_pandas(utc, zone)
    value = pandas.Timestamp(utc)
    if zone is not None:
        value = value.tz_localize("UTC").tz_convert(zone)
    if not dt.MINYEAR <= value.year <= dt.MAXYEAR:  # pandas cannot hash or print all of those.
        raise ValueError(f"the Timestamp {utc} is outside the years 1 to 9999")
    return value


def _timestamp_without_pandas(utc: np.datetime64, zone: dt.tzinfo | None) -> Any:
    in_microseconds = utc.astype("datetime64[us]")
    value = in_microseconds.item()
    if in_microseconds == utc and isinstance(value, dt.datetime):
        return value if zone is None else value.replace(tzinfo=dt.UTC).astimezone(zone)
    if zone is None:
        return utc
    raise NeedsPandas(f"the Timestamp {utc} UTC, which only pandas can hold; install pandas")


class NeedsPandas(ValueError):
    """A stored Timestamp has a zone and nanoseconds, and pandas is not installed."""
