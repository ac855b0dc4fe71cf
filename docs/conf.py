"""Sphinx's settings for the manual. `make docs` builds it, without a network."""

import sys
from pathlib import Path

import pyomo_sharing

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project, release = "pyomo-sharing", pyomo_sharing.__version__
copyright = "The pyomo-sharing authors"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "api",
    "mathml",
]
exclude_patterns = ["_site"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
myst_dmath_allow_digits = myst_dmath_allow_space = False  # so that "$5" stays money

default_role = "literal"
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
napoleon_use_rtype = False
napoleon_custom_sections = [("Methods", "params_style")]

html_theme = "furo"
html_title = "pyomo-sharing"
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = False
copybutton_selector = "div:not(.highlight-output) > div.highlight > pre"
