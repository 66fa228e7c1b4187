"""FPS, TSPLIB, OBJ and strings of bits."""

import numpy as np
import pytest

from kcactors.ingest.problems import InputError
from tests.ingest.reading import read
from tests.support.data import real_data


def test_fps_has_bit_0_in_the_low_end_of_its_first_byte(parse):
    result = parse("#FPS1\n#num_bits=10\n0102\tfirst\textra\n8001\t007\n", id="id", metric=None)
    assert [np.flatnonzero(point).tolist() for point in result.points] == [[0, 9], [7, 8]]
    assert (result.ids, len(result.points[0])) == (["first", "007"], 10)
    assert "measuring by jaccard" in result.notes[0]


@pytest.mark.parametrize(("line", "fault"), [("0g00", "hexadecimal"), ("01", "has 8 bits")])
def test_a_bad_fingerprint_is_a_bad_row(parse, line, fault):
    text = f"#FPS1\n#num_bits=16\n0100\ta\n{line}\tb\n"
    with pytest.raises(InputError, match=f"line 4: .*{fault}"):
        parse(text)
    assert parse(text, skip_bad=True).skipped == 1


@pytest.mark.parametrize("length", [3, 166, 2048])
@pytest.mark.parametrize("template", ["{}", "m,{}", '{{"n": 7, "fp": "{}"}}'])
@pytest.mark.parametrize("metric", ["jaccard", "hamming"])
def test_strings_of_bits_are_points_under_a_metric_of_bits(parse, length, template, metric):
    bits = np.random.default_rng(0).integers(2, size=(5, length))
    text = "".join(template.format("".join(map(str, row))) + "\n" for row in bits)
    assert parse(text, metric=metric).points == bits.tolist()


def test_a_string_of_bits_that_is_read_as_a_number_gets_a_warning(parse):
    assert "--metric tanimoto" in parse("fp\n01100000\n00000111\n", metric=None).notes[0]


@pytest.mark.parametrize("ending", ["EOF\n", "", "DEMAND_SECTION\n1 0\n2 30\nEOF\n"])
def test_tsplib_needs_no_flag(parse, ending):
    text = "NAME: a\nCOMMENT : 2 holes\nNODE_COORD_SECTION\n 1 4.5e+02 7\n 2 8 9\n" + ending
    assert parse(text).points == [[450, 7], [8, 9]]
    assert parse(text, id="1").ids == ["1", "2"]
    assert "'GEO'" in parse(f"EDGE_WEIGHT_TYPE: GEO\n{text}").notes[0]


def test_the_published_tsplib_files():
    paths = sorted(real_data("instances").glob("*.tsp"))
    assert len(paths) == 8
    for path in paths:
        section = path.read_text().partition("NODE_COORD_SECTION")[2].replace("EOF", "")
        assert read(path).points == np.array(section.split(), float).reshape(-1, 3)[:, 1:].tolist()


@pytest.mark.parametrize("head", ["", "# A b c d\n#\nmtllib a.mtl\no thing\n"])
def test_only_the_vertices_of_an_obj_file_are_points(parse, head):
    text = head + "v 0 0 1.5\nvn 0 1 0\nv 1 2 3\n" * 150 + "f 1 2 3\nf 1/1 2/2 3/3\n"
    assert parse(text).points == [[0, 0, 1.5], [1, 2, 3]] * 150


def test_word_vectors_may_start_with_v(parse):
    assert parse("v 1 2 3\nf 4 5 6\nthe 7 8 9\n").points == [[1, 2, 3], [4, 5, 6], [7, 8, 9]]
