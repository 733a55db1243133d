"""Sphinx's settings. The sources are the repository's Markdown files, with the README in front."""

import shutil
import sys
from pathlib import Path

from enkf_dmd import __version__

sys.path.insert(0, str(Path(__file__).parent))

project, release, copyright = "enkf-dmd", __version__, "2026, the enkf-dmd developers"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "mathml",
    "run_gallery",
]

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "data/*.md", "docs/*.md", "docs/gallery/*.md"]
exclude_patterns = [".*", "build", "results"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
highlight_language = "text"
smartquotes = False  # they would turn the two hyphens of a flag into a dash

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the shapes, which say more
napoleon_use_ivar, napoleon_use_rtype = True, False

html_theme, html_title = "furo", f"enkf-dmd {release}"
html_math_renderer = "mathml"
html_static_path, html_css_files = ["static"], ["site.css"]

#: The sidebar. It is added to the README here, so that the file itself stays plain Markdown.
SECTIONS = {
    "Start": ["tutorial", "from-other-tools"],
    "Gallery": [
        *("gallery/ambient-vibration", "gallery/impact-test", "gallery/flow-field"),
        *("gallery/seasonal-series", "gallery/plant", "gallery/nonlinear-oscillator"),
        "gallery/monitoring",
    ],
    "Using it": [
        "kalman-dmd",
        "using-a-fit",
        "nonlinear",
        "plants",
        "fields",
        "flows",
        "command-line",
    ],
    "How it works": ["models", "results", "performance"],
    "The paper and the workflow": ["method", "departures", "configuration", "cluster"],
    "Reference": ["api", "artifacts", "glossary", "bibliography", "../data/README"],
    "Development": ["../CONTRIBUTING", "architecture"],
}


def _add_sidebar(app, name, source):
    if name == root_doc:
        for caption, pages in SECTIONS.items():
            entries = "".join(f"docs/{page}\n" for page in pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def _link_the_base_class(app, what, name, member, options, lines):
    """A leading dot makes Sphinx look for a name in other modules too."""
    lines[:] = [line.replace("`Estimator.", "`.Estimator.") for line in lines]


def _add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", _add_sidebar)
    app.connect("autodoc-process-docstring", _link_the_base_class)
    app.connect("build-finished", _add_index)
