import subprocess
import sys

from tests.support.pages import ROOT


def test_the_quick_benchmarks_fill_every_section():
    page = (ROOT / "docs" / "explanation/benchmarks.md").read_text("utf-8")
    command = [sys.executable, "-m", "bench", "--quick"]
    output = subprocess.check_output(command, cwd=ROOT, encoding="utf-8")
    places = {line[9:-4] for line in page.splitlines() if line.startswith("<!-- end ")}
    printed = {line[3:] for line in output.splitlines() if line.startswith("## ")}
    assert printed >= places - {"optima", "novelty"}
    assert (ROOT / "docs" / "explanation/benchmarks.md").read_text("utf-8") == page
