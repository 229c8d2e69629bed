"""The settings of the site. Build it with `sphinx-build -W docs docs/_build`."""

import osbm

project = "osbm"
author = "The osbm developers"
release = osbm.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3

# A name in backticks in a docstring links to that object, if the reference has it.
default_role = "py:obj"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
napoleon_use_ivar = True
toc_object_entries = False

html_theme = "alabaster"
html_title = "osbm"
html_show_copyright = False
html_static_path = ["_static"]
html_theme_options = {
    "description": "Overlapping stochastic block models by variational Bayes, checked by MCMC",
    "page_width": "1180px",
    "sidebar_width": "250px",
    "body_max_width": "none",
    "font_family": "system-ui, sans-serif",
    "font_size": "16px",
    "show_relbar_bottom": True,
}
