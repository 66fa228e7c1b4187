"""Split lines into rows, telling a quote that encloses a field from one that is plain text.

Many files that are separated by tabs or spaces never quote a field, and a word in them may begin
with a quote. As CSV, such a word would swallow the lines below it.
"""

import csv
from collections.abc import Iterator

from kcactors.ingest.formats.dialect import Dialect, holds_numbers, split_rows
from kcactors.ingest.problems import MAX_FIELD_CHARACTERS, MAX_LINE_CHARACTERS, InputError, Note
from kcactors.ingest.sources.lines import Lines
from kcactors.ingest.table import is_missing

_IF_TEXT = "pass --no-quotes if quotes are plain text in this file"
_LINES_AHEAD = 10


class RowSplitter:
    """Gives each row's cells, or what is wrong with it. `line` is where the last row began."""

    def __init__(self, lines: Lines, dialect: Dialect, quotes: bool | None, note: Note) -> None:
        self.line = 0
        self._lines, self._dialect, self._quotes, self._note = lines, dialect, quotes, note
        self._may_be_text = quotes is None and dialect.delimiter in "\t "
        self._has_text_quotes = dialect.has_text_quotes  # One is evidence about all the others.
        self._start = 0
        self._row_lines: list[str] = []

    def __iter__(self) -> Iterator[list[str] | str]:
        lines, row_lines, width = self._lines, self._row_lines, len(self._dialect.names)
        reader = self._new_reader()
        while True:
            self._start, self.line = lines.characters, lines.number + 1
            row_lines.clear()
            try:
                cells = next(reader)
            except StopIteration:
                return
            except csv.Error as error:
                reader = self._new_reader()
                yield self._as_plain_text() or self._explain(error)
                continue
            if len(row_lines) > 1:
                self._refuse_merged_rows()
            elif len(cells) != width or self._has_text_quotes:
                cells = self._as_plain_text() or cells
            yield cells

    def _new_reader(self) -> Iterator[list[str]]:
        return split_rows(self._lines_of_rows(), self._dialect.delimiter, self._quotes is not False)

    def _lines_of_rows(self) -> Iterator[str]:
        """It ends early where a quote is plain text, so that the reader takes no further line."""
        for line in self._lines:
            # Quoted line breaks could otherwise make one row of any length.
            if self._lines.characters - self._start > MAX_LINE_CHARACTERS + 1:
                raise InputError(
                    f"the row on line {self.line} is longer than the limit of "
                    f"{MAX_LINE_CHARACTERS:,} characters; look for an unclosed quote"
                )
            self._row_lines.append(line)
            yield line
            # The list is emptied between rows, so here the reader is still inside a quote.
            if len(self._row_lines) == 1 and self._may_be_text and self._stands_alone(line):
                return

    def _stands_alone(self, line: str) -> bool:
        """Whether a line with an open quote is a whole row, as the next one is."""
        if not self._whole_row(line):
            return False
        if self._has_text_quotes:
            return True
        ahead = zip(range(_LINES_AHEAD), self._lines.ahead(), strict=False)
        following = next((line for _, (line, _) in ahead if line.strip()), None)
        return following is None or bool(self._whole_row(following))

    def _whole_row(self, line: str) -> list[str] | None:
        """A line's cells, with quotes as plain text, if there are numbers where rows have them."""
        delimiter, numeric = self._dialect.delimiter, self._dialect.numeric
        cells = line.rstrip("\n").split(delimiter)
        cells = [cell for cell in cells if cell] if delimiter == " " else cells
        width = len(self._dialect.names)
        if len(cells) < width or any(map(str.strip, cells[width:])):
            return None
        filled = [cells[index] for index in numeric if index < width]
        filled = [cell for cell in filled if not is_missing(cell)]
        # Where quotes may be text, one column of codes that are mostly digits must not decide.
        least = len(filled) // 2 + 1 if self._may_be_text else max(1, len(filled))
        return cells if sum(map(holds_numbers, filled)) >= least else None

    def _as_plain_text(self) -> list[str] | None:
        if not self._may_be_text or len(self._row_lines) != 1 or '"' not in self._row_lines[0]:
            return None
        if cells := self._whole_row(self._row_lines[0]):
            self._has_text_quotes = True
            self._note("reading quotes as plain text (--quotes overrides)")
        return cells

    def _refuse_merged_rows(self) -> None:
        # The lines of a long list may look like rows too, but its first and last do not.
        ends = self._row_lines[0], self._row_lines[-1]
        is_suspect = self._quotes is None and any(map(self._whole_row, ends))
        if is_suspect and sum(map(bool, map(self._whole_row, self._row_lines))) > 1:
            raise InputError(
                f"lines {self.line} to {self._lines.number} are one row if a quote joins them, "
                f"but they look like several; {_IF_TEXT}, or --quotes if they enclose fields"
            )

    def _explain(self, error: csv.Error) -> str:
        if "field limit" in str(error):
            raise InputError(
                f"line {self.line} has a field longer than the limit of "
                f"{MAX_FIELD_CHARACTERS:,} characters; shorten it, or look for an unclosed quote"
            )
        if self._lines.number > self.line:
            # Skipping this row would also skip the good rows inside the quote.
            raise InputError(
                f"line {self.line} opens a quote that is not closed; close it, or {_IF_TEXT}"
            )
        return f'a quote is misplaced; write "" for a quote inside a quoted field, or {_IF_TEXT}'
