"""Tables as people save them."""

import gzip
import unicodedata

import pytest

from kcactors.ingest.problems import InputError

CLEAN = "id,lat,lon\n007,59.91,10.75\nTromsø,69.65,18.96\nb,-33.5,151\n"
IDS = ["007", "Tromsø", "b"]
POINTS = [[59.91, 10.75], [69.65, 18.96], [-33.5, 151]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER, BODY = CLEAN.split("\n", 1)

FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le")},
    **{name: CLEAN.encode(name) for name in ("utf-32", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "excel unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "sep line": "sep=;\n" + EUROPEAN,
    "title": "Stations, 2024\n\n" + CLEAN,
    "padded title": "Stations;;\n;;\n" + EUROPEAN,
    "metadata": "Exported,2024-01-31\nRows,3\n" + CLEAN,
    "group names": ",place,place\n" + CLEAN,
    "comments": "# made by a logger\n# " + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n  \n,,\n"),
    "header case and spaces": " ID , Lat,LON \n" + BODY,
    "padded cells": CLEAN.replace(",", " , "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "typographic minus": CLEAN.replace("-", "−"),
    "exponents": CLEAN.replace("59.91", "5.991E+01"),
    "repeated header": CLEAN.replace("b,", f"\ufeff{HEADER}\nb,"),
    "repeated header, retyped": CLEAN.replace("b,", "ID , Lat,LON\nb,"),
    "nameless last column": HEADER + ",\n" + BODY.replace("\n", ",0\n"),
    "gzip": gzip.compress(CLEAN.encode()),
    "joined gzip": gzip.compress(CLEAN[:20].encode()) + gzip.compress(CLEAN[20:].encode()),
}


@pytest.mark.parametrize("options", [{"columns": "lat,lon"}, {"metric": "haversine"}, {}], ids=str)
@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_like_the_clean_file(parse, form, options):
    result = parse(FORMS[form], id="id", **options)
    assert (result.ids, result.points) == (IDS, POINTS)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_understood_without_any_flag(parse, form):
    result = parse(FORMS[form])
    assert (result.ids, result.points) == ([0, 1, 2], POINTS)
    assert any("as coordinates" in note and "lat" in note.lower() for note in result.notes)


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2\n3,4\n",
        "1,5;2\n3;4\n",
        "1,5 2,0\n3,0 4,0\n",
        "1.5, 2\n3, 4\n",
        " 1.5  2\n 3  4\n",
        "# log\n1.5\t2\n3\t4",
    ],
)
def test_a_table_without_a_header_keeps_its_first_row(parse, text):
    assert parse(text).points == [[1.5, 2], [3, 4]]


def test_quoted_fields_hold_delimiters_quotes_and_line_breaks(parse):
    text = 'id,x\n"a,b",1\n"say ""hi""",2\n"two\nlines",3\n'
    assert parse(text, id="id").ids == ["a,b", 'say "hi"', "two\nlines"]
    with pytest.raises(InputError, match="line 6, column 'x': 'oops'"):
        parse(text + "c,oops\n", id="id")


def test_accents_match_however_they_are_stored(parse):
    assert parse(unicodedata.normalize("NFD", "id,x\nSão,1\n"), id="id").ids == ["São"]


def test_a_guessed_code_page_is_announced(parse):
    assert any("Windows-1252" in note for note in parse(FORMS["cp1252"], id="id").notes)


@pytest.mark.parametrize(
    ("name", "page"), [("Москва", "cp1251"), ("北京", "gbk"), ("東京", "cp932")]
)
def test_other_code_pages_are_asked_for_only_where_they_matter(parse, name, page):
    content = f"id,x\n{name},1\n".encode(page)
    with pytest.raises(InputError, match=r"line 2.*--encoding"):
        parse(content, id="id", skip_bad=True)
    assert parse(content, id="id", encoding=page).ids == [name]
    assert parse(content, columns="x").points == [[1]]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234", "2.5"], [1234, 2.5]),
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["1\u00a0234,5", "１２"], [1234.5, 12]),
        (["1.234", "5.678"], [1.234, 5.678]),
        (["1,234"] * 2500 + ["0,5"], [1.234] * 2500 + [0.5]),
    ],
)
def test_the_file_settles_its_decimal_mark(parse, cells, values):
    result = parse("name;x\n" + "".join(f"a;{cell}\n" for cell in cells))
    assert result.points == [[value] for value in values]


