"""Sphinx settings for `make docs`. The order of the pages is in _toc.yml."""

from quakesift import __version__

project = "quakesift"
release = __version__
author = "The quakesift developers"

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_external_toc"]
external_toc_path = "docs/_toc.yml"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "experiments/*/*.md"]
exclude_patterns = ["**/.ipynb_checkpoints"]

myst_heading_anchors = 3
# The notebooks are stored with their output. tests/test_tutorials.py executes them.
nb_execution_mode = "off"
nb_merge_streams = True

# Docstrings mark code with single backticks, as Markdown does.
default_role = "code"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = True
napoleon_use_ivar = True
strip_signature_backslash = True  # Keeps the trailing underscore of fitted attributes.
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "quakesift"
html_show_copyright = False
html_copy_source = False
