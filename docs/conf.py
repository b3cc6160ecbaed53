"""Settings for the manual's site: `make docs`."""

from importlib.metadata import version as installed_version

project = "pymc_msgarch"
release = installed_version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
napoleon_use_rtype = False
html_theme = "furo"
html_title = project
html_show_copyright = False
