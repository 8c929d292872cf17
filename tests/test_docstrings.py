"""doctest passes over the public names, as their module is not that of their file."""

import doctest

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
