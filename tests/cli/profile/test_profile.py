"""`kcactors profile`, checked against the library."""

import gc
import itertools
from pathlib import Path

import attrs
import numpy as np
import pytest

from kcactors import KCenter
from kcactors.adversaries import ADVERSARIES
from kcactors.cli.profile import streams
from kcactors.cli.profile.trace import QUANTILES, Trace
from kcactors.runtime.accounting.ledger import Ledger

ONE_RUN = "--json --work-budget 1000000000 --fail-over-budget"  # It tries no other budget.


def test_work_agrees_with_the_library(cli, points):
    np.save("points.npy", points[:1500])
    found = cli(f"profile points.npy -k 5 --window 1000 --seed 3 {ONE_RUN}").json
    model = KCenter(k=5, window=1000, seed=3)
    model.insert_many(range(1500), points[:1500])
    stats, work = model.stats(), attrs.asdict(model.work_done())
    total = sum(work.values())
    assert (found["updates"], found["points"]) == (2000, 1000)
    assert found["actors"] == pytest.approx({actor: units / total for actor, units in work.items()})
    assert found["work"]["mean"] == pytest.approx(total / 2000)
    assert found["work"]["max"] == stats.max_work <= found["work"]["budget"]
    assert found["least_work_budget"] == stats.required_budget
    assert found["center_changes"] == stats.swaps
    times = [found["latency"][name] for name in (*QUANTILES, "max")]
    assert 0 < times[0] <= times[-1] <= found["least_time_budget"]
    assert times == sorted(times)


def test_each_expiry_and_each_half_of_a_move_is_an_update(cli):
    rows = ["a,0,1,", "b,1,2,", "a,2,3,", "c,3,4,", "d,50,5,", "e,55,6,", "e,61,,delete"]
    Path("moves.csv").write_text("\n".join(["id,t,x,op", *rows]))
    flags = "moves.csv -k 2 --id id --time t --max-age 10 --json"
    found = cli(f"profile {flags}").json
    # Six insertions, one move's deletion, one deletion and four expiries.
    assert (found["updates"], found["points"]) == (12, 0)
    assert cli(f"run {flags}").json["updates"] == 12
    assert found["max_call_time"] >= found["latency"]["max"]


def test_a_window_evicts_in_the_librarys_order_when_ids_move(cli):
    rng = np.random.default_rng(0)
    moves = list(zip(rng.integers(40, size=300).tolist(), rng.random(300).tolist(), strict=True))
    Path("moves.csv").write_text("id,x\n" + "".join(f"{name},{x!r}\n" for name, x in moves))
    found = cli("profile moves.csv -k 3 --id id --window 25 --seed 0 --json").json
    model = KCenter(k=3, window=25, seed=0)
    for name, x in moves:
        model.upsert(name, [x])
    stats, work = model.stats(), sum(attrs.astuple(model.work_done()))
    assert (found["updates"], found["center_changes"]) == (stats.updates, stats.swaps)
    assert found["work"]["mean"] == pytest.approx(work / stats.updates)


def test_it_times_the_calls_that_a_program_makes(cli, monkeypatch):
    calls, add_call = [], Trace.add_call
    monkeypatch.setattr(
        Trace, "add_call", lambda *given: calls.append(given[2]) or add_call(*given)
    )
    Path("gap.csv").write_text("t,x\n0,1\n1,2\n2,3\n50,4\n")
    assert cli(f"profile gap.csv -k 2 --time t --max-age 10 {ONE_RUN}").json["updates"] == 7
    assert calls == [1, 1, 1, 4]


def test_cpu_time_replaces_the_wall_clock(cli, points):
    found = cli("profile points.csv -k 5 --updates 200 --cpu-time --json").json
    assert found["latency"]["max"] == found["max_cpu_time"]


