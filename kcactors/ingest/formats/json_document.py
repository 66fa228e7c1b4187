"""Stream the records of a JSON array, or the features of a GeoJSON collection, through ijson."""

import contextlib
import decimal
import itertools
import json
import operator
import re
from collections.abc import Iterator
from typing import Any

import ijson

from kcactors.errors import brief
from kcactors.ingest.formats.json_records import nesting_error, table_of_records
from kcactors.ingest.formats.json_wrappers import lists_of_records
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import MAX_LINE_CHARACTERS, MAX_NESTING, InputError, Note, brief_list
from kcactors.ingest.sources.compression import CHUNK_BYTES
from kcactors.ingest.sources.encodings import NOT_UTF8, has_stray_bytes
from kcactors.ingest.sources.lines import END_OF_FILE_MARK, Lines
from kcactors.ingest.table import Table

# A Markdown fence, DOS's end mark, and the separator of RFC 8142's sequences of GeoJSON.
_NOT_JSON = re.compile(f"\n```.*|[{END_OF_FILE_MARK}\x1e]")
# The parser takes only UTF-8, so lone surrogates go through it as private characters. They come
# from escapes, and from bytes that were not UTF-8.
_HIDE = {0xD800 + offset: 0x10F000 + offset for offset in range(0x800)}
_SHOW = {hidden: surrogate for surrogate, hidden in _HIDE.items()}
_ESCAPES = re.compile(
    r"\\\\|\\ud[89ab]\w\w\\ud[c-f]\w\w"
    r"|(?P<unfinished>\\(u(d\w{0,3}(\\(u\w{0,3})?)?)?)?\Z)|\\u(?P<lone>d[89a-f][\da-f]{2})",
    re.IGNORECASE | re.ASCII,
)
_CHARACTERS_AHEAD = MAX_LINE_CHARACTERS // 2  # How much of an object may show where records are.
# Python refuses to convert an integer that is much longer, so none may reach the parser's C code.
_LONG_NUMBER = re.compile(r"(?<!\d)\d{4000}", re.ASCII)


def starts_document(line: str, lines: Lines) -> bool:
    """Whether the coming lines, of which this is the first, are not one record each."""
    if line.startswith("["):
        return re.match(r"\[\s*([\[\]{]|$)", line) is not None
    if len(line) > MAX_LINE_CHARACTERS or line.endswith(("{", "[", ",", ":")):
        return True
    try:
        record = json.loads(line)
        match record:
            case {"type": "FeatureCollection"} | {"features": [{"geometry": _}, *_]}:
                return True
        is_wrapper = bool(lists_of_records(record))
    except (ValueError, RecursionError):
        return re.search(r'"features"\s*:\s*\[\s*\{|"FeatureCollection"', line) is not None
    following = itertools.islice(lines.starts_ahead(), 1, None)
    return is_wrapper and not any(map(str.strip, following))


def read_document(lines: Lines, options: ReadOptions, note: Note) -> Table:
    parser = _Parser(lines, note)
    return table_of_records(
        enumerate(parser.records(options.records), 1), parser, "record", options
    )