@pytest.mark.parametrize(
    ("text", "message", "flags", "points"),
    [
        ("x;y\n1,234;5\n", "line 2.*'1,234'.*--decimal", {"decimal": ","}, [[1.234, 5]]),
        ('x,y\n"1,234",5\n', "line 2.*'1,234'.*--decimal", {"decimal": "."}, [[1234, 5]]),
        ("x\n1,5\n2,5\n", "--delimiter", {"delimiter": ";"}, [[1.5], [2.5]]),
        ("Survey\n1,5\n2,5\n", "--skip-lines 1", {"skip_lines": 1}, [[1, 5], [2, 5]]),
        ("0,1\n0.5,2.5\n", "--header", {"header": True}, [[0.5, 2.5]]),
        ("0,1\n0.5,2.5\n", "--no-header", {"header": False}, [[0, 1], [0.5, 2.5]]),
        ("lat,lon,mag\n1,2,3\n", "--metric haversine", {"metric": "haversine"}, [[1, 2]]),
    ],
)
def test_an_ambiguity_names_the_flag_that_settles_it(parse, text, message, flags, points):
    with pytest.raises(InputError, match=message):
        parse(text, skip_bad=True)
    assert parse(text, **flags).points == points


@pytest.mark.parametrize(
    ("row", "message"),
    [
        *((f"c,1,{v}", f"column 'y': '{v}' is not") for v in ("NA", "nan", "inf", "1_0", "1e999")),
        ("c,1,10²", "column 'y': '10²' is not a number"),
        ("c,,2", "column 'x': '' is empty"),
        (",1,2", "column 'id': '' is empty"),
        ('c,"1,5",2', "column 'x': '1,5' does not fit the decimal mark"),
        ("c,1", "'c,1' has 2 fields"),
        ("c,1,2,3", "'c,1,2,3' has 4 fields"),
        ('"c"d,1,2', "a quote is misplaced"),
    ],
)
def test_a_bad_row_is_named_or_skipped(parse, row, message):
    text = f"id,x,y\na,1.5,2\n\n{row}\nb,3,4\n"
    with pytest.raises(InputError, match=f"line 4[,:] {message}.*--skip-bad"):
        parse(text, id="id")
    result = parse(text, id="id", skip_bad=True)
    assert (result.ids, result.points, result.skipped) == (["a", "b"], [[1.5, 2], [3, 4]], 1)


@pytest.mark.parametrize("first", ["m,m", "oops,2", "1", "1,2,3"])
def test_a_bad_first_row_is_not_taken_for_a_title(parse, first):
    with pytest.raises(InputError, match="line 2"):
        parse(f"x,y\n{first}\n3,4\n5,6\n7,8\n")


def test_row_numbers_count_skipped_rows_but_not_blank_ones(parse):
    assert parse("x\n1\n\nbad\n3\n", skip_bad=True).ids == [0, 2]


def test_a_row_of_totals_is_not_a_point(parse):
    with pytest.raises(InputError, match="line 4: 'Total' starts a row of totals"):
        parse("id,x\na,1\nb,2\nTotal,3\n")
    assert parse("id,x\nTotal,1\nb,2\n", id="id").ids == ["Total", "b"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("lat,lon\n95,0\n", {"metric": "haversine"}, "line 2, column 'lat': 95.0 is not a lat"),
        ("x,y\n0,0\n", {"metric": "cosine"}, "line 2.*zero vector"),
        ("x,y\n1,2\n", {"metric": "haversine"}, "cannot tell latitude.*'x', 'y'.*--columns"),
        ("x,y,z\n1,2,3\n", {"metric": "haversine", "columns": "1-3"}, "2 coordinates, not 3"),
        ("width,y\n1,2\n", {"columns": "widht,y"}, "no column 'widht'; did you mean 'width'"),
        ("x,x\n1,2\n", {"columns": "x"}, "several columns are named 'x'; say 1 or 2"),
        ("x,y\n1,2\n", {"columns": "x,x"}, "twice"),
        ("1,2\n", {"columns": "x"}, "no names, so give positions"),
        ("1,2\n", {"columns": "1-999999"}, "no column 3"),
        ("a,b\nc,d\n", {}, "cannot tell the coordinates"),
        ("x\n1\n", {"id": "x"}, "no column is left"),
        ("op,id,x\ndelete,a,\n", {}, "--id"),
        ('x,y\n1,2\n"3,4\n5,6\n', {"skip_bad": True}, "line 3 opens a quote"),
    ],
)
def test_what_cannot_be_read_says_why(parse, text, options, message):
    with pytest.raises(InputError, match=message):
        parse(text, **options)


def test_deletions_need_no_coordinates(parse):
    result = parse("op,id,x\ninsert,a,1\nDELETE,a,\nmove,b,2\ndelete,b\n,c,3\n", id="id")
    assert result.ids == ["a", "a", "b", "b", "c"]
    assert result.deletes == [False, True, False, True, False]
    assert result.points[::2] == [[1], [2], [3]]


@pytest.mark.parametrize("text", ["", "\n\n", "x,y\n"])
def test_no_records_is_said_aloud(parse, text):
    result = parse(text, columns="x,y")
    assert result.ids == []
    assert "holds no records" in result.notes[-1]


def test_with_named_positions_the_last_cells_may_be_empty_absent_or_filled(parse):
    rows = ["1.5,2.5,"] * 300 + ["1.5,2.5", "1.5,2.5,late"]
    assert parse("\n".join(rows), columns="1,2").points == [[1.5, 2.5]] * 302
