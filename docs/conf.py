"""Sphinx's settings. `scripts/build_docs.py` gathers the pages, and calls Sphinx."""

import fenicsplas

project = "fenicsplas"
release = fenicsplas.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]

html_theme = "furo"
html_title = f"fenicsplas {release}"
html_show_copyright = html_show_sourcelink = html_copy_source = False
myst_heading_anchors = 3
smartquotes = False  # quoted values are typed as they stand
copybutton_prompt_text, copybutton_prompt_is_regexp = r">>> |\.\.\. ", True

default_role = "code"
autodoc_typehints = "none"  # the docstrings give types and shapes in words
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
napoleon_custom_sections = [("Attributes", "params_style")]