class _Parser:
    """Builds one record at a time from ijson's events, and holds the events of one chunk."""

    def __init__(self, lines: Lines, note: Note) -> None:
        self.characters = 0  # Of all the text that ijson has been given.
        self._is_feed, self._note = lines.is_feed, note
        self._count = 0  # Of the records that are complete.
        self._record_start = 0
        self._has_strays = self._has_hidden = False
        self._unfinished_escape = ""
        self._has_found_list = self._is_path_guessed = False
        self._pending: list[tuple[str, Any]] = []  # The next event comes last.
        self._replayed: Iterator[tuple[str, Any]] = iter(())  # Those that `_find_path` has seen.
        self._events = self._parse(lines.rest())

    @property
    def would_wait(self) -> bool:
        return self._is_feed and not (self._pending or operator.length_hint(self._replayed))

    def records(self, path: str | None) -> Iterator[Any]:
        """Several documents may follow one another.

        An object's records are in the list at `path`. With no path, they are its features, or else
        it is one record.
        """
        self._is_path_guessed = not path
        path = path or self._find_path()
        for event, value in self._events:
            if event == "start_array" and not path:
                records = self._items(0)
            elif event == "start_map":
                records = self._listed_at(path, "", 1) if path else self._features()
            elif path:
                raise InputError("the JSON is no object with a list in it; leave out --records")
            else:
                records = iter([value])
            for record in records:
                self._count, self._record_start = self._count + 1, self.characters
                yield record
        if path and not self._has_found_list:
            raise InputError(
                f"--records: there is no list at {brief(path)}; give the keys that lead to one, "
                "joined by dots"
            )

    def _find_path(self) -> str | None:
        """Look through the start of a lone object for its one list of records, and go back."""
        seen, builder, depth = [], ijson.ObjectBuilder(), 0
        is_wrapper = True
        for event, value in self._events:
            seen.append((event, value))
            depth += event.startswith("start_") - event.startswith("end_")
            is_features = depth == 1 and (event, value) == ("map_key", "features")
            if seen[0][0] != "start_map" or is_features or depth > MAX_NESTING:
                is_wrapper = False
                break
            builder.event(event, value)
            if depth == 0 or self.characters > _CHARACTERS_AHEAD:
                break
        paths = lists_of_records(builder.value) if seen and is_wrapper else []
        if paths and depth == 0 and (following := next(self._events, None)):
            seen.append(following)
            paths = []
        self._replayed = iter(seen)
        self._events = itertools.chain(self._replayed, self._events)
        if len(paths) > 1:
            raise InputError(
                f"this JSON object has several lists of records, {brief_list(paths, 12)}; "
                "name one with --records"
            )
        if paths:
            self._note(f"reading the records in {brief(paths[0])} (--records overrides)")
        return paths[0] if paths else None

    def _listed_at(self, path: str, prefix: str, depth: int) -> Iterator[Any]:
        """The items of the list at `path`, from an object that has begun at `prefix`."""
        if depth > MAX_NESTING:
            raise nesting_error(brief(prefix))
        for key in self._keys():
            event, _ = next(self._events)
            if event == "start_array" and prefix + key == path:
                self._has_found_list = True
                yield from self._items(0)
            elif event == "start_map":
                yield from self._listed_at(path, f"{prefix}{key}.", depth + 1)
            elif event == "start_array":
                self._skip_list(prefix + key)

    def _skip_list(self, path: str) -> None:
        """It may be of any length. One that `_find_path` could not see is worth a warning."""
        depth, is_unseen = 1, self._is_path_guessed and self.characters > _CHARACTERS_AHEAD
        while depth:
            event, _ = next(self._events)
            depth += event.startswith("start_") - event.startswith("end_")
            if depth > MAX_NESTING:
                raise nesting_error(brief(path))
            if is_unseen and depth > 1:
                is_unseen = False
                self._note(f"warning: {brief(path)} holds records too; --records chooses the list")
            self._record_start = self.characters

    def _features(self) -> Iterator[Any]:
        members: dict[str, Any] = {}
        is_collection = False
        for key in self._keys():
            event, value = next(self._events)
            if key != "features" or event != "start_array":
                members[key] = self._value(event, value, 1)
                continue
            members[key] = []
            for item in self._items(0):
                if isinstance(item, int | float):  # The features of machine learning are a point.
                    members[key].append(item)
                else:
                    yield item
            is_collection = not members[key]
        if not is_collection:
            yield members

    def _keys(self) -> Iterator[str]:
        for event, key in self._events:
            if event == "end_map":
                return
            yield key.translate(_SHOW) if self._has_hidden else key

    def _items(self, depth: int) -> Iterator[Any]:
        for event, value in self._events:
            if event == "end_array":
                return
            yield self._value(event, value, depth)

    def _value(self, event: str, value: Any, depth: int) -> Any:
        if event == "number":  # ijson's own floats come with a limit of 64 bits on integers.
            return float(value) if type(value) is decimal.Decimal else value
        if event == "string":
            return value.translate(_SHOW) if self._has_hidden else value
        if event not in ("start_map", "start_array"):
            return value
        if depth == MAX_NESTING:
            raise nesting_error(f"record {self._count + 1}")
        if event == "start_array":
            return list(self._items(depth + 1))
        members = {}
        for key in self._keys():
            members[key] = self._value(*next(self._events), depth + 1)
        return members

    def _parse(self, texts: Iterator[str]) -> Iterator[tuple[str, Any]]:
        events = ijson.sendable_list()
        parser = ijson.basic_parse_coro(events, multiple_values=True)
        try:
            for chunk in self._chunks(texts):
                problem = None
                try:
                    parser.send(chunk) if chunk else parser.close()
                except (ijson.JSONError, ValueError, ArithmeticError) as error:
                    problem = error
                # The records before a fault come first, so that the error can say where it is.
                self._pending, events[:] = events[::-1], []
                while self._pending:
                    yield self._pending.pop()
                if problem:
                    raise self._syntax_error(problem) from problem
        finally:
            with contextlib.suppress(ijson.JSONError):
                parser.close()

    def _chunks(self, texts: Iterator[str]) -> Iterator[bytes]:
        """The text in UTF-8, and then one empty chunk."""
        before = ""
        for whole in texts:
            for start in range(0, len(whole), CHUNK_BYTES):
                text = _NOT_JSON.sub(" ", whole[start : start + CHUNK_BYTES])
                self._check_limits(before + text)
                self.characters, before = self.characters + len(text), (before + text)[-4000:]
                if has_stray_bytes(text):
                    self._has_strays = self._has_hidden = True
                    text = text.translate(_HIDE)
                text, self._unfinished_escape = self._unfinished_escape + text, ""
                if text := _ESCAPES.sub(self._hide_escape, text):
                    yield text.encode(errors="replace")
        if self._unfinished_escape:
            yield self._unfinished_escape.encode()
        yield b""

    def _hide_escape(self, match: re.Match[str]) -> str:
        if match["unfinished"]:  # The next chunk may make a pair of it.
            self._unfinished_escape = match[0]
            return ""
        if match["lone"]:
            self._has_hidden = True
            return chr(_HIDE[int(match["lone"], 16)])
        return match[0]

    def _check_limits(self, text: str) -> None:
        if self.characters - self._record_start > MAX_LINE_CHARACTERS:
            raise InputError(
                f"record {self._count + 1} is longer than the limit of {MAX_LINE_CHARACTERS:,} "
                "characters; give an array of records, or a GeoJSON collection of points"
            )
        if _LONG_NUMBER.search(text):
            raise InputError(
                f"after record {self._count} there is a number of 4,000 digits or more; shorten it"
            )

    def _syntax_error(self, error: Exception) -> InputError:
        if self._has_strays:  # Some code pages use a backslash as the second byte of a letter.
            return InputError(f"record {self._count + 1} {NOT_UTF8}")
        cause = " ".join(str(error).replace("(right here) ------^", "").split())
        return InputError(
            f"record {self._count + 1} is not JSON ({cause[:200]}); "
            "correct it, writing null for any NaN, or fetch the file again"
        )
