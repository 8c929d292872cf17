"""The public names give ``skoptlabel`` as their module, which hides them from some tools."""

import doctest
import inspect
import linecache
from importlib import import_module
from pathlib import Path

import pytest

import skoptlabel

NAMES = [name for name in skoptlabel._HOMES if ">>>" in getattr(skoptlabel, name).__doc__]


@pytest.mark.parametrize("name", NAMES)
def test_examples(name):
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for test in doctest.DocTestFinder().find(getattr(skoptlabel, name), module=False, globs={}):
        runner.run(test)
    failed, attempted = runner.summarize()
    assert attempted
    assert not failed


@pytest.mark.parametrize("name", skoptlabel._HOMES)
def test_the_source_of_functions_and_methods_can_be_shown(name):
    thing, home = getattr(skoptlabel, name), import_module(f"skoptlabel.{skoptlabel._HOMES[name]}")
    assert getattr(home, name) is thing
    members = vars(thing).values() if isinstance(thing, type) else [thing]
    for function in filter(inspect.isfunction, members):
        if f"def {function.__name__}(" in inspect.getsource(home):  # no dataclass has made it
            assert inspect.getsource(function) in inspect.getsource(home)


def test_importing_adds_no_lines_to_the_source_of_the_package():
    lines = Path(skoptlabel.__file__).read_text("utf-8").splitlines(keepends=True)
    assert linecache.getlines(skoptlabel.__file__) == lines
