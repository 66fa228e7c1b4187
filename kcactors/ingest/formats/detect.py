"""Tell a source's format from its content, and open it as a table."""

import contextlib
from collections.abc import Iterator

from kcactors.ingest.formats import npy, parquet
from kcactors.ingest.formats.delimited import read_delimited
from kcactors.ingest.formats.jsonlines import looks_like_json, read_json_lines
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import InputError, Note
from kcactors.ingest.sources.lines import Lines
from kcactors.ingest.sources.streams import Stream
from kcactors.ingest.table import Table

_UNSUPPORTED_FORMATS = {
    b"PK\x03\x04": "a zip archive, such as .xlsx or .npz; unpack it, or save it as CSV or .npy",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"BZh91AY": "compressed with bzip2; pipe it through bzcat",
    b"\xfd7zX": "compressed with xz; pipe it through xzcat",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; pipe it through zstdcat",
    b"\x80\x04\x95": "a pickle, which is never loaded; save the data as CSV or .npy",
    b"\x80\x05\x95": "a pickle, which is never loaded; save the data as CSV or .npy",
}


@contextlib.contextmanager
def open_table(stream: Stream, options: ReadOptions, note: Note) -> Iterator[Table]:
    for magic, what in _UNSUPPORTED_FORMATS.items():
        if stream.head.startswith(magic):
            raise InputError(f"this is {what}")
    if stream.head.startswith(npy.MAGIC):
        yield npy.read_npy(stream)
    elif stream.head.startswith(parquet.MAGIC):
        with parquet.open_parquet(stream) as table:
            yield table
    else:
        lines = Lines(stream, options.encoding)
        lines.skip(options.skip_lines)
        if options.delimiter is None and looks_like_json(lines):
            yield read_json_lines(lines)
        else:
            yield read_delimited(lines, options, note)
