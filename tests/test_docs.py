"""What the site's own build does not check."""

import re
from pathlib import Path

import skoptlabel

ROOT = Path(__file__).parents[1]


def test_the_links_of_the_readme():
    links = re.findall(r"\]\(([^)#]+)#?([^)]*)\)", (ROOT / "README.md").read_text("utf-8"))
    assert len(links) > 10
    for path, anchor in links:
        assert (ROOT / path).exists()
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", (ROOT / path).read_text("utf-8"))
            assert anchor in [title.lower().replace(" ", "-") for title in titles]


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"(?m)^   (\w+)", (ROOT / "docs/reference.md").read_text("utf-8"))
    assert sorted(listed) == sorted(skoptlabel.__all__)
