from importlib import metadata

project = "xr_extremes"
release = metadata.version("xr_extremes")
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "matplotlib.sphinxext.plot_directive",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
html_theme = "furo"
html_show_copyright = False
default_role = "code"
myst_heading_anchors = 3
autodoc_typehints = "description"
add_module_names = False
autodoc_member_order = "bysource"
plot_formats = [("png", 110)]
plot_html_show_formats = False
plot_html_show_source_link = False
