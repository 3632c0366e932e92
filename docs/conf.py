"""Sphinx's settings. Build the site with ``sphinx-build -W docs build/site``."""

import sys
from importlib import metadata
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "site"))

project = "designkit"
release = metadata.version("optimal-designkit")

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "myst_nb",
    "numpydoc",
    "sphinx_click",
    "sphinx_copybutton",
    "sphinx_design",
    # Our own, in site/.
    "api_links",
    "repository_pages",
]
templates_path = ["site/templates"]
exclude_patterns = ["site/templates"]
nitpicky = True

myst_enable_extensions = ["colon_fence", "substitution"]
myst_heading_anchors = 4
smartquotes = False  # It would turn the -- of a flag into a dash.
highlight_language = "text"
nb_execution_mode = "off"
nb_merge_streams = True

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".linenos, .gp, .go"

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path = ["site/static"]
html_css_files = ["site.css"]
html_favicon = html_logo = "site/static/logo.svg"
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_sidebars = {"**": ["contents"]}
html_context = {"default_mode": "auto"}
html_theme_options = {
    "logo": {"text": project},
    "navbar_center": [],
    "navbar_align": "right",
    "show_toc_level": 2,
    "secondary_sidebar_items": {"**": ["page-toc"], "index": [], "site/gallery": []},
}
