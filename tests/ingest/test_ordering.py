"""A file with times is read oldest first."""

import random


def test_a_file_comes_oldest_first_and_ties_keep_their_order(parse):
    rng = random.Random(1)
    rows = [(f"é{n}" if n % 2 else f"0{n}", rng.randrange(500), rng.random()) for n in range(3000)]
    result = parse("id,t,x\n" + "".join(f"{i},{t},{x}\n" for i, t, x in rows), id="id", time="t")
    read_back = zip(result.ids, result.times, (x for (x,) in result.points), strict=True)
    assert list(read_back) == sorted(rows, key=lambda row: row[1])


def test_a_deletion_without_a_time_follows_the_records_above_it(parse):
    result = parse("op,id,t,x\n,a,9,1\n,b,2,1\ndelete,a,,\n,c,10,1\n", id="id", time="t")
    assert result.ids == ["b", "a", "a", "c"]
    assert result.deletes == [False, False, True, False]
