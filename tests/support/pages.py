"""The manual's pages, and the examples in them."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]

_BLOCK = re.compile(r"([^\n]*)\n+^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_NOT_RUN = "<!-- not run -->"


def blocks(page, language=None):
    """Each fenced block of a page, as the line of text before it and its content."""
    found = _BLOCK.findall(page.read_text("utf-8"))
    return [(before, content) for before, kind, content in found if language in (None, kind)]


def examples(page, with_services=False):
    """A page's Python blocks. Those that need a server or a cluster are marked as not run."""
    found = blocks(page, "python")
    return [content for before, content in found if with_services or before != _NOT_RUN]
