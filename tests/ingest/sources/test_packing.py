"""Compressed files, zip archives and .npz files."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest

from kcactors.ingest.problems import InputError
from kcactors.ingest.sources.compression import CHUNK_BYTES, decompress
from tests.ingest.peers import tcp_feed
from tests.ingest.reading import read

TABLE, POINTS = b"x,y\n1.5,2\n3,4\n", [[1.5, 2], [3, 4]]
COMPRESS = {"gzip": gzip.compress, "bzip2": lambda data: bz2.compress(data, 1), "xz": lzma.compress}


def archive(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize("name", COMPRESS)
def test_compressed_parts_may_be_joined_padded_and_cut_anywhere(parse, name):
    content = COMPRESS[name](TABLE[:7]) + bytes(4) + COMPRESS[name](TABLE[7:])
    assert parse(content).points == POINTS
    with tcp_feed(bytes([byte]) for byte in content) as feed:
        assert read(feed).points == POINTS
    with pytest.raises(InputError, match=f"{name} data is cut short"):
        parse(content[:-5])
    with pytest.raises(InputError, match=f"{name} data is damaged"):
        parse(content + b"something else entirely")


@pytest.mark.parametrize("name", COMPRESS)
@pytest.mark.parametrize("size", [3 * CHUNK_BYTES, 3 * CHUNK_BYTES + 1])
def test_output_comes_in_bounded_chunks(name, size):
    chunks = list(decompress(iter([COMPRESS[name](b"1" * size) * 2]), name))
    assert b"".join(chunks) == b"1" * 2 * size
    assert max(map(len, chunks)) == CHUNK_BYTES


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_LZMA])
def test_an_archive_gives_its_one_file_of_data(parse, method):
    extras = {"readme.txt": "Hello", "data/": "", "__MACOSX/data/._NO.txt": "", ".DS_Store": ""}
    assert parse(archive(extras | {"data/NO.txt": TABLE}, method)).points == POINTS


def test_of_several_members_one_must_be_named(parse):
    content = archive({"a.csv": "x\n9\n", "b.csv.gz": gzip.compress(TABLE)})
    with pytest.raises(InputError, match=r"'a\.csv', 'b\.csv\.gz'.*--member"):
        parse(content)
    assert parse(content, member="b.csv.gz").points == POINTS
    with pytest.raises(InputError, match=r"no 'c'; it holds 'a\.csv'"):
        parse(content, member="c")


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("order", "CF")
def test_arrays_of_an_npz_file(parse, save, order):
    array = np.array(POINTS, order=order)
    save(one := io.BytesIO(), array)
    assert parse(one.getvalue()).points == POINTS
    save(two := io.BytesIO(), vectors=array, notes=np.array([{}]))
    assert parse(two.getvalue(), member="vectors").points == POINTS
    with pytest.raises(InputError, match="never loaded"):
        parse(two.getvalue(), member="notes")


def encrypted():
    content = bytearray(archive({"a.csv": TABLE}))
    content[content.index(b"PK\x01\x02") + 8] |= 1
    return bytes(content)


REFUSED = {
    "Excel workbook": archive({"[Content_Types].xml": "", "xl/workbook.xml": ""}),
    "shapefile": archive({"towns.shp": "", "towns.dbf": ""}),
    "no file of data": archive({}),
    "not a zip file": archive({"a.csv": TABLE})[:-30],
    "Bad CRC": archive({"a.csv": TABLE}, zipfile.ZIP_STORED).replace(b"1.5", b"7.5"),
    "it is encrypted": encrypted(),
    "name the archive itself": archive({"a.zip": archive({"a.csv": TABLE})}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_an_archive_that_cannot_be_read_says_why(parse, message):
    with pytest.raises(InputError, match=message):
        parse(REFUSED[message], skip_bad=True)