@pytest.mark.filterwarnings("default::kcactors.BudgetWarning")
def test_budgets_decide_the_exit_status(cli, points):
    command = "profile points.csv -k 5 --updates 200 --seed 0 --json"
    assert cli(f"{command} --time-budget 1h --fail-over-budget").json["within_budget"]
    assert cli(f"{command} --time-budget 0.001us").json["overruns"] == 200
    late = cli(f"{command} --time-budget 0.001us --fail-over-budget", status=1)
    assert "over budget: 200 updates by time" in late.err
    found = cli(f"{command} --work-budget 1 --fail-over-budget", status=1).json
    assert found["work"]["overruns"] == 200
    least = cli(f"{command} --work-budget {found['least_work_budget']} --fail-over-budget")
    assert "warning" not in least.err


@pytest.fixture
def known_times(monkeypatch):
    """Update 100 takes 300 µs and the others 20, but each run also stalls in another update."""
    enter_run, stalls = Ledger.enter_run, itertools.count(1)
    stalled = 0

    def entered(ledger, done, stop, _):
        nonlocal stalled
        stalled = next(stalls) if ledger.entered == 0 else stalled
        seconds = 5e-3 if ledger.entered == stalled else 300e-6 if ledger.entered == 100 else 20e-6
        enter_run(ledger, done, stop, ledger.started + ledger.holds.away + seconds)

    monkeypatch.setattr(Ledger, "enter_run", entered)


@pytest.mark.usefixtures("known_times")
@pytest.mark.parametrize("source", ["points.csv", "adversary:center --points 300"])
def test_the_least_budget_held_passes_a_repeated_check_and_a_quarter_of_it_fails(
    cli, points, source
):
    command = f"profile {source} -k 3 --updates 120 --seed 0 --json"
    found = cli(command).json
    held = found["held_time_budget"]
    assert 299e-6 <= held <= 1.16 * 300e-6 < found["least_time_budget"]
    assert (found["held_updates"], found["latency"]["max"]) == (120, pytest.approx(5e-3))
    check = f"{command} --fail-over-budget --time-budget"
    cli(f"{check} {1.5 * held}s", status=1)
    steady = cli(f"{check} {1.5 * held}s --repeat 2").json
    assert (steady["runs"], steady["held_time_budget"]) == (2, None)
    assert steady["latency"]["max"] == pytest.approx(300e-6)
    assert cli(f"{check} {held / 4}s --repeat 2", status=1).json["overruns"] == 1


def test_no_collection_falls_within_a_timed_update(cli, points, monkeypatch):
    states, enter_run = [], Ledger.enter_run
    monkeypatch.setattr(
        Ledger, "enter_run", lambda *given: states.append(gc.isenabled()) or enter_run(*given)
    )
    cli(f"profile points.csv -k 3 --updates 50 {ONE_RUN}")
    assert states == [False] * 50
    assert gc.isenabled()


def test_a_source_too_large_to_keep_cannot_be_repeated(cli, points, monkeypatch):
    monkeypatch.setattr(streams, "MOST_KEPT_BYTES", 10)
    assert "pass --updates" in cli("profile points.csv -k 3 --repeat 2", status=2).err
    assert cli("profile points.csv -k 3 --updates 50 --json").json["held_time_budget"] is None


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.soak] * (name not in ("center", "gather")))
        for name in ADVERSARIES
    ],
)
def test_adversaries_stay_within_the_budget(cli, name):
    flags = f"-k 3 --points 1500 --updates 300 --seed 1 {ONE_RUN}"
    found = cli(f"profile adversary:{name} {flags}").json
    assert (found["updates"], found["within_budget"]) == (300, True)
    assert name != "center" or found["center_changes"] >= 300
    assert name in cli("profile --help").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("adversary:nobody", "choose from: center (delete a center)"),
        ("adversary:center --window 5", "--points"),
        ("adversary:center --points 1", "from 2 to"),
        ("adversary:farther --points 10 --metric haversine", "another --metric"),
        ("adversary:center --dimension 3", "in the plane"),
        ("empty.csv --points 10", "--window"),
        ("empty.csv --fail-over-budget", "no update to measure"),
    ],
)
def test_a_mistake_is_explained(cli, line, message):
    Path("empty.csv").touch()
    assert message in cli(f"profile -k 2 {line}", status=2).err
