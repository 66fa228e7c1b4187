"""Write `answers.json` afresh, by running the cases on each release from the git history.

Run `python -m tests.releases.record` after adding a case or a release.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.releases.cases import CASES, COMMITS, answer, arguments
from tests.support.pages import ROOT

ANSWERS = Path(__file__).with_name("answers.json")
_RUN_EACH = """
import json, sys
from kcactors.cli import main
sys.exit(any([main(arguments) for arguments in json.load(sys.stdin)]))
"""


def record(release):
    cases = {name: case for name, case in CASES.items() if release in case.releases}
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", COMMITS[release]], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        runs = []
        for number, case in enumerate(cases.values()):
            Path(folder, f"case{number}").write_text(case.text, "utf-8")
            runs.append(arguments(case, f"case{number}"))
        command = [sys.executable, "-c", _RUN_EACH]
        output = subprocess.check_output(command, input=json.dumps(runs), cwd=folder, text=True)
    results = map(json.loads, output.splitlines())
    return {name: answer(result) for name, result in zip(cases, results, strict=True)}


if __name__ == "__main__":
    lines = (
        f"{json.dumps(f'{release}: {name}')}: {json.dumps(points)}"
        for release in COMMITS
        for name, points in record(release).items()
    )
    ANSWERS.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
