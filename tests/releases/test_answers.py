"""What each release answered, today's code answers too."""

import json

import pytest

from kcactors.cli import main
from tests.releases.cases import CASES, answer, arguments
from tests.releases.record import ANSWERS

RECORDED = json.loads(ANSWERS.read_text("utf-8"))


@pytest.mark.parametrize("name", CASES)
def test_a_recorded_run_gives_the_same_points(name, tmp_path, capsys):
    case, path = CASES[name], tmp_path / "data"
    path.write_text(case.text, "utf-8")
    status, (out, err) = main(arguments(case, path)), capsys.readouterr()
    assert status == 0, err
    for release in case.releases:
        assert answer(json.loads(out)) == RECORDED[f"{release}: {name}"] != []
    warnings = [line for line in err.splitlines() if "warning:" in line]
    assert len(warnings) == (case.warning is not None)
    assert all(case.warning in line and "--columns" in line for line in warnings)
