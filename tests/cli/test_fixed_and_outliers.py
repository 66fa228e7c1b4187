"""`--fixed`, `--outliers` and `--plot`, and centers that follow their ids."""

import csv
import json
import sys
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest

from kcactors import KCenter
from kcactors.cli.main import build_parser
from kcactors.cli.options.engine_flags import engine_options
from kcactors.options import check_options
from tests.support.truth import distances


def served(flags):
    return engine_options(build_parser().parse_args(["serve", *flags.split()]))


def fixed_of(cli, content, flags="", source="x,y\n1,2\n"):
    Path("fixed").write_text(content)
    Path("source").write_text(source)
    centers = cli(f"run source -k 1 --fixed fixed --json {flags}").json["centers"]
    return {center["id"]: center["point"] for center in centers if center["fixed"]}


@pytest.mark.parametrize(
    ("text", "value"), [("20", 20), ("0", 0), ("1%", 0.01), ("0.7%", 0.007), ("1e-2", 0.01)]
)
def test_outliers_are_a_count_or_a_share(text, value):
    found = served(f"--outliers {text}")["outliers"]
    assert (found, type(found)) == (value, type(value))


@pytest.mark.parametrize("text", ["50%", "0.5", "2.0", "-1", "nan", "%", "1,5%"])
def test_other_outliers_are_refused(cli, text):
    assert f"{text!r} is neither" in cli(f"run none -k 1 --outliers={text}", status=2).err


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("id,Y,size,X\na,4,9,3\n", {"a": [3, 4]}),
        ("town,depot_id,x,y\nOslo,a,3,4\n", {"a": [3, 4]}),
        ("x,y,depot\n3,4,a\n5,6,b\n", {"a": [3, 4], "b": [5, 6]}),
        ("kind,x,y\na,3,4\na,5,6\n", {"fixed-0": [3, 4], "fixed-1": [5, 6]}),
        ("a,3,4\nb,5,6\n", {"a": [3, 4], "b": [5, 6]}),
        ("3,4\n", {"fixed-0": [3, 4]}),
        ("east,north\n3,4\n", {"fixed-0": [3, 4]}),
        ('{"id": 0, "point": [3, 4]}\n', {"fixed-0": [3, 4]}),
        ("id,x,y\n0,3,4\n", {"fixed-0": [3, 4]}),
    ],
)
def test_ids_and_coordinates_are_found(cli, content, expected):
    assert fixed_of(cli, content) == expected


def test_the_sources_flags_name_the_columns(cli):
    found = fixed_of(cli, "x,y,van\n3,4,7\n", "--id van --columns y,x", "van,x,y\n1,1,2\n")
    assert found == {"7": [4, 3]}
    line = '{"id": "%s", "at": [10, 60]}\n'
    flags = "--metric haversine --columns at.1,at.0"
    assert fixed_of(cli, line % "a", flags, line % "b") == {"a": [60, 10]}


def test_places_are_matched_by_latitude_and_longitude(cli):
    content = "name,Longitude,Latitude\nOslo,10,60\n"
    assert fixed_of(cli, content, "--metric haversine", "lat,lng\n1,2\n") == {"Oslo": [60, 10]}
    # A server may know its metric only from its state folder.
    fixed = served("--fixed fixed")["fixed"]
    assert check_options(1, metric="haversine", fixed=fixed).fixed.points.tolist() == [[60, 10]]


def test_binary_formats_are_read(cli):
    np.save("fixed.npy", [[3.0, 4.0]])
    pd.DataFrame({"id": [7], "x": [3.0], "y": [4.0]}).to_parquet("fixed.parquet")
    for name, center in (("fixed.npy", "fixed-0"), ("fixed.parquet", 7)):
        fixed = check_options(1, fixed=served(f"--fixed {name}")["fixed"]).fixed
        assert (fixed.ids, fixed.points.tolist()) == ((center,), [[3, 4]])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no centers"),
        ("id,x,y\n", "no centers"),
        ("id,x,y\na,1,2\nb,3,oops\n", "line 3, column 'y': 'oops'"),
        ("id,x,y\na,1,2\na,3,4\n", "line 3: the id 'a' is repeated"),
        ("1,2,3\n", "3 coordinates, and the points have 2"),
        ("y,z\n1,2\n", "no column 'x'"),
        ("x;y\n1,234;5\n", "ambiguous"),
        ("x,y\n1e300,2\n", "the fixed center 'fixed-0'"),
        pytest.param("1,2\n" * 10_000, "at most 9,999", id="too many"),
        (None, "no such file"),
    ],
)
def test_a_bad_file_is_named(cli, content, words):
    Path("source").write_text("x,y\n1,2\n")
    if content is not None:
        Path("depots").write_text(content)
    error = cli("run source -k 1 --fixed depots --skip-bad", status=2).err.splitlines()[-1]
    assert words in error
    # The flags for reading would not help, since they apply only to the source.
    assert error.startswith("kcactors: error: --fixed depots: ")
    assert error.count("--") == 1


