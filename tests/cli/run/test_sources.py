"""Several sources in one run, and files in the shapes of public ones."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from tests.ingest.peers import tcp_feed
from tests.support.data import real_data


def write(**files):
    for name, text in files.items():
        Path(name).write_text(text)


def points_by_id(outcome):
    return {center["id"]: center["point"] for center in outcome.json["centers"]}


def test_each_source_has_its_own_header_and_row_numbers_run_on(cli):
    write(a="y,x\n1,2\n", b="x;mass;y\n4;9;3\n", empty="", c='{"x": 6, "y": 5}', d="7,8\n")
    outcome = cli("run a b empty c d -k 9 --json")
    assert points_by_id(outcome) == {0: [1, 2], 1: [3, 4], 2: [5, 6], 3: [7, 8]}
    assert cli("profile a b -k 9 --json").json["points"] == 2


def test_places_keep_their_order_from_source_to_source(cli):
    write(a="lon,lat\n10,60\n", b="11,61\n", c="at\nPOINT (12 62)\n")
    outcome = cli("run a b c -k 3 --metric haversine --json")
    assert points_by_id(outcome) == {0: [60, 10], 1: [61, 11], 2: [62, 12]}


def test_files_are_sorted_by_time_together_and_a_feed_follows_them(cli):
    write(
        a="id,t,x\nv,30,1\nw,10,2\n", b="id,t,x\nv,20,3\nw,40,4\nu,5,0\n", c="op,id,t,x\nd,u,6,\n"
    )
    with tcp_feed([b"id,t,x\nz,1,5\n"]) as feed:
        outcome = cli("run a b c", feed, "-k9", "--id=id", "--time=t", "--json")
    assert points_by_id(outcome) == {"v": [1], "w": [4], "z": [5]}


@pytest.mark.parametrize("flags", ["", "--time t"])
def test_a_bad_row_names_its_own_source(cli, flags):
    write(a="t,x\n1,1\n2,2\n", b="t,x\n4,3\n3,1e200\n", c="t,x\n5,1\n")
    assert "error: b: line 3" in cli(f"run a b c -k 1 --columns x {flags}", status=2).err
    assert "in b: line 3" in cli(f"run a b c -k 1 --columns x --skip-bad {flags}").err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run a other", "other: there is no column 'y', which the first source has"),
        ("run a wide", "wide: its points have 3 coordinates"),
        ("run a missing --changes", "missing: No such file"),
        ("run a wide --labels wide", "would overwrite the source"),
        ("profile a adversary:center", "give no other source"),
    ],
)
def test_sources_that_do_not_go_together(cli, line, message):
    write(a="x,y\n1,2\n", other="x,z\n1,2\n", wide="1,2,3\n")
    outcome = cli(line, "-k1", status=2)
    assert message in outcome.err
    assert outcome.out == ""


@pytest.mark.parametrize("text", ["x\nbad\n", "x\n1e200\n", '{"x": 1\n'])
@pytest.mark.parametrize("command", ["run", "profile"])
def test_a_run_in_which_every_row_was_skipped_fails(cli, command, text):
    write(a=text)
    outcome = cli(f"{command} a -k 1 --metric l2 --columns x --skip-bad --json", status=2)
    assert "every row was bad" in outcome.err
    assert outcome.out == ""


def test_geojson_serves_as_fixed_centers_and_prints_named_axes(cli):
    point = '{"type": "Point", "coordinates": [10, 60]}'
    write(
        depots=f'{{"type": "Feature", "properties": {{"name": "Oslo"}}, "geometry": {point}}}',
        vans="at\nPOINT (5 61)\n",
    )
    lines = cli("run vans -k 1 --metric haversine --fixed depots").out.splitlines()
    assert lines[0].split() == ["center", "kind", "latitude", "longitude"]
    assert [line.split()[2:] for line in lines[2:4]] == [["60", "10"], ["61", "5"]]
    assert lines[2].startswith("Oslo")


PLACES = """geonames_quote.txt,--columns=4-5 quotes_swallow.tsv features.geojsonl records.json
features.geojsonl,--columns=geometry.coordinates collection_minified.geojson reclat.csv wkt.csv
collection_pretty.geojson collection_usgs.geojson lon_first.csv,--columns=2-3 latlon_pair.csv
geo_wkb.parquet geo_struct.parquet level1.csv.bz2 plain.csv.xz plain.csv.zip joined.csv"""
VECTORS = """glove_quote.txt w2v_quotes_swallow.txt w2v_header.vec embedding_list.csv
embedding_numpy.csv vectors.npz"""
REFUSED = """airports.dat six_bare.tsp reclat.csv cloud.ply track.gpx plain.feather plain.sqlite
plain.tar.gz vectors.fvecs"""


def test_files_in_the_shapes_of_public_ones(cli):
    folder = real_data("files")
    with open(folder / "plain.csv") as file:
        places = [[float(row["lat"]), float(row["lon"])] for row in csv.DictReader(file)]
    vectors = np.load(folder / "vectors.npz")["x"]
    for cases, metric, truth in ((PLACES, "haversine", places), (VECTORS, "cosine", vectors)):
        for name, *flags in (case.split(",") for case in cases.split()):
            outcome = cli(f"run -k 9 --json --metric {metric}", folder / name, *flags)
            found = list(points_by_id(outcome).values())
            assert len(found) == 6, name
            assert cdist(truth, found).min(axis=1).max() < 1e-6, name
    for name in REFUSED.split():
        err = cli("run -k 3 --metric euclidean", folder / name, status=2).err
        assert "this is " in err or "--columns" in err, name


def test_a_backlog_on_a_feed_does_not_move_its_id_back(cli):
    with tcp_feed([b"id,t,x\nvan,500,1\nvan,10,2\nbus,20,3\n"]) as feed:
        outcome = cli("run", feed, "-k9", "--id=id", "--time=t", "--max-age=1000", "--json")
    assert (points_by_id(outcome), outcome.json["late"]) == ({"van": [1], "bus": [3]}, 1)
    assert "after a newer one" in outcome.err
