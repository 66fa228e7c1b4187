"""`run` and `profile` under --max-jump, --max-evictions and --dimension."""

import json
from pathlib import Path

import pytest

from kcactors import KCenter
from tests.ingest.peers import tcp_feed

FLAGS = "log.csv -k 2 --id id --time t --time-unit s --columns x --max-age 100 --seed 0 --json"
NOW = 1_700_000_000

both_commands = pytest.mark.parametrize("command", ["run", "profile"])


def write(*rows):
    Path("log.csv").write_text("\n".join(["id,t,x,op", *rows]))


@both_commands
@pytest.mark.parametrize("op", ["insert", "delete"])
@pytest.mark.parametrize(
    ("time", "flag", "words"),
    [(NOW * 1000, "", "looks like milliseconds"), (NOW + 500, "--max-jump 1m", "max_jump=60")],
)
def test_a_jump_is_a_bad_row_and_evicts_nothing(cli, command, op, time, flag, words):
    write(f"a,{NOW},1,", f"c,{time},3,{op}", f"b,{NOW + 1},2,")
    error = cli(f"{command} {FLAGS} {flag}", status=2).err
    assert all(part in error for part in ("line 3", words, "give a --max-jump"))
    found = cli(f"{command} {FLAGS} {flag} --skip-bad").json
    assert (found["points"], found["updates"], found["skipped"]) == (2, 2, 1)


@both_commands
def test_a_deletion_without_a_time_outlives_a_skipped_jump(cli, command):
    write("a,0,1,", "b,1,2,", "c,500,3,", "a,,,delete")
    found = cli(f"{command} {FLAGS} --max-jump 60 --skip-bad").json
    assert (found["points"], found["updates"], found["skipped"]) == (1, 3, 1)


@both_commands
def test_a_feed_that_opens_with_a_deletion_in_milliseconds_keeps_its_points(cli, command):
    rows = f"id,t,x,op\nz,{NOW * 1000},0,delete\na,{NOW},1,\nb,{NOW + 1},2,\n"
    with tcp_feed([rows.encode()]) as source:
        assert cli(f"{command} {FLAGS.replace('log.csv', source)}").json["points"] == 2


@both_commands
def test_late_records_are_counted_and_reported(cli, command):
    with tcp_feed([b"id,t,x\na,1000,1\nb,100,2\na,200,3\nc,990,4\n"]) as source:
        outcome = cli(f"{command} {FLAGS.replace('log.csv', source)}")
    assert (outcome.json["points"], outcome.json["updates"], outcome.json["late"]) == (2, 2, 2)
    assert "dropped 2 records" in outcome.err


@both_commands
def test_deletions_carry_the_clock_across_a_gap(cli, command):
    write("a,0,1,", "b,1,2,", "a,50,,delete", "x,100,,delete", "c,150,3,")
    found = cli(f"{command} {FLAGS} --max-jump 60").json
    assert (found["points"], found["updates"]) == (1, 5)


def test_max_evictions_spreads_the_expiries_and_leaves_none_at_the_end(cli):
    times = [*range(10), 500, 501, 502]
    write(*(f"{n},{time},{n * n}," for n, time in enumerate(times)))
    model, changes = KCenter(2, max_age=100, max_evictions=2, seed=0), []
    for n, time in enumerate(times):
        receipt = model.insert(str(n), [n * n], time)
        changes += [model.stats().updates] * bool(receipt.added or receipt.removed)
    *shown, result = map(
        json.loads, cli(f"run {FLAGS} --max-evictions 2 --changes").out.splitlines()
    )
    assert [change["update"] for change in shown[: len(changes)]] == changes
    assert set(changes) & {13, 16, 19}  # These are the insertions that also evict.
    assert (result["points"], result["updates"]) == (3, 23)
    for updates, points in [(13, 9), (16, 8), (19, 7), (99, 3)]:
        assert (
            cli(f"profile {FLAGS} --max-evictions 2 --updates {updates}").json["points"] == points
        )


@both_commands
def test_dimension_refuses_other_points(cli, command):
    write("a,0,1,")
    assert cli(f"{command} {FLAGS} --dimension 1").json["points"] == 1
    error = cli(f"{command} {FLAGS} --dimension 2", status=2).err
    assert "line 2: point 'a' has 1 coordinates; give 2" in error
