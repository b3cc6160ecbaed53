"""Settings for the manual's site: `make docs`."""

import shutil
from importlib.metadata import version as installed_version
from pathlib import Path

project = "pymc_msgarch"
release = installed_version(project)
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
napoleon_use_rtype = False
html_theme = "furo"
html_title = project
html_show_copyright = False
nb_execution_mode = "off"

# Sphinx reads only what is in this folder.
_course = Path(__file__).with_name("course")
_course.mkdir(exist_ok=True)
for _notebook in _course.parents[1].glob("examples/*.ipynb"):
    shutil.copy2(_notebook, _course)
