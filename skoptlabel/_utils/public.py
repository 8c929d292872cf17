"""Make public classes and functions report ``skoptlabel`` as their module."""

import linecache
import sys
from typing import Any, TypeVar

Thing = TypeVar("Thing")


def _move_with_source(public_class: Any) -> None:
    """Change a class's module so that `inspect.getsource` (``??`` in a notebook) still finds it.

    `inspect` looks for a class among the lines that `linecache` holds for its module's file. So we
    append the class's own file to those of ``__init__.py``.
    """
    package_file, own_file = (
        getattr(sys.modules[name], "__file__", None) or ""
        for name in ("skoptlabel", public_class.__module__)
    )
    earlier_lines = linecache.getlines(package_file)
    lines = earlier_lines + linecache.getlines(own_file)
    # Without a time of modification, the entry is never taken to be stale.
    linecache.cache[package_file] = (sum(map(len, lines)), None, lines, package_file)
    first_line = vars(public_class).get("__firstlineno__")  # by which Python 3.13 finds it
    public_class.__module__ = "skoptlabel"  # which deletes that number
    if first_line is not None:
        public_class.__firstlineno__ = len(earlier_lines) + first_line


def public(thing: Thing) -> Thing:
    """Have pickle and skops name this as ``skoptlabel.<name>``, so its file is free to move."""
    if isinstance(thing, type):
        _move_with_source(thing)
    else:
        thing.__module__ = "skoptlabel"
    return thing
