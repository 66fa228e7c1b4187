"""The usual spellings of dates and times of day. A time without a zone is UTC."""

import contextlib
import datetime as dt
import re

from kcactors.ingest.problems import AmbiguousCell, BadCell

ORDERS = ("dmy", "mdy", "ymd")

_EPOCH = dt.datetime(1970, 1, 1)
_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES, 1)
    for length in (3, 4, len(name))
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_TIME_OF_DAY = re.compile(
    r"(?:,? (?:at )?|[t:_])(?P<hour>\d\d?)"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?:z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?(?: utc)?"
    r"(?P<year> \d{4})?$"
)
_NUMERIC = re.compile(r"(\d{1,4})(?P<gap>[-/.]) ?(\d\d?)(?P=gap) ?(\d{1,4})\.?")
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_MONTH = r"(?P<month>[a-z]{3,9})\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_WORDED = (
    re.compile(rf"{_WEEKDAY}{_DAY}[-/ ]?{_MONTH},?[-/ ]?{_YEAR}"),
    re.compile(rf"{_WEEKDAY}{_MONTH}[-/ ]{_DAY},?[-/ ]{_YEAR}"),
    re.compile(rf"(?P<year>\d{{4}})[-/ ]{_MONTH}[-/ ]{_DAY}"),
)
_MAX_CHARACTERS = 80
_ISO_DATE = r"(?:\d{4}-\d\d-\d\d|\d{8}|\d{4}-?W\d\d(?:-?\d)?)"
_ISO = re.compile(
    rf"{_ISO_DATE}(?:\D\d\d(?::\d\d(?::\d\d(?:[.,:]\d+)?)?|\d\d(?:\d\d(?:[.,]\d+)?)?)?"
    r" ?(?:Z|[-+]\d\d(?::?\d\d(?::?\d\d(?:\.\d+)?)?)?)?)?",
    re.ASCII,
)
_DATE_AND_ZONE = re.compile(rf"({_ISO_DATE})(Z|\+\d\d(?::?\d\d)?)", re.ASCII)
_UNCLEAR = {
    re.compile(rf"{_ISO_DATE}{ending}", re.ASCII): cause
    for ending, cause in {
        r"\D\d\d(:?\d\d)?[.,]\d.*": "what follows its hour may be minutes, seconds or a fraction",
        r"\D\d\d-\d\d(-.*)?": "what follows its hour may be minutes or a zone",
        r"-(0\d|1[0-2]):[03]0": "what follows its date may be a time of day or a zone",
    }.items()
}


def epoch_seconds(moment: dt.datetime) -> float:
    return (moment - _EPOCH).total_seconds() if moment.tzinfo is None else moment.timestamp()


def month_number(text: str) -> int | None:
    return _MONTHS.get(text.strip().casefold())


def iso_seconds(text: str) -> float | None:
    """Read a time of ISO 8601, or return None.

    `fromisoformat` alone would take any fraction for one of a second, and any character for the
    separator before the hour, even the sign of a zone.
    """
    if zoned := _DATE_AND_ZONE.fullmatch(text):
        text = f"{zoned[1]}T00:00{zoned[2]}"
    if _ISO.fullmatch(text) and not _unclear(text):
        with contextlib.suppress(ValueError):
            return epoch_seconds(dt.datetime.fromisoformat(text))
    return None


def _unclear(text: str) -> str | None:
    if text[10:11] in "T " and text[13:14] == ":" == text[16:17]:  # The usual case is quick.
        return None
    return next((cause for pattern, cause in _UNCLEAR.items() if pattern.fullmatch(text)), None)


def refuse_unclear(text: str) -> None:
    if cause := _unclear(text):
        raise AmbiguousCell(f"is ambiguous: {cause}; pass --time-format, such as '%Y-%m-%d %H.%M'")


def readings(text: str) -> dict[str, float]:
    """The time that `text` stands for under each order of day, month and year that fits it."""
    if len(text) > _MAX_CHARACTERS:
        return {}
    if (moment := iso_seconds(text)) is not None:
        return dict.fromkeys(ORDERS, moment)
    date, seconds = " ".join(text.casefold().split()), 0.0
    if time_of_day := _TIME_OF_DAY.search(date):
        date = date[: time_of_day.start()] + (time_of_day["year"] or "")
        try:
            seconds = _seconds_into_day(time_of_day)
        except BadCell:
            return {}
    found = {}
    for order, (year, month, day) in _date_parts(date).items():
        if len(year) in (2, 4):
            with contextlib.suppress(ValueError):
                found[order] = epoch_seconds(dt.datetime(_full_year(year), month, day)) + seconds
    return found


def seconds_since_midnight(hour: float, minute: float = 0, second: float = 0) -> float:
    """Seconds since midnight; 24:00 and a leap second are allowed."""
    seconds = hour * 3600 + minute * 60 + second
    if not (hour >= 0 and 0 <= minute < 60 and 0 <= second < 61 and seconds <= 86400):
        raise BadCell("is not a time of day")
    return seconds


def _full_year(digits: str) -> int:
    year = int(digits)
    # POSIX's rule for two digits.
    return year if len(digits) == 4 else year + (1900 if year >= 69 else 2000)


def _date_parts(date: str) -> dict[str, tuple[str, int, int]]:
    if numeric := _NUMERIC.fullmatch(date):
        first, gap, second, third = numeric.groups()
        if len(first) == 4:
            return dict.fromkeys(ORDERS, (first, int(second), int(third)))
        parts = {"dmy": (third, int(second), int(first)), "mdy": (third, int(first), int(second))}
        if len(third) <= 2 and gap != ".":
            parts["ymd"] = (first, int(second), int(third))
        return parts
    for pattern in _WORDED:
        if (worded := pattern.fullmatch(date)) and worded["month"] in _MONTHS:
            day = (worded["year"], _MONTHS[worded["month"]], int(worded["day"]))
            return dict.fromkeys(ORDERS, day)
    return {}


def _seconds_into_day(time_of_day: re.Match[str]) -> float:
    hour = int(time_of_day["hour"])
    if time_of_day["half"]:
        if not 1 <= hour <= 12:
            raise BadCell("is not a time of day")
        hour = hour % 12 + (12 if time_of_day["half"] == "p" else 0)
    second = float((time_of_day["second"] or "0").replace(",", "."))
    offset = seconds_since_midnight(
        int(time_of_day["hours"] or 0), int(time_of_day["minutes"] or 0)
    )
    local = seconds_since_midnight(hour, int(time_of_day["minute"] or 0), second)
    return local + offset if time_of_day["sign"] == "-" else local - offset
