"""The manual as a site: `make docs`."""

import re

from dkmc_hpc import __version__

project, release = "dkmc_hpc", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
# Types are then plain words, and not links that must resolve.
napoleon_use_param = napoleon_use_rtype = False
html_theme, html_title = "furo", "dkmc_hpc"
html_show_copyright = html_copy_source = False
html_static_path, html_css_files = ["style"], ["manual.css"]


def with_the_readme(app, name, source):
    """The README is the first page, so links to it and from it must be moved."""
    if name == "index":
        readme = (app.srcdir.parent / "README.md").read_text(encoding="utf-8")
        readme = re.sub(r"(?s)## Manual\n.*?\n\n(?!\|)(?=MIT)", "", readme)
        source[0] = re.sub(r'(\]\(|src=")docs/', r"\1", readme) + source[0]
    source[0] = source[0].replace("](../README.md", "](index.md")


def setup(app):
    app.connect("source-read", with_the_readme)
