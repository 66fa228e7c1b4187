"""Tell numbers that count or name the rows from numbers that measure them."""

import itertools
import re
from typing import Any

from kcactors.ingest.table import Column, name_key
from kcactors.inputs.columns import has_word

# A data frame's index has no name.
_NEVER_MEASURES = re.compile(r"|id|index|idx|row|unnamed:0|indexlevel0|time|timestamp|ts|date")
# These count only for whole numbers, since a pipe's ID or a target may be a measure.
_ID_WORDS = ("id", "fid", "gid", "oid", "uid", "objectid", "geonameid", "rowid", "idx")
_LABELS = re.compile(r"labels?|class|cluster|category")
# A name that merely ends in "id" may be "humid", and so these are listed.
_JOINED_ID = re.compile(
    r"(user|item|customer|order|product|store|station|site|device|sensor|vehicle|trip|movie|record"
    r"|feature|node|point|sample|zip|post|postal|country|area)(id|code)"
)
_NUMBERING = re.compile(r"rank|no\.?|nr\.?|number|key|serial|#")
_DOUBTFUL = re.compile(rf".*(id|code)|zip|year|month|day|target|{_NUMBERING.pattern}")
_WHOLE = re.compile(r"\s*([-+]?\d{1,30})([.,]0*)?\s*", re.ASCII)
# With fewer rows than these, measures fall into the pattern by chance.
_COUNTER_ROWS, _NAMELESS_ROWS, _MANY_ROWS = 4, 5, 20
_MOST_LABELS = 10


def is_identifier(name: str, values: list[Any]) -> bool:
    """Whether a numeric column's name says that it is an id, a time or a label."""
    if _NEVER_MEASURES.fullmatch(key := name_key(name)):
        return True
    numbers = _whole_numbers(values)
    if key == "target":  # With many values, it is what a regression predicts.
        return numbers is not None and len(set(numbers)) <= _MOST_LABELS
    return bool((has_word(name, _ID_WORDS) or _LABELS.fullmatch(key)) and numbers)


def find_identifier(samples: dict[Column, list[Any]], are_named: bool) -> Column | None:
    """The first of a table's numeric columns that is plainly no measure: a counter, or an id."""
    counters = []
    for column, values in samples.items():
        key = name_key(column.name) if are_named else ""
        if numbers := _whole_numbers(values):
            if _JOINED_ID.fullmatch(key):
                return column
            # Years or ages may follow one another too.
            may_count = not key or min(numbers) in (0, 1) or _NUMBERING.fullmatch(key)
            if may_count and _counts_rows(numbers):
                counters.append(column)
    # If no other column varies, the points lie on a line, such as the first of a grid.
    others = (values for column, values in samples.items() if column not in counters)
    return counters[0] if counters and any(len(set(values)) > 1 for values in others) else None


def may_be_identifier(
    samples: dict[Column, list[Any]], are_named: bool, has_text: bool
) -> Column | None:
    """The first of a table's numeric columns that is as likely to be an id as a measure."""
    whole = {c: numbers for c, values in samples.items() if (numbers := _whole_numbers(values))}
    fractional = len(samples) - len(whole)
    for column, numbers in whole.items():
        if are_named and _DOUBTFUL.fullmatch(name_key(column.name)):
            return column
        if not fractional or len(numbers) < (_MANY_ROWS if are_named else _NAMELESS_ROWS):
            continue
        if column.index == 0 and len(set(numbers)) == len(numbers):
            if not are_named or numbers == sorted(numbers):
                return column
        elif not are_named and fractional > 1:
            # Among text and fractions, or as a few values at one end, it is some other field.
            is_at_end = column in (next(iter(samples)), next(reversed(samples)))
            is_label = len(numbers) >= _MANY_ROWS and len(set(numbers)) <= _MOST_LABELS
            if has_text or (is_at_end and is_label):
                return column
    return None


def _counts_rows(numbers: list[int]) -> bool:
    steps = {later - earlier for earlier, later in itertools.pairwise(numbers)}
    return len(numbers) >= _COUNTER_ROWS and steps in ({1}, {-1})


def _whole_numbers(values: list[Any]) -> list[int] | None:
    numbers = []
    for value in values:
        if not (match := _WHOLE.fullmatch(value if isinstance(value, str) else str(value))):
            return None
        numbers.append(int(match[1]))
    return numbers
