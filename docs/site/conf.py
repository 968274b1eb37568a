"""How Sphinx builds the manual, for `make docs`. Neither the build nor the pages use the network."""

import sys
from pathlib import Path

import tonertu_fenicsx

sys.path.insert(0, str(Path(__file__).parent))

project = html_title = "tonertu_fenicsx"
release = tonertu_fenicsx.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "equations",
    "reference",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# Quotes stay as typed, since readers copy them into scripts and case files.
smartquotes_action = "D"

default_role = "code"
add_module_names = False
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
# The types name classes that users never import. The docstrings say in words what each argument takes.
autodoc_typehints = "none"
# Otherwise lambda_ loses its underscore.
strip_signature_backslash = True
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_show_copyright = False
