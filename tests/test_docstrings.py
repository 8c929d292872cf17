"""The public names give ``skoptlabel`` as their module, which hides them from some tools."""

import doctest
import inspect
import linecache
from importlib import import_module

import pytest

import skoptlabel

NAMES = [
    n for n in skoptlabel.__all__ if n != "datasets" and ">>>" in getattr(skoptlabel, n).__doc__
]


@pytest.mark.parametrize("name", NAMES)
def test_examples(name):
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for test in doctest.DocTestFinder().find(getattr(skoptlabel, name), module=False, globs={}):
        runner.run(test)
    failed, attempted = runner.summarize()
    assert attempted
    assert not failed


@pytest.mark.parametrize("name", skoptlabel._HOMES)
def test_the_source_can_be_shown(name):
    thing, home = getattr(skoptlabel, name), import_module(f"skoptlabel.{skoptlabel._HOMES[name]}")
    linecache.checkcache()
    source = inspect.getsource(thing)
    assert f"class {name}" in source or f"def {name}(" in source
    assert source in inspect.getsource(home)
