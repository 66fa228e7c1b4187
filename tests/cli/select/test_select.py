"""`kcactors select`, and `run --certify`."""

import csv
import os
import re
from pathlib import Path

import numpy as np
import pytest

from kcactors.cli.output.tables import describe_gap
from tests.support import truth


def picked(outcome):
    return [pick["id"] for pick in outcome.json["picks"]]


def test_the_picks_are_those_of_brute_force(cli, points):
    picks, reaches, radius = truth.farthest_first(points, 12, first=5)
    outcome = cli("select points.csv -k 12 --first 5 --json")
    assert picked(outcome) == picks
    assert [pick["distance"] for pick in outcome.json["picks"]] == pytest.approx(
        [None, *reaches[1:]]
    )
    assert (outcome.json["radius"], outcome.json["points"]) == (pytest.approx(radius), 3000)
    assert picked(cli("select points.csv --first 5 --json --radius", radius * 1.000001)) == picks


def test_fixed_points_are_matched_by_name_and_have_no_cap(cli, points):
    owned = np.random.default_rng(1).normal(size=(10_500, 2))
    np.savetxt("owned.csv", owned[:, ::-1], delimiter=",", header="y,x", comments="")
    expected = truth.farthest_first(points, 5, fixed=owned)[0]
    assert picked(cli("select points.csv -k 5 --fixed owned.csv --json")) == expected


def test_moves_deletions_and_bad_rows_count_as_in_run(cli):
    rows = "op,id,x,y\ninsert,a,1,0\ninsert,b,9,9\ninsert,c,0,0\ninsert,d,1,1\n"
    Path("log.csv").write_text(rows + "delete,b,,\nmove,a,-1,0\ndelete,e,,\n")
    assert "zero vector" in cli("select log.csv --id id --metric cosine -k 9", status=2).err
    outcome = cli("select log.csv --id id --metric cosine -k 9 --skip-bad --json")
    assert (picked(outcome), "skipped 2 bad rows" in outcome.err) == (["d", "a"], True)


def test_bits(cli):
    bits = np.random.default_rng(0).random((300, 100)) < 0.2
    np.save("bits.npy", bits.astype(np.uint8))
    expected = truth.farthest_first(bits, 20, "jaccard")[0]
    assert picked(cli("select bits.npy --metric tanimoto -k 20 --json")) == expected


def test_the_output_file_keeps_ids_as_text(cli):
    Path("in.csv").write_text("name,x\n=1+1,0\nb,3\n")
    assert "2 of 2 points" in cli("select in.csv --id name -k 2 --output out.csv").out
    rows = list(csv.reader(Path("out.csv").read_text().splitlines()))
    assert rows == [["id", "distance"], ["'=1+1", ""], ["b", "3.0"]]


def test_an_empty_file_has_no_picks(cli):
    Path("none.csv").write_text("x,y\n")
    assert cli("select none.csv -k 2 --json").json == {"picks": [], "points": 0, "radius": 0}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "give -k or --radius"),
        ("--radius nan", "is not a distance"),
        ("-k 2 --first 3000", "past the last row"),
        ("-k 2 --first 1 --fixed points.csv", "drop --first"),
        ("-k 2 --fixed absent.csv", "no such file"),
        ("-k 2 --output points.csv", "would overwrite the source"),
    ],
)
def test_bad_flags(cli, points, flags, message):
    assert message in cli(f"select points.csv {flags}", status=2).err


def test_run_certifies(cli, points):
    np.save("few.npy", points[:60])
    best = truth.optimum(truth.distances(points[:60], points[:60]), 3)
    result = cli("run few.npy -k 3 --seed 0 --json --certify 10m").json
    assert 0.9 * best < result["lower_bound"] <= best
    assert result["gap"] == pytest.approx(result["radius"] / result["lower_bound"] - 1)
    assert describe_gap(result["gap"]) in cli("run few.npy -k 3 --seed 0 --certify 10m").out


def test_a_gap_is_rounded_up():
    said = [describe_gap(gap).removesuffix(" of the best possible") for gap in (1e-9, 0.0301, 1.2)]
    assert said == ["within 0.1%", "within 4%", "within 120%"]


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
@pytest.mark.parametrize("command", ["select", "run --certify 0.2"])
def test_a_terminal_shows_progress(spawn, points, tmp_path, command):
    ours, theirs = os.openpty()
    process = spawn(command, tmp_path / "points.csv", "-k", 9, stderr=theirs)
    os.close(theirs)
    shown = b""
    with open(ours, "rb", buffering=0) as terminal, pytest.raises(OSError):  # noqa: PT011, PT012
        while chunk := terminal.read(4096):
            shown += chunk
        raise OSError
    assert process.wait() == 0
    assert re.search(rb"(select|certify)[^\r]*100%", shown)
