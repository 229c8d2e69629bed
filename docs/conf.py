"""The settings of the site. Build it with `sphinx-build -W docs docs/_build`."""

from sphinx.application import Sphinx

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
html_sidebars = {"**": ["about.html", "searchfield.html", "navigation.html"]}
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

COLON = "\ue000"
"""A private character that stands for a colon while Napoleon reads a docstring."""


def hide_colons(app: Sphinx, what: str, *details: object) -> None:
    """Napoleon would take the words before an attribute's first colon for its type."""
    if what in ("attribute", "property"):
        lines = details[-1]
        lines[:] = [line.replace(":", COLON) for line in lines]


def restore_colons(app: Sphinx, what: str, *details: object) -> None:
    lines = details[-1]
    lines[:] = [line.replace(COLON, ":") for line in lines]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", hide_colons, priority=400)
    app.connect("autodoc-process-docstring", restore_colons, priority=600)