@pytest.mark.parametrize("command", ["run", "profile"])
def test_a_row_with_a_fixed_id_is_bad_and_evicts_nothing(cli, command):
    Path("fixed").write_text("id,x\nd,0\n")
    Path("source").write_text("id,x\na,5\nd,6\n")
    line = f"{command} source -k 1 --id id --window 1 --fixed fixed --json"
    assert "line 3: the id 'd' is that of a center in --fixed" in cli(line, status=2).err
    found = cli(f"{line} --skip-bad").json
    assert ([center["id"] for center in found["centers"]], found["skipped"]) == (["d", "a"], 1)


def test_the_outputs_agree_with_brute_force(cli):
    points = np.r_[np.random.default_rng(0).normal(size=(197, 2)), [(90, 0), (0, 70), (-80, 5)]]
    np.savetxt("source", points, delimiter=",")
    Path("fixed").write_text("id,x,y\n=d,0,0\n")
    line = "run source -k 2 --seed 0 --fixed fixed --outliers 1.5% --labels labels.csv"
    *changes, found = map(json.loads, cli(f"{line} --json --changes").out.splitlines())
    assert changes[0] == {"update": 0, "added": ["=d"], "removed": [], "points": [[0, 0]]}
    assert [center["fixed"] for center in found["centers"]] == [True, False, False]
    table = distances(points, np.array([center["point"] for center in found["centers"]]))
    radius = np.sort(table.min(axis=1))[-4]
    assert (found["radius"], found["outliers"]) == (pytest.approx(radius), 3)
    names = ["'=d", *(str(center["id"]) for center in found["centers"][1:])]
    expected = [
        ("", "") if row.min() > radius else (names[row.argmin()], json.dumps(not row.argmin()))
        for row in table
    ]
    rows = csv.DictReader(Path("labels.csv").read_text().splitlines())
    assert [(row["center"], row["fixed"]) for row in rows] == expected


@pytest.mark.parametrize("options", [{}, {"outliers": 3, "fixed": {"d": (0.5, 0.5)}}])
def test_centers_follow_their_ids_as_in_the_library(cli, options):
    random = np.random.default_rng(0)
    homes, vans = random.random((60, 2)), list(range(60)) * 4
    points = homes[vans] + random.normal(0, 1e-6, (240, 2)) * (np.arange(240) % 7 > 0)[:, None]
    ids = [f"v{van}" for van in vans]
    pd.DataFrame({"id": ids, "x": points[:, 0], "y": points[:, 1]}).to_csv("source", index=False)
    Path("fixed").write_text("id,x,y\nd,0.5,0.5\n")
    model = KCenter(4, seed=0, **options)
    model.upsert_many(ids, points)
    flags = "source -k 4 --id id --seed 0 --json" + " --outliers 3 --fixed fixed" * bool(options)
    ran, profiled = cli(f"run {flags}").json, cli(f"profile {flags}").json
    assert [center["id"] for center in ran["centers"]] == list(model.solution().ids)
    assert (profiled["centers"], profiled.get("outliers")) == (ran["centers"], ran.get("outliers"))
    stats, work = model.stats(), sum(attrs.astuple(model.work_done()))
    assert (profiled["updates"], profiled["center_changes"]) == (420, stats.swaps)
    assert profiled["work"]["max"] == stats.max_work
    assert profiled["work"]["mean"] == pytest.approx(work / 420)
    # The limit falls between the halves of the first move.
    assert cli(f"profile {flags} --updates 61").json["updates"] == 62


def test_an_adversary_takes_both_flags(cli):
    Path("fixed").write_text("0.5,0.5\n")
    line = "profile adversary:center -k 3 --points 200 --updates 50 --fixed fixed --outliers 2"
    assert all(words in cli(line).out for words in ("3 chosen, 1 fixed", "2 points beyond"))


def test_a_plot_is_written_with_the_sources_names(cli):
    Path("source").write_text("id,east,$north$\n$\\bad$,1,2\nb,3,4\n")
    cli("run source -k 2 --id id --plot out.svg")
    # Matplotlib puts each text in a comment.
    assert all(f"<!-- {text} -->" in Path("out.svg").read_text() for text in ("east", "$\\bad$"))


def test_a_plot_that_cannot_be_written_is_refused_first(cli, monkeypatch):
    Path("in.png").write_text("1,2\n")
    assert "no known format" in cli("run none -k 1 --plot out.txt", status=2).err
    assert "no folder" in cli("demo --plot none/out.png", status=2).err
    assert (
        "overwrite the file of" in cli("run none -k 1 --fixed in.png --plot in.png", status=2).err
    )
    assert "both be standard input" in cli("run - -k 1 --fixed -", status=2).err
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install '.[plot]'" in cli("run none -k 1 --plot out.png", status=2).err
