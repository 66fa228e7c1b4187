"""Read numbers written with either decimal mark, and refuse to guess between the two."""

import contextlib
import decimal
import math
import re
import unicodedata
from collections.abc import Callable, Iterable

import attrs
import numpy as np

from kcactors.ingest.problems import AmbiguousCell, BadCell, Note
from kcactors.ingest.sources.encodings import decode_stray_bytes
from kcactors.ingest.table import Cells, Floats, is_blank

_MAX_CHARACTERS = 400


def _number_pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '’])\d{{3}}(?:(?P=gap)\d{{3}})*"
    return re.compile(
        rf"[-+]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
# float() also takes "nan", "1_000" and more, so it gets only text made of these.
_PLAIN = {".": re.compile(r"[-+\d.eE ]*", re.ASCII), ",": re.compile(r"[-+\d,eE ]*", re.ASCII)}


def normalize_text(text: str) -> str:
    """Replace full-width digits, no-break spaces and typographic minus signs."""
    if not text.isascii():
        # NFKC would turn the superscript of 10² into a digit.
        text = "".join(
            letter
            if unicodedata.category(letter) == "No"
            else unicodedata.normalize("NFKC", letter)
            for letter in decode_stray_bytes(text)
        ).replace("−", "-")
    return text.strip()


def possible_marks(text: str) -> list[str]:
    """The decimal marks under which `text` is a number."""
    if len(text) > _MAX_CHARACTERS:
        return []
    text = normalize_text(text)
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]


def looks_numeric(value: object) -> bool:
    if isinstance(value, str):
        return bool(possible_marks(value))
    return isinstance(value, int | float | decimal.Decimal) and not isinstance(value, bool)


def to_float(value: object, mark: str) -> float:
    """Read one finite number whose decimal mark is known."""
    if is_blank(value):
        raise BadCell("is empty, and a number is needed")
    if not looks_numeric(value):
        raise BadCell("is not a number")
    if isinstance(value, str):
        if mark not in possible_marks(value):
            raise BadCell(
                f"does not fit the decimal mark {mark!r} in force; --decimal names the mark"
            )
        value = re.sub(rf"[^-+\deE{mark}]", "", normalize_text(value)).replace(",", ".")
    assert isinstance(value, str | int | float | decimal.Decimal)
    with contextlib.suppress(OverflowError):
        if math.isfinite(number := float(value)):
            return number
    raise BadCell("is not a finite number")


def _numbers_with_marks(cells: Iterable[object]) -> Iterable[str]:
    return (
        cell
        for cell in cells
        if isinstance(cell, str) and ("." in cell or "," in cell) and looks_numeric(cell)
    )


def _proven_mark(cells: Iterable[object]) -> str | None:
    marks = map(possible_marks, _numbers_with_marks(cells))
    return next((fitting[0] for fitting in marks if len(fitting) == 1), None)


@attrs.define(eq=False)
class NumberReader:
    """Reads the coordinates of one source, for `RecordConverter`.

    It holds the decimal mark. The first value that fits only one mark decides it, and it never
    changes afterwards. If no value decides it, a point is assumed and a later comma is refused.
    """

    _mark: str | None
    _all_cells: Callable[[], Iterable[object]]
    _note: Note
    _guessed: bool = attrs.field(default=False, init=False)

    def read_plain(self, cells: Cells) -> Floats | None:
        """Convert all cells at once, or return None if they must go through `read` one by one."""
        if isinstance(cells, np.ndarray):
            return cells.astype(np.float64) if cells.dtype.kind in "biuf" else None
        kinds = set(map(type, cells))
        with contextlib.suppress(ValueError, OverflowError):
            if kinds <= {int, float}:
                return np.array(cells, np.float64)
            text = "".join(cells if kinds == {str} else (c for c in cells if isinstance(c, str)))
            if "." in text or "," in text:
                self._choose_mark(cells)
            if kinds == {str} and _PLAIN[self._mark or "."].fullmatch(text):
                if self._mark == ",":
                    cells = [cell.replace(",", ".") for cell in cells]
                return np.fromiter(map(float, cells), np.float64, len(cells))
        return None

    def read(self, value: object) -> float:
        if self._mark != "," and isinstance(value, str) and _PLAIN["."].fullmatch(value):
            with contextlib.suppress(ValueError):
                if math.isfinite(number := float(value)):
                    return number
        if self._guessed and isinstance(value, str) and "," in value and looks_numeric(value):
            raise AmbiguousCell(
                "is ambiguous: its comma may mark decimals or thousands; "
                "pass --decimal comma or --decimal point"
            )
        return to_float(value, self._mark or ".")

    def _choose_mark(self, cells: Iterable[object]) -> None:
        if self._mark is not None or not any(_numbers_with_marks(cells)):
            return
        proven = _proven_mark(cells) or _proven_mark(self._all_cells())
        self._mark, self._guessed = proven or ".", proven is None
        if proven == ",":
            self._note("reading commas as decimal marks (--decimal overrides)")
        elif proven is None and not any("," in cell for cell in _numbers_with_marks(cells)):
            example = next(iter(_numbers_with_marks(cells)))
            self._note(
                f"reading the point in {example!r} as a decimal mark "
                "(--decimal comma makes it group thousands)"
            )
