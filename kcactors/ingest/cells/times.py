"""Read a record's time, from one column or several, as seconds since 1970.

Where a value has two readings, the rest of the column may show which is meant. If it does not,
the value is refused with the flag that does.

`--time` may name:

- one column of dates: `2024-01-31T15:04:00Z`, `2024/01/31 15:04`, `31.01.2024`, `1/31/24 3:04 PM`,
  `31 Jan 2024`, `20240131`.
- one column of numbers: seconds, ms, µs or ns since 1970, told apart by size.
- `DATE,CLOCK`: a date, and `15:04`, `1504` or `150400`.
- `YEAR,MONTH,DAY[,HOUR[,MINUTE[,SECOND]]]`: `2024,1,31,15`.

One without a zone is UTC. A time of day such as `15.55`, `15-05` or `15:30.5` has two
readings, and needs `--time-format`.
"""

import contextlib
import datetime as dt
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import attrs

from kcactors.ingest.cells import dates
from kcactors.ingest.cells.numbers import looks_numeric, normalize_text, possible_marks, to_float
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import AmbiguousCell, BadCell, InputError, Note
from kcactors.ingest.table import is_blank, name_key

Row = Sequence[Any]

_PART_NAMES = (
    ("year", "yr", "yyyy"),
    ("month", "mon", "mo"),
    ("day", "dy", "dd"),
    ("hour", "hours", "hr", "hh", "h"),
    ("minute", "min"),
    ("second", "sec", "ss"),
)
_PARTS = {name: part for part, names in enumerate(_PART_NAMES) for name in names}
_HOUR = _PARTS["hour"]
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_COMPACT_DATE = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(\d\d)?(\d\d)?(\d\d)?")
_SERIAL_OF_1970 = 25_569
_LIKELY_SERIALS = (_SERIAL_OF_1970, 73_051)  # The years 1970 to 2099.
_ISO_START = re.compile(r"\d{4}-\d\d-\d\d")
_ROWS_SAMPLED = 200


def _unit_by_size(number: float) -> str:
    """The unit that puts an epoch number before the year 5138."""
    return next((unit for unit, per in _PER_SECOND.items() if abs(number) < 1e11 * per), "ns")


