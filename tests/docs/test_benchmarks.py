"""One of the benchmarks, and the figures that the README takes. The soak run has all of them."""

import subprocess
import sys

from bench.headline import headline
from tests.support.pages import DOCS, ROOT


def test_the_readmes_figures_are_those_of_the_benchmarks_page():
    figures = headline((DOCS / "explanation/benchmarks.md").read_text("utf-8"))
    assert f"<!-- headline -->\n{figures}\n<!-- end" in (ROOT / "README.md").read_text("utf-8")


def test_quick_benchmarks_print_tables_and_leave_the_docs_alone():
    page, names = (
        (DOCS / "explanation/benchmarks.md").read_text("utf-8"),
        ["machine", "scaling"],
    )
    command = [sys.executable, "-m", "bench", "--quick", "--only", *names]
    sections = subprocess.check_output(command, cwd=ROOT, encoding="utf-8").split("## ")[1:]
    assert [section.split()[0] for section in sections] == names
    assert "| --- |" in sections[1]
    assert (DOCS / "explanation/benchmarks.md").read_text("utf-8") == page
