"""The settings of the site, which `make docs` builds. What is particular to it is in tools/pages.py."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "tools"))

project = "cellsim"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.viewcode", "pages"]

myst_enable_extensions = ["attrs_inline"]
myst_heading_anchors = 4
smartquotes = False  # It would turn the two hyphens of a flag into a dash.
highlight_language = "none"

autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_member_order = "bysource"
default_role = "literal"
python_maximum_signature_line_length = 90
python_use_unqualified_type_names = True

html_theme = "furo"
html_title = "cellsim"
html_static_path = ["tools/site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