def _digits(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    # A data frame with gaps writes its whole numbers as 12.0.
    text = normalize_text(str(value))
    return whole[1] if (whole := re.fullmatch(r"(\d+)\.0+", text)) else text


def _compact_date(value: object) -> float | None:
    """Read 20240131 or 202401311530."""
    if match := _COMPACT_DATE.fullmatch(_digits(value)):
        year, month, day, hour, minute, second = (int(part or 0) for part in match.groups())
        with contextlib.suppress(ValueError):
            return dates.epoch_seconds(dt.datetime(year, month, day, hour, minute, second))
    return None


@attrs.define(eq=False)
class TimeReader:
    """Reads the times of one source, for `RecordConverter`.

    It holds the form that the rows so far have shown: the unit of numbers, the possible orders of
    day, month and year, and the digits in a time of day. These only ever narrow, so a later row of
    another form is bad and is never read in a second way.
    """

    _names: Sequence[str]
    _options: ReadOptions
    _all_rows: Callable[[], Iterable[Row]]
    """The time cells of the whole source, or only of the current block if it is a feed."""
    _note: Note
    _parts: list[int] | None = attrs.field(init=False)
    _orders: set[str] = attrs.field(init=False)
    _unit: str | None = attrs.field(init=False)
    _time_of_day_digits: int | None = attrs.field(default=None, init=False)

    def __attrs_post_init__(self) -> None:
        self._parts = self._find_parts()
        self._orders = {self._options.date_order} if self._options.date_order else {*dates.ORDERS}
        self._unit = self._options.time_unit

    def read(self, row: Row) -> float:
        if any(map(is_blank, row)):
            raise BadCell("is empty, and a time is needed")
        if self._options.time_format:
            return self._read_formatted(row, self._options.time_format)
        if self._parts:
            return self._read_parts(dict(zip(self._parts, row, strict=True)))
        if len(row) == 1:
            return self._read_moment(row[0])
        return self._read_date_and_time(*row)

    def _find_parts(self) -> list[int] | None:
        """Which of year, month, day, hour, minute and second each column holds, if they do."""
        count = len(self._names)
        if self._options.time_format or (count == 1 and self._options.time_unit):
            return None
        by_name = [_PARTS.get(name_key(name), -1) for name in self._names]
        if sorted(by_name) == list(range(count)):
            return by_name
        if count <= 2:
            return None
        if count > len(_PART_NAMES) or any(p not in (-1, i) for i, p in enumerate(by_name)):
            raise InputError(
                f"cannot make a time of the columns {', '.join(self._names)}; list them as "
                "year,month,day,hour,minute,second, or describe them with --time-format"
            )
        return list(range(count))

    def _read_formatted(self, row: Row, time_format: str) -> float:
        try:
            moment = dt.datetime.strptime(" ".join(map(_digits, row)), time_format)
        except (ValueError, re.error):
            raise BadCell(f"does not fit --time-format {time_format!r}") from None
        return dates.epoch_seconds(moment)

    def _read_parts(self, parts: dict[int, Any]) -> float:
        year, month, day = (_digits(parts.get(part, 1)) for part in range(_HOUR))
        try:
            date = dt.datetime(int(year), dates.month_number(month) or int(month), int(day))
        except (ValueError, OverflowError):
            raise BadCell("is not a year, month and day; see --time-format") from None
        if len(year) < 4:
            raise AmbiguousCell("does not start with a four-digit year; pass --time-format")
        time_of_day = (self._number(parts[part]) for part in range(_HOUR, len(parts)))
        return dates.epoch_seconds(date) + dates.seconds_since_midnight(
            *(time_of_day if len(parts) > 3 else [0])
        )

    def _read_date_and_time(self, date: object, time_of_day: object) -> float:
        seconds = 0.0
        if isinstance(time_of_day, dt.timedelta):
            seconds = time_of_day.total_seconds()
        elif looks_numeric(time_of_day):
            seconds = self._read_digits_as_time_of_day(_digits(time_of_day))
        else:
            if isinstance(date, str) and not looks_numeric(date):
                return self._read_text(f"{normalize_text(date)} {_digits(time_of_day)}")
            seconds = self._read_text(f"1970-01-01 {_digits(time_of_day)}")
        return self._read_moment(date) + seconds

    def _read_digits_as_time_of_day(self, digits: str) -> float:
        """Read HH, HHMM or HHMMSS, whose leading zeros a spreadsheet may have dropped."""
        if not digits.isdecimal() or len(digits) > 6:
            raise BadCell("does not end in a time of day; see --time-format")
        if self._time_of_day_digits is None:
            times_of_day = (_digits(row[1]) for row in self._all_rows())
            longest = max(
                (len(c) for c in times_of_day if c.isdecimal() and len(c) <= 6), default=0
            )
            if longest <= 2 and _PARTS.get(name_key(self._names[1])) != _HOUR:
                raise AmbiguousCell(
                    "is ambiguous: it may end in hours or in minutes; "
                    "pass --time-format, such as '%Y-%m-%d %H'"
                )
            self._time_of_day_digits = longest + longest % 2
        if len(digits) > self._time_of_day_digits:
            raise BadCell("has a longer time of day than the rows before; see --time-format")
        digits = digits.zfill(self._time_of_day_digits)
        return dates.seconds_since_midnight(
            *(int(digits[i : i + 2]) for i in range(0, len(digits), 2))
        )

    def _read_moment(self, value: object) -> float:
        is_iso = isinstance(value, str) and _ISO_START.match(value)
        if is_iso and (seconds := dates.iso_seconds(str(value))) is not None:
            return seconds
        if isinstance(value, dt.datetime):
            return dates.epoch_seconds(value)
        if isinstance(value, dt.date):
            return dates.epoch_seconds(dt.datetime.combine(value, dt.time()))
        if looks_numeric(value):
            return self._read_numeric(value)
        return self._read_text(_digits(value))

    def _read_text(self, text: str) -> float:
        dates.refuse_unclear(text)
        readings = dates.readings(text)
        if not readings:
            raise BadCell("is not a date or time that is known; describe it with --time-format")
        if len({readings[order] for order in self._orders & readings.keys()}) > 1:
            self._narrow_orders()
        fitting = self._orders & readings.keys()
        if not fitting:
            raise BadCell(
                f"does not fit the order {' or '.join(sorted(self._orders))} in force; "
                "--date-order names the order"
            )
        times = {readings[order] for order in fitting}
        if len(times) > 1:
            raise AmbiguousCell(
                "is ambiguous: the order of day, month and year is not clear; pass "
                + " or ".join(f"--date-order {order}" for order in sorted(fitting))
            )
        self._orders = fitting
        return times.pop()

    def _narrow_orders(self) -> None:
        for row in self._all_rows():
            self._orders = self._orders & dates.readings(_digits(row[0])).keys() or self._orders
            if len(self._orders) == 1:
                return

    def _number(self, value: object) -> float:
        mark = self._options.decimal
        if mark is None and isinstance(value, str) and "," in value:
            marks = possible_marks(value)
            if len(marks) > 1:
                raise AmbiguousCell("is ambiguous; pass --decimal comma or --decimal point")
            mark = marks[0] if marks else None
        return to_float(value, mark or ".")

    def _read_numeric(self, value: object) -> float:
        number = self._number(value)
        self._unit = self._unit or self._infer_unit(value, number)
        if self._unit == "date":
            if (seconds := _compact_date(value)) is None:
                raise BadCell("is not a date like 20240131, as the rows before it are")
            return seconds
        if self._unit == "excel":
            return round((number - _SERIAL_OF_1970) * 86400, 3)
        if not self._options.time_unit and _unit_by_size(number) != self._unit:
            raise BadCell(
                f"is out of scale with the times before, in {self._unit}; see --time-unit"
            )
        return number / _PER_SECOND[self._unit]

    def _numeric_cells(self) -> Iterator[object]:
        return (row[0] for row in self._all_rows() if looks_numeric(row[0]))

    def _infer_unit(self, value: object, number: float) -> str:
        if _compact_date(value) is not None:
            nearby = list(itertools.islice(self._numeric_cells(), _ROWS_SAMPLED))
            if sum(_compact_date(cell) is None for cell in nearby) <= len(nearby) // 10:
                if len(_digits(value)) == len("YYYYMMDDHH"):
                    raise AmbiguousCell(
                        "is ambiguous: it may be a date and hour, or seconds since 1970; "
                        "pass --time-format %Y%m%d%H or --time-unit s"
                    )
                self._note("reading times as dates like 20240131 (--time-unit overrides)")
                return "date"
        low, high = _LIKELY_SERIALS
        if low <= number < high and all(low <= n < high for n in self._all_numbers()):
            raise AmbiguousCell(
                "is ambiguous: it may be a spreadsheet's day number, or seconds; "
                "pass --time-unit excel or --time-unit s"
            )
        unit = _unit_by_size(number)
        self._note(f"reading times as numbers in {unit} (--time-unit overrides)")
        return unit

    def _all_numbers(self) -> Iterator[float]:
        for cell in self._numeric_cells():
            with contextlib.suppress(BadCell):
                yield self._number(cell)
