"""The settings with which Sphinx builds the manual: `make docs`."""

import logging
import sys
from pathlib import Path

from imaging import __version__

sys.path.append(str(Path(__file__).parent / "examples"))  # for the gallery's scraper
logging.getLogger("plumesonar").setLevel(logging.WARNING)  # the theme's packages turn on INFO

project = "plumesonar"
author = "the plumesonar developers"
release = __version__
copyright = f"2026, {author}"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["examples"]
html_theme = "furo"
html_static_path = ["examples/static"]
html_css_files = ["gallery.css"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_google_docstring = False
napoleon_use_rtype = False
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "ignore_pattern": r"scraper\.py",
    "within_subsection_order": "FileNameSortKey",
    "image_scrapers": ("matplotlib", "scraper.last_figure"),
    "thumbnail_size": (680, 320),
    "capture_repr": (),
    "abort_on_example_error": True,
    "run_stale_examples": True,  # the product may have changed, though the example has not
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "download_all_examples": False,
    "remove_config_comments": True,
    "show_signature": False,
}
