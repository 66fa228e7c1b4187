"""Small runs of `kcactors run`. Each names the releases whose answers must still be given."""

from typing import NamedTuple

FIRST, SECOND = "0.1", "0.2"
COMMITS = {FIRST: "ff97e30", SECOND: "cd8007f"}
ROWS = 24


class Case(NamedTuple):
    releases: tuple[str, ...]
    text: str
    flags: str = ""
    warning: str | None = None  # What today's warning must name. With None, there is none.


def lines(row, head=None, count=ROWS):
    """A template is filled with fractions a, b and c, a whole number w, and the row's number n."""

    def values(n):
        a, b, c = ((n * step) % 79 + n / 8 for step in (17, 29, 41))
        return {"a": a, "b": b, "c": c, "w": (n * 37) % 101 + 1900, "n": n, "bit": n * n % 3}

    return "".join([f"{head}\n"] * bool(head) + [f"{row(**values(n))}\n" for n in range(count)])


def table(template, head=None, count=ROWS):
    return lines(template.format, head, count)


BOTH, HAVERSINE = (FIRST, SECOND), "--metric haversine"
FEATURE = (
    '{{"type": "Feature", "properties": {{"lat": {a}, "lon": {b}}}, '
    '"geometry": {{"type": "Point", "coordinates": [{w}00, {w}50]}}}}'
)
CASES = {
    "plain": Case(BOTH, table("{a},{b}", "x,y")),
    "no header": Case(BOTH, table("{a} {b} {c}")),
    "places": Case(BOTH, table("p{n},{b},{a},{c}", "name,lon,lat,depth"), f"{HAVERSINE} --id name"),
    "places in degrees": Case(BOTH, table("{a},{b}", "lat,lon")),
    "a window": Case(BOTH, table("{w},{a},{b}", "t,x,y"), "--time t --time-unit s --max-age 30"),
    "moves": Case(BOTH, table('{{"id": {bit}, "point": [{a}, {b}]}}'), "--id id"),
    "a time beside x and y": Case((FIRST,), table("{a},{b},{c}", "x,y,t"), warning="'t'"),
    "speeds": Case((FIRST,), table("{a},{b},{c},{a}", "x,y,vx,vy"), warning="'vx', 'vy'"),
    "humid": Case((FIRST,), table("{a},{w}", "temp,humid"), warning="'humid'"),
    "years": Case((FIRST,), table("{w},{a}", "year,price"), warning="'year'"),
    "years in order": Case((FIRST,), table("20{n:02},{a}", "year,price"), warning="'year'"),
    "sorted": Case((FIRST,), table("{n}00,{a}", "salary,score"), warning="'salary'"),
    "whole numbers first": Case((FIRST,), table("{w},{a}"), warning="'1'"),
    "a last column of bits": Case((FIRST,), table("{a},{b},{bit}"), warning="'3'"),
    "a target to predict": Case((FIRST,), table("{a},{w}", "shots,target"), warning="'target'"),
    "a pair in text": Case((FIRST,), table('{a},{b},"(64, 48)"', "u,v,size"), warning="'size'"),
    "boxes": Case((FIRST,), table('{{"type": "car", "p": {a}, "bbox": [{a}, {b}, {c}, 1]}}')),
    "vectors of the type point": Case(
        (FIRST,), table('{{"type": "point", "coordinates": [{a}, {b}, {c}, 1]}}')
    ),
    "places beside a projection": Case((FIRST,), table(FEATURE), HAVERSINE),
    "one record with a list": Case((FIRST,), '{"p": [1.5, 2.5], "tags": [{"a": 1}]}\n'),
    "controls": Case((FIRST,), table("{a},{b},\x01\x02", "x,y,c"), "--columns x,y"),
    "names in angle brackets": Case((FIRST,), table("p{n} {a} {b}", "<name> <x> <y>")),
    "a comment above": Case((FIRST,), table("{a},{b}", "<!-- made up -->\nx,y")),
    "a grid": Case((FIRST,), lines(lambda n, **_: f"{n % 110},{n // 110}", count=130)),
    "TSPLIB by its ids": Case(
        (FIRST,),
        table("{n} {a} {b}", "NAME : t\nTYPE : TSP\nNODE_COORD_SECTION") + "EOF\n",
        "--id 1 --skip-bad",
    ),
    "a long jump": Case(
        (FIRST,), "t,x\n1.5e8,1\n2e10,2\n", "--time t --time-unit s --max-age 1e12 --columns x"
    ),
    "a named id": Case((SECOND,), table("{w},{a},{b}", "fid,X,Y")),
    "a label": Case((SECOND,), table("{a},{b},{bit}", "u,v,target")),
    "longitude first": Case((SECOND,), table("{b},{a}", "lon,lat"), f"{HAVERSINE} --columns 1,2"),
    "geometries": Case((SECOND,), table("{a},{b},POINT ({b} {c})", "area,depth,shape")),
    "embeddings": Case((SECOND,), table('{a},{w},"[{b}, {c}, 1]"', "score,tokens,embedding")),
    "features": Case((SECOND,), table(FEATURE)),
}


def arguments(case, path):
    """With more centers than points, the result lists every live point."""
    return ["run", str(path), "-k", "200", "--seed", "1", "--json", *case.flags.split()]


def answer(result):
    return sorted(f"{center['id']!r} {center['point']}" for center in result["centers"])
