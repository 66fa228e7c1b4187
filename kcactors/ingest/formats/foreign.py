"""Recognise the formats that are not read, so that none is mistaken for a table of text."""

import re

from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import InputError
from kcactors.ingest.sources.encodings import choose_encoding

_EXPORT = "export the points as CSV, Parquet or .npy"
_OGR = "convert it to GeoJSON, as with ogr2ogr"
_BINARY = {
    rb"PK(\x03\x04|\x05\x06)": "a zip archive, which keeps its index at the end; "
    "name the archive itself, unpacked from any other",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd; pipe it through zstdcat",
    rb"\x04\x22\x4d\x18": "compressed with lz4; pipe it through lz4cat",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive; unpack it",
    rb"(?s).{257}ustar": "a tar archive; unpack it, or pipe one member through tar -xO",
    rb"\x80[\x04\x05]\x95|\x80[\x02\x03][c\]}(]": "a pickle, which is never loaded; "
    "save the data as CSV or .npy",
    rb"ARROW1\0\0|FEA1\0": "a Feather (Arrow) file; write it as Parquet, as with pandas",
    rb"(?s)SQLite format 3\0.{52}GPKG": f"a GeoPackage; {_OGR}",
    rb"SQLite format 3\0": "a SQLite database; pipe a query through sqlite3 -csv -header",
    rb"\x89HDF|CDF[\x01\x02\x05]": f"an HDF5 or NetCDF file; {_EXPORT}",
    rb"MATLAB \d\.\d MAT-file": f"a MATLAB file; {_EXPORT}",
    rb"LASF(?s:.{0,24})\0": f"a LAS point cloud; {_EXPORT}",
    rb"ply\r?\nformat binary": f"a PLY file; {_EXPORT}",
    rb"\0\0\x27\x0a": f"a shapefile; {_OGR}",
    rb"%PDF-": f"a PDF document; {_EXPORT}",
}
_MARKUP = {
    r"(?s)(?=<).*<gpx[\s>]": f"a GPX file; {_OGR}",
    r"(?s)(?=<).*<kml[\s>]": f"a KML file; {_OGR}",
    r"(?i)<!doctype html|<html": "a web page; download the raw file that it shows or links to",
    # A table may have a comment above it, or names in angle brackets, but it closes no tag.
    r"(?s)<\?xml|(?=.*(</|/>))<(!--|[\w:.-]+(\s+[\w:.-]+=[\"']|>\s*<))": f"an XML file; {_EXPORT}",
    r"version https://git-lfs": "a pointer of Git LFS; fetch the file with git lfs pull",
}
# Below its own header each of these has a table, which a user may ask for by position.
_HEADED_TABLES = {
    r"ply\s+format ": "a PLY file",
    r"# \.PCD|VERSION \.?[\d.]+\s+FIELDS ": "a PCD point cloud",
    r"(?s)[A-Z_]+\s*:.*\nEDGE_WEIGHT_SECTION": "a TSPLIB file of distances, with no coordinates",
    r"(?i)(%.*+\s++)*+@relation\s": "an ARFF file",
    r"%%MatrixMarket": "a Matrix Market file",
    r"# vtk DataFile": "a VTK file",
}
# A receiver may have been joined in mid-sentence.
_NMEA = re.compile(r"(.*\n)?(\\[^\\\n]*\\)?[!$][A-Z]{5},.*\*[0-9A-F]{2}\b")
_SAMPLE_BYTES = 4096
# Tabs, line ends, escapes, DOS's end mark and the separators of records all occur in text.
_CONTROLS = re.compile("[\x01-\x08\x0e-\x19\x7f]")
_MOST_CONTROLS, _MOST_ZEROS = 0.02, 0.25  # Random bytes have 8% of those controls.


def refuse_foreign(head: bytes, options: ReadOptions) -> None:
    """Raise if a source that starts with `head` is neither JSON nor a table of text."""
    head = head[:_SAMPLE_BYTES]
    for signature, what in _BINARY.items():
        if re.match(signature, head):
            raise InputError(f"this is {what}")
    text = head.decode(choose_encoding(head, options.encoding) or "utf-8", "replace")
    is_said_to_be_text = options.encoding or not (options.delimiter or " ").isprintable()
    if not is_said_to_be_text and _is_binary(text):
        raise InputError(
            f"this is binary, in a format that is not known; {_EXPORT}, "
            "or name its --encoding if it is text"
        )
    if not options.skip_lines:
        _refuse_foreign_text(text.lstrip("\ufeff \t\r\n"), options)


def _is_binary(text: str) -> bool:
    controls, zeros = len(_CONTROLS.findall(text)), text.count("\0")
    # Controls alone may be a column's values. The last letter may have been cut in half.
    is_garbled = zeros > 0 or "\ufffd" in text[:-1] or "\n" not in text
    has_controls = controls > max(1, _MOST_CONTROLS * len(text))
    return (has_controls and is_garbled) or zeros > _MOST_ZEROS * len(text)


def _refuse_foreign_text(text: str, options: ReadOptions) -> None:
    for signature, what in _MARKUP.items():
        if re.match(signature, text):
            raise InputError(f"this is {what}")
    if options.columns and re.fullmatch(r"[\d-]+", "".join(options.columns)):
        return
    if _NMEA.match(text):
        raise InputError(
            "this is NMEA, which is not decoded; pipe it through a decoder such as gpsdecode"
        )
    for signature, what in _HEADED_TABLES.items():
        if re.match(signature, text):
            raise InputError(
                f"this is {what}; {_EXPORT}, or pass over its header with --skip-lines"
            )
