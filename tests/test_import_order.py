"""Imports run one way, down the table in the manual's page on development."""

import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from tests.imports import PACKAGE, imports_of

MANUAL = (Path(__file__).parents[1] / "docs/development.md").read_text("utf-8")
TABLE = MANUAL.split("| in `skoptlabel/` |")[1].split("\n\n")[0].splitlines()[2:]
ROW_OF = {
    name.removesuffix(".py").strip("/").replace("/", "."): row
    for row, line in enumerate(TABLE)
    for name in re.findall(r"`(.*?)`", line.split("|")[1])
}


def name_of(file):
    return ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


def part_of(module):
    """Return the entry of the table that holds a module."""
    name = f"{module.removeprefix('skoptlabel.')}."
    return max((part for part in ROW_OF if name.startswith(f"{part}.")), key=len)


# The package itself imports each public name only when it is asked for.
IMPORTS = {
    name_of(file): imports_of(file) - {"skoptlabel"}
    for file in sorted(PACKAGE.rglob("*.py"))
    if name_of(file) != "skoptlabel"
}
# The one exception that the manual states.
IMPORTS["skoptlabel._compat"].remove("skoptlabel.market.rows")


def test_the_table_names_every_part_and_no_other():
    assert set(map(part_of, IMPORTS)) == set(ROW_OF)


@pytest.mark.parametrize("part", ROW_OF)
def test_a_part_imports_only_those_below_it(part):
    upwards = [
        f"{module} imports {imported}"
        for module, imports in IMPORTS.items()
        for imported in imports
        if part_of(module) == part != part_of(imported)
        and ROW_OF[part_of(imported)] <= ROW_OF[part]
    ]
    assert not upwards


def test_no_modules_import_each_other():
    """A folder's `__init__.py` may offer the names of its modules."""
    graph = {name: {i for i in IMPORTS[name] if not name.startswith(f"{i}.")} for name in IMPORTS}
    assert len(list(TopologicalSorter(graph).static_order())) == len(IMPORTS)


def test_the_reading_code_does_not_import_the_inferring_code():
    reading = [name for name in IMPORTS if re.fullmatch(r"skoptlabel\.tables\.(?!infer)\w+", name)]
    inferring = [name for name in reading if any(".infer" in other for other in IMPORTS[name])]
    assert inferring == ["skoptlabel.tables.load"]
