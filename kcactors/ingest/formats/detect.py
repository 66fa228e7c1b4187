"""Tell a source's format from its content, and open it as a table."""

import contextlib
from collections.abc import Iterator

from kcactors.ingest.formats import json_document, json_lines, keyed_text, npy, parquet
from kcactors.ingest.formats.delimited import read_delimited
from kcactors.ingest.formats.foreign import refuse_foreign
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import InputError, Note
from kcactors.ingest.sources.lines import Lines
from kcactors.ingest.sources.streams import Stream
from kcactors.ingest.table import Table


@contextlib.contextmanager
def open_table(stream: Stream, options: ReadOptions, note: Note) -> Iterator[Table]:
    if stream.head.startswith(npy.MAGIC):
        with npy.open_npy(stream) as table:
            yield table
    elif stream.head.startswith(parquet.MAGIC):
        with parquet.open_parquet(stream) as table:
            yield table
    else:
        refuse_foreign(stream.head, options)
        yield _read_text(Lines(stream, options.encoding), options, note)


def _read_text(lines: Lines, options: ReadOptions, note: Note) -> Table:
    lines.skip(options.skip_lines)
    is_undecided = options.delimiter is None
    if is_undecided and options.header is None and (read := keyed_text.find_reader(lines)):
        return read(lines, note)
    start = json_lines.find_start(lines) if is_undecided else None
    if start is None:
        if options.records is not None:
            raise InputError("--records names a list in JSON, and this is not JSON; leave it out")
        return read_delimited(lines, options, note)
    lines_above, first_line = start
    lines.skip(lines_above)
    if options.records is not None or json_document.starts_document(first_line, lines):
        return json_document.read_document(lines, options, note)
    return json_lines.read_json_lines(lines, options)
