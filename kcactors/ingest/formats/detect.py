"""Tell a source's format from its content, and open it as a table.

- CSV, TSV: They may be separated by commas, semicolons, tabs, bars or spaces.
- JSON: It is one array of records, an object that wraps one, or NDJSON with a record to a line. A
  record is an object or an array. `pos.lat` names a nested key, and `coordinates.0` an element.
- GeoJSON: It is a collection in any layout, or one feature to a line.
- `.npy`: It has a row per point, or is a structured array. Pickled objects are refused.
- Parquet, GeoParquet: They need the `parquet` extra.
- FPS: Its columns are `fingerprint` and `id`, and the metric is `tanimoto` unless you name another.
- TSPLIB, OBJ: The points are the nodes' coordinates, or the vertices. In TSPLIB, `--id 1` takes the
  nodes' own numbers.
- gzip, bzip2, xz: They may hold any of the above. Parquet, and an array in Fortran order, are first
  unpacked into `TMPDIR`.
- zip, `.npz`: The one member that holds data is read; a readme or a licence is passed over. If
  there are several, `--member NAME` chooses.

A GeoJSON feature's own id is the column `id`, and a property goes by its name or by
`properties.NAME`. Any other format, such as GPX or a spreadsheet, is refused with a way to convert
it. Standard input, named pipes and sockets are *live*: each record is applied when it arrives, and
they cannot be Parquet, a zip archive or an array in Fortran order.

In a file that is separated by tabs or spaces, a quote is plain text wherever that alone makes whole
rows. The run stops if a quote would merge lines that each look like a row. `1.234` is read as a
decimal unless the file shows otherwise, and ids that look Western as Windows-1252.
"""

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
