"""The settings of the site: ``make docs``. All that it makes goes to generated/ and ../build/."""

import skoptlabel

project, release = "skoptlabel", skoptlabel.__version__
author = copyright = "The skoptlabel developers"

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["templates"]
templates_path = ["templates"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
strip_signature_backslash = True  # or napoleon drops the underscore of scale_
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "generated/gallery",
    "filename_pattern": r"\.py",
    "within_subsection_order": "NumberOfCodeLinesSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "reference_url": {},
}

html_theme = "pydata_sphinx_theme"
html_title = f"skoptlabel {release}"
html_show_sourcelink = False
html_theme_options = {"header_links_before_dropdown": 6, "show_prev_next": True}
html_sidebars = {"index": [], "installing": [], "tutorial": [], "changelog": []}


def _is_not_ours(app, what, name, member, skip, options):
    """scikit-learn documents what it adds to every estimator."""
    is_theirs = str(getattr(member, "__module__", "")).startswith("sklearn")
    return skip or is_theirs or name.endswith(("_request", "_routing")) or None


def setup(app):
    app.connect("autodoc-skip-member", _is_not_ours)
