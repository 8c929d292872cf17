"""What the site's own build does not check."""

import inspect
import re
import subprocess
import sys
import tomllib
from operator import attrgetter
from pathlib import Path

import pytest

import skoptlabel

ROOT = Path(__file__).parents[1]
MODULES = ("baselines", "datasets")


def test_the_links_of_the_readme():
    links = re.findall(r"\]\((?!https)([^)#]+)#?([^)]*)\)", (ROOT / "README.md").read_text("utf-8"))
    assert len(links) > 10
    for path, anchor in links:
        assert (ROOT / path).exists()
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", (ROOT / path).read_text("utf-8"))
            assert anchor in [title.lower().replace(" ", "-") for title in titles]


def test_the_description_for_an_index_is_the_readme_without_links_into_the_checkout():
    command = [sys.executable, "-X", "utf8", "-m", "hatch_fancy_pypi_readme"]
    described = subprocess.check_output(command, cwd=ROOT, encoding="utf-8")
    assert re.findall(r"\]\(([^)]*)\)", described) == ["https://arxiv.org/abs/1709.07527"]
    assert "tutorial (`docs/tutorial.md`)" in described
    assert ".png" not in described
    readme, code = (ROOT / "README.md").read_text("utf-8"), re.compile(r"(?s)```.*?```")
    assert code.findall(described) == code.findall(readme)


def test_the_page_on_installing_lists_every_extra():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    first_cells = re.findall(r"(?m)^\| (`.*?) \|", (ROOT / "docs/installing.md").read_text("utf-8"))
    listed = re.findall(r"\w+", " ".join(first_cells))
    assert sorted(listed) == sorted(project["optional-dependencies"])


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"(?m)^   ([\w.]+)", (ROOT / "docs/reference.md").read_text("utf-8"))
    modules = [getattr(skoptlabel, name) for name in MODULES]
    inside = [f"{m.__name__}.{name}".partition(".")[2] for m in modules for name in m.__all__]
    assert sorted([*listed, *MODULES]) == sorted([*skoptlabel.__all__, *inside])


def test_the_changelog_and_the_citation_have_this_version():
    changelog, citation = ((ROOT / n).read_text("utf-8") for n in ("CHANGELOG.md", "CITATION.cff"))
    assert f"\n## {skoptlabel.__version__}\n" in changelog
    assert f"\nversion: {skoptlabel.__version__}\n" in citation


@pytest.mark.parametrize("name", [name for name in skoptlabel.__all__ if name not in MODULES])
def test_see_also_names_what_exists(name):
    section = inspect.getdoc(getattr(skoptlabel, name)).split("See Also\n--------\n")[1]
    entries = section.split("\n\n")[0].splitlines()
    assert all(attrgetter(entry.split(" : ")[0])(skoptlabel) for entry in entries)
