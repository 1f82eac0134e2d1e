import os
import sys
from importlib import metadata
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = "xr_extremes"
release = metadata.version("xr_extremes")
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "matplotlib.sphinxext.plot_directive",
    "api_pages",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
html_theme = "furo"
html_show_copyright = False
html_title = "xr_extremes"
html_static_path = ["_static"]
html_css_files = ["site.css"]
default_role = "code"
myst_heading_anchors = 3
autodoc_typehints = "none"  # api_pages gives the types, in words.
napoleon_attr_annotations = False
napoleon_custom_sections = ["Returns"]  # Prose, and no list of types.
add_module_names = False
autodoc_member_order = "bysource"
plot_formats = [("png", 110)]
plot_html_show_formats = False
plot_html_show_source_link = False

# Guides run at every build, and fail it on an error or on a warning that they do not explain.
# Notebooks show the output that they were saved with; the tests run them.
nb_execution_mode = "force"
nb_execution_excludepatterns = ["notebooks/*"]
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_execution_timeout = 600
nb_output_stderr = "error"
nb_merge_streams = True
suppress_warnings = ["myst-nb.lexer"]  # It comes in a quick build, with -D nb_execution_mode=off.
os.environ["PYTHONSTARTUP"] = str(Path(__file__).with_name("startup.py"))
