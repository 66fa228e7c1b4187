"""A format that is not read is named, or called binary."""

import gzip
import io
import pickle
import sqlite3
import tarfile

import numpy as np
import pandas as pd
import pytest
import scipy.io

from kcactors.ingest.problems import InputError

VECTORS = np.random.default_rng(0).normal(size=(20, 8)).astype("f4")
PLY = "ply\nformat ascii 1.0\nelement vertex 2\nproperty float x\nend_header\n1.5 2 3\n4 5 6\n"
TSP = "NAME : two\nTYPE : TSP\nNODE_COORD_SECTION\n1 5.5 7\n2 2.5 1\nEOF\n"


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def tar(buffer):
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("points.csv"))


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("CREATE TABLE points (x, y)")
    content = connection.serialize()
    connection.close()
    return content


FILES = [
    ("Feather", written(pd.DataFrame({"x": [1.0]}).to_feather)),
    ("SQLite", database()),
    ("tar archive", written(tar)),
    ("MATLAB", written(lambda buffer: scipy.io.savemat(buffer, {"x": VECTORS}))),
    ("Matrix Market", written(lambda buffer: scipy.io.mmwrite(buffer, VECTORS))),
    *(("pickle", pickle.dumps([[1.0, 2.0]], protocol)) for protocol in range(2, 6)),
    ("binary", VECTORS.tobytes()),
    ("binary", np.arange(100).tobytes()),
    ("binary", b"20 8\n" + b"".join(b"word " + row.tobytes() for row in VECTORS)),
    ("PLY", PLY.encode()),
    ("TSPLIB", TSP.replace("NODE_COORD", "EDGE_WEIGHT").encode()),
    ("ARFF", b"% A comment\n\n@RELATION iris\n@DATA\n1,2\n"),
    ("GPX", '<?xml version="1.0"?>\n<gpx>\n<wpt lat="1" lon="2"/>'.encode("utf-16")),
    ("XML", b"<points>\n<x>1</x>"),
    ("web page", b"\n<!DOCTYPE html>\n<p>1,2"),
]


@pytest.mark.parametrize(("name", "content"), FILES, ids=[name for name, _ in FILES])
def test_it_is_never_parsed_as_a_table(parse, name, content):
    for saved in (content, gzip.compress(content)):
        with pytest.raises(InputError, match=f"this is .*{name}.*; "):
            parse(saved, skip_bad=True)


def test_the_table_below_a_foreign_header_can_be_asked_for(parse):
    assert parse(PLY, skip_lines=5).points == [[1.5, 2, 3], [4, 5, 6]]
    assert parse(TSP, columns="2,3", skip_bad=True).points == [[5.5, 7], [2.5, 1]]


def test_text_may_have_some_control_characters(parse):
    assert parse("id,x,y\na\0\0,1.5,2\n\x1b[1m\x07,3,4\n").points == [[1.5, 2], [3, 4]]
    assert parse("1\x012\n3\x014\n", delimiter="\x01").points == [[1, 2], [3, 4]]
