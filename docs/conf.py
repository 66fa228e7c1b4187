"""The manual as a site. `tox -e docs` builds it."""

from sphinx.ext.autodoc import cut_lines

import kcactors

project = "kcactors"
release = kcactors.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinxcontrib.programoutput",
]
default_role = "literal"  # Docstrings put code between single backticks.
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # Each argument is described in words.
autodoc_preserve_defaults = True
napoleon_use_ivar = True
html_theme = "furo"
html_title = f"kcactors {release}"
html_show_copyright = False
suppress_warnings = ["misc.highlighting_failure"]  # Pygments has no CSV.


def setup(app):
    # A module's first line says what its code does, and the rest what a user can count on.
    app.connect("autodoc-process-docstring", cut_lines(1, what=["module"]))
